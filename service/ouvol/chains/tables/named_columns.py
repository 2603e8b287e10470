"""The `columns` parameter: `field=header` pairs that say what columns hold."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from ouvol.chains.cells.text import joined, quoted
from ouvol.chains.tables.headers import ColumnMeaning, meaning_of
from ouvol.wire.errors import invalid

IGNORE = "ignore"
FIELDS = (
    *("strike", "expiry", "type", "symbol", "bid", "ask", "price", "last", "implied_volatility"),
    *("bid_volatility", "ask_volatility", "date", "time", "days", "years", "underlying", "spot"),
    *("forward", "rate", "dividend_yield", "exercise", "last_trade", "weight", "id", IGNORE),
)
# Before the rank of any header.
NAMED_RANK = -10
# A header may have commas of its own, so only one before `field=` ends a pair.
_BETWEEN_PAIRS = re.compile(r",\s*(?=[A-Za-z_]+\s*=)")
_SIDED = re.compile(r"(?:(call|put)_)?(.*)", re.S)
_SYNONYMS = {"name": "symbol", "vol": "implied_volatility"}


class NamedColumn(NamedTuple):
    meaning: ColumnMeaning
    header: str  # or its number


def _comparable(header: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", header).casefold().split())


def _meaning(name: str) -> ColumnMeaning:
    """A field may also go by any of its usual headers, such as `iv` or `maturity`."""
    side, field = parts.groups() if (parts := _SIDED.fullmatch(name.lower())) else (None, name)
    if field not in FIELDS and (usual := meaning_of(name)):
        side, field = usual.side, _SYNONYMS.get(usual.field, usual.field)
    if field not in FIELDS:
        fields = f"{', '.join(FIELDS)}, and call_ or put_ before any"
        raise invalid("columns", f"names {quoted(name)}, but the fields are {fields}")
    return ColumnMeaning(field, NAMED_RANK, side)


def parse_columns(text: str | None) -> list[NamedColumn]:
    named = []
    for pair in _BETWEEN_PAIRS.split(text.strip(", ")) if text else ():
        name, _, header = (part.strip() for part in pair.partition("="))
        if not (name and header):
            example = "such as strike=K,call_price=2,put_price=4"
            raise invalid(
                "columns", f"has {quoted(pair)}, but must be field=header pairs, {example}"
            )
        named.append(NamedColumn(_meaning(name), header))
    return named


def _is_position(header: str) -> bool:
    return header.isascii() and header.isdigit()


def has_named_headers(cells: list[str], named: list[NamedColumn]) -> bool:
    """Whether some columns are named by their headers, and the row has them all."""
    wanted = {_comparable(column.header) for column in named if not _is_position(column.header)}
    return bool(wanted) and wanted <= set(map(_comparable, cells))


def numbered(header: list[str]) -> str:
    """The headers for a message, with the numbers by which `columns` knows them."""
    return joined([f"{i} {quoted(cell)}" for i, cell in enumerate(header, 1) if cell])


def _positions(header: list[str], wanted: str) -> list[int]:
    if _is_position(wanted):
        if not 1 <= int(wanted) <= len(header):
            fault = f"has the number {wanted[:9]}, but the columns run from 1 to {len(header)}"
            raise invalid("columns", fault)
        return [int(wanted) - 1]
    key = _comparable(wanted)
    if positions := [i for i, cell in enumerate(header) if _comparable(cell) == key]:
        return positions
    raise invalid("columns", f"has {quoted(wanted)}, but the headers are {numbered(header)}")


def locate(named: list[NamedColumn], header: list[str]) -> dict[int, ColumnMeaning]:
    """Each named column's meaning, by its position.

    Of equal headers, a field with no side takes all. `call_bid=Bid,put_bid=Bid` take one each.
    """
    found: dict[int, ColumnMeaning] = {}
    taken: Counter[str] = Counter()
    for meaning, wanted in named:
        positions = _positions(header, wanted)
        if meaning.side and len(positions) > 1:
            positions = positions[taken[wanted] :][:1] or positions[:1]
            taken[wanted] += 1
        for i in positions:
            if found.setdefault(i, meaning) != meaning:
                raise invalid("columns", f"gives column {i + 1} two meanings; keep one")
    return found
