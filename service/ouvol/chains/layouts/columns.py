"""Any table with one option to a row, or with a call and a put side by side."""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable

from ouvol.chains.headers import PRICES, QUOTED, TYPES, VAGUE, Meaning, type_of
from ouvol.chains.numbers import readings
from ouvol.chains.reading import unreadable
from ouvol.chains.sheet import Sheet
from ouvol.chains.table import Table
from ouvol.wire.explanations import shown

Positions = dict[str, int]

_OF_ONE_SIDE = (*QUOTED, "symbol", "id", "weight")
_SAMPLE = 200
# Ranks after those of all headers that say what they mean.
_GUESSED, _DOUBTFUL = 50, 100
_TICKER = re.compile(r"[$^._]?[A-Z][A-Z.]{0,9}").fullmatch
_IS_CALL = {"true": "call", "1": "call", "false": "put", "0": "put"}


def _by_content(meaning: Meaning, cells: list[str]) -> Meaning:
    """Some headers mean one thing in one file and another in the next."""
    sample = {cell.lower() for cell in cells[:_SAMPLE] if cell}
    field = meaning.field
    if field == "side":
        field = "price" if any(map(readings, sample)) else "symbol"
    elif field in ("type", "exercise") and sample & {"american", "european"}:
        field = "exercise"
    elif field == "type" and not any(map(type_of, sample)):
        return meaning._replace(rank=_DOUBTFUL)
    elif field in ("name", "underlying") and sample and all(map(readings, sample)):
        field = "spot" if any("." in cell or "," in cell for cell in sample) else "underlying"
    elif field == "name":
        is_repeated = len(sample) <= len(cells[:_SAMPLE]) // 2
        field = "underlying" if is_repeated or all(map(_TICKER, cells[:_SAMPLE])) else "symbol"
    return (
        meaning if field == meaning.field else Meaning(field, _GUESSED + meaning.rank, meaning.side)
    )


def _meanings(table: Table) -> dict[int, Meaning]:
    found = {i: _by_content(m, table.columns[i]) for i, m in enumerate(table.meanings) if m}
    if any(meaning.field in PRICES for meaning in found.values()):
        return {i: meaning for i, meaning in found.items() if meaning.field not in VAGUE}
    return {i: m._replace(field=VAGUE.get(m.field, m.field)) for i, m in found.items()}


def _best(meanings: Iterable[tuple[int, Meaning]]) -> Positions:
    ranked = sorted(meanings, key=lambda item: (item[1].rank, item[0]), reverse=True)
    return {meaning.field: i for i, meaning in ranked}


def _named_order(table: Table) -> list[str]:
    """Calls then puts or the reverse, if the header or the row above it says."""
    for row in (table.header, *table.titles[-1:]):
        words = (word for cell in row for word in cell.lower().split() if len(word) > 2)
        if len(order := list(dict.fromkeys(TYPES[w] for w in words if w in TYPES))) == 2:
            return order
    return []


def _sides(table: Table, meanings: dict[int, Meaning]) -> dict[str, Positions]:
    """The columns of each side that has its own, under `call` and `put` or two other names."""
    order = _named_order(table) or ["first", "second"]
    alike = defaultdict(list)
    for i, meaning in meanings.items():
        if meaning.field in _OF_ONE_SIDE and not meaning.side:
            alike[meaning].append(i)
    pairs = [(meaning, places) for meaning, places in alike.items() if len(places) > 1]
    repeated = [places for meaning, places in pairs if meaning.field in QUOTED]
    has_type = any(m.field == "type" and m.rank < _DOUBTFUL for m in meanings.values())
    for first, *others in repeated:
        if (has_type or len(others) > 1) and table.columns[first] != table.columns[others[-1]]:
            raise unreadable(f"has {shown(table.header[first])} more than once; keep one")
    sides = defaultdict(list)
    for i, meaning in meanings.items():
        if meaning.side:
            sides[meaning.side].append((i, meaning))
    if repeated and not has_type:
        for meaning, places in pairs:
            for side, i in zip(order, places, strict=False):
                sides[side].append((i, meaning))
    found = {side: _best(columns) for side, columns in sides.items()}
    return {side: places for side, places in found.items() if not places.keys().isdisjoint(QUOTED)}


def _types_by_section(table: Table) -> list[str]:
    starts, types = list(table.sections), ["", *table.sections.values()]
    return [types[bisect(starts, line)] for line in table.lines]


def to_sheet(table: Table) -> Sheet:
    meanings = _meanings(table)
    shared = _best((i, meaning) for i, meaning in meanings.items() if not meaning.side)
    sides = _sides(table, meanings)
    if not sides:
        shared = _best(meanings.items()) | shared
        columns = {field: table.columns[i] for field, i in shared.items()}
        if "type" not in columns and "is_call" in columns:
            columns["type"] = [_IS_CALL.get(cell.lower(), cell) for cell in columns["is_call"]]
        if "type" not in columns and table.sections:
            columns["type"] = _types_by_section(table)
        return Sheet(table.lines, columns, {field: table.header[i] for field, i in shared.items()})
    shared = {field: i for field, i in shared.items() if field not in (*_OF_ONE_SIDE, "type")}
    count, size = len(sides), len(sides) * len(table.lines)
    sheet = Sheet([line for line in table.lines for _ in sides], {}, {})
    for turn, (side, own) in enumerate(sides.items()):
        for field, i in (shared | own).items():
            sheet.columns.setdefault(field, [""] * size)[turn::count] = table.columns[i]
            sheet.headers[field] = table.header[i]
        if side in TYPES:
            sheet.columns.setdefault("type", [""] * size)[turn::count] = [side] * len(table.lines)
    if "type" not in sheet.columns:
        sheet.unnamed_sides = [*range(count)] * len(table.lines)
    return sheet
