"""What each column holds: by its header, by its cells, by its vendor, and by `columns`."""

import re
from itertools import pairwise

from ouvol.chains.cells.numbers import is_number, values_by_mark
from ouvol.chains.cells.symbols import read_symbol
from ouvol.chains.cells.text import tidy
from ouvol.chains.layouts.catalogue import vendor_fields
from ouvol.chains.tables.headers import (
    PRICES,
    VAGUE,
    ColumnMeaning,
    meaning_of,
    plain_header,
    type_of,
)
from ouvol.chains.tables.named_columns import IGNORE, NamedColumn, locate
from ouvol.chains.tables.sections import TableSection

Meanings = dict[int, ColumnMeaning]  # by position

# A column is judged by about so many of its cells.
_SAMPLE = 200
# Ranks before and after those of the usual headers.
_CERTAIN, _GUESSED, DOUBTFUL = -1, 50, 100
# The share of a column's cells that repeat the one above. The underlying's name and price repeat in
# at least so many even in a file of several, and what belongs to one option in at most so many.
_MOSTLY, _SELDOM = 0.75, 0.25
_TICKER = re.compile(r"[$^._]?[A-Z][A-Z.]{0,9}").fullmatch


def _sample(section: TableSection) -> list[list[str]]:
    """By column. Its rows are spread through the section, in neighbouring pairs."""
    step = 2 * max(len(section.rows) // _SAMPLE, 1)
    rows = [row for i in range(0, len(section.rows), step) for row in section.rows[i : i + 2]]
    return [[tidy(row[i]) for row in rows] for i in range(len(section.header))]


def _by_header(header: str, cells: list[str]) -> ColumnMeaning | None:
    """Symbols speak for themselves, under a header in any language."""
    meaning = meaning_of(header)
    may_be_symbols = meaning is None or meaning.field in ("id", "name", "side", "symbol")
    if may_be_symbols and any(map(read_symbol, cells[:: len(cells) // 20 + 1] + cells[:4])):
        return ColumnMeaning("symbol", _CERTAIN, meaning.side if meaning else None)
    return meaning


def _by_content(meaning: ColumnMeaning, cells: list[str]) -> ColumnMeaning:
    """Some headers mean one thing in one file and another in the next."""
    distinct, field = {cell.lower() for cell in cells if cell}, meaning.field
    if field == "side":
        field = "price" if any(map(is_number, distinct)) else "symbol"
    elif field in ("type", "exercise") and distinct & {"american", "european"}:
        field = "exercise"
    elif field == "type" and not any(map(type_of, distinct)):
        return meaning._replace(rank=DOUBTFUL)
    elif field in ("name", "underlying") and distinct and all(map(is_number, distinct)):
        field = "spot" if any("." in cell or "," in cell for cell in distinct) else "underlying"
    elif field == "name":
        is_repeated = len(distinct) <= len(cells) // 2
        field = "underlying" if is_repeated or all(map(_TICKER, cells)) else "symbol"
    if field == meaning.field:
        return meaning
    return ColumnMeaning(field, _GUESSED + meaning.rank, meaning.side)


def _of_field(meanings: Meanings, *fields: str) -> list[int]:
    return [i for i, meaning in meanings.items() if meaning.field in fields]


def _numbers(cells: list[str]) -> list[float]:
    return [min(values.values()) for cell in cells if (values := values_by_mark(cell))]


def _share_of_repeats(cells: list[str]) -> float:
    """How often a cell is the same as the one above it."""
    return sum(a == b for a, b in pairwise(cells)) / max(len(cells) - 1, 1)


def _spots_among_prices(meanings: Meanings, sample: list[list[str]]) -> Meanings:
    """A "price" that is the same for every strike, and lies among the strikes, is the spot."""
    columns = _of_field(meanings, "strike")
    strikes = _numbers(sample[columns[0]]) if columns else []
    if _of_field(meanings, "spot") or len(set(strikes)) < 3:
        return {}
    return {
        i: ColumnMeaning("spot", _GUESSED + meanings[i].rank)
        for i in _of_field(meanings, "price", "last")
        if _share_of_repeats(sample[i]) > _MOSTLY
        and (prices := _numbers(sample[i]))
        and min(strikes) / 2 < min(prices) <= max(prices) < 2 * max(strikes)
    }


def _ids_among_underlyings(meanings: Meanings, sample: list[list[str]]) -> Meanings:
    """Where two columns could name the underlying, one that changes with each row names options."""
    repeats = {i: _share_of_repeats(sample[i]) for i in _of_field(meanings, "underlying")}
    if max(repeats.values(), default=0) < _MOSTLY:
        return {}
    return {i: ColumnMeaning("id", _GUESSED) for i, share in repeats.items() if share < _SELDOM}


def _with_empty_columns_last(meanings: Meanings, sample: list[list[str]]) -> Meanings:
    filled = {meaning for i, meaning in meanings.items() if any(sample[i])}
    return {
        i: meaning if meaning in filled else meaning._replace(rank=meaning.rank + DOUBTFUL)
        for i, meaning in meanings.items()
    }


def _overridden(meanings: Meanings, named: Meanings) -> Meanings:
    """A field that is named is taken from no other column."""
    claimed = {(meaning.field, meaning.side) for meaning in named.values()}
    others = {
        i: meaning
        for i, meaning in meanings.items()
        if claimed.isdisjoint([(meaning.field, meaning.side), (meaning.field, None)])
    }
    return {
        i: meaning for i, meaning in sorted((others | named).items()) if meaning.field != IGNORE
    }


def column_meanings(section: TableSection, named: list[NamedColumn]) -> Meanings:
    sample = _sample(section)
    by_header = {i: _by_header(header, sample[i]) for i, header in enumerate(section.header)}
    found = {i: _by_content(meaning, sample[i]) for i, meaning in by_header.items() if meaning}

    symbols = (read_symbol(cell) for i in _of_field(found, "symbol") for cell in sample[i])
    scheme = next((symbol.scheme for symbol in symbols if symbol), None)
    headers = [plain_header(header) for header in section.header]
    fields = vendor_fields(set(headers), scheme)
    found |= {i: ColumnMeaning(fields[h], _GUESSED) for i, h in enumerate(headers) if h in fields}

    found |= _spots_among_prices(found, sample) | _ids_among_underlyings(found, sample)
    if _of_field(found, *PRICES):
        found = {i: meaning for i, meaning in found.items() if meaning.field not in VAGUE}
    found = {i: m._replace(field=VAGUE.get(m.field, m.field)) for i, m in found.items()}
    return _overridden(_with_empty_columns_last(found, sample), locate(named, section.header))
