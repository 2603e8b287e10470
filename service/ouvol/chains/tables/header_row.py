"""Which row is the header."""

from typing import NamedTuple

from ouvol.chains.cells.numbers import is_number
from ouvol.chains.cells.symbols import read_symbol
from ouvol.chains.cells.text import tidy
from ouvol.chains.reading import ChainReading
from ouvol.chains.tables.headers import FIELD_COUNT, QUOTED, meaning_of
from ouvol.chains.tables.named_columns import has_named_headers, parse_columns

# The header is looked for in so many rows that are not empty. No vendor has half as many titles.
HEAD_ROWS = 60


class HeaderRow(NamedTuple):
    row: int | None  # its index, or None if the table starts with its data
    score: int  # how much it looks like a chain's header; 0 if it is only a guess


def _fields(cells: list[str]) -> set[str]:
    return {meaning.field for meaning in map(meaning_of, cells) if meaning}


def header_score(cells: list[str], below: list[str]) -> int:
    """The number of fields that the cells name, if those include a quote and its option."""
    fields = _fields(cells)
    if fields.isdisjoint((*QUOTED, "side")):
        return 0
    names_options = not fields.isdisjoint(("strike", "symbol", "name"))
    return len(fields) if names_options or any(map(read_symbol, below)) else 0


def _guess(rows: list[list[str]]) -> int | None:
    """The last row of words above the first row of data."""
    for i, cells in enumerate(rows):
        if sum(bool(is_number(cell) or read_symbol(cell)) for cell in cells) > 1:
            above = [j for j in range(i) if sum(map(bool, rows[j])) > 1]
            return above[-1] if above else None
    return 0 if rows else None


def find_header(rows: list[list[str]], reading: ChainReading) -> HeaderRow:
    """The first that names strikes, so that no block above a fuller one is lost. Else the best."""
    most, named = reading.limits.max_chain_columns, parse_columns(reading.given.columns)
    head = [[tidy(cell) for cell in cells[:most]] for cells in rows[:HEAD_ROWS]]
    for i, cells in enumerate(head):
        if has_named_headers(cells, named):
            return HeaderRow(i, FIELD_COUNT + len(cells))  # above any other score
    scores = [header_score(*pair) for pair in zip(head, [*head[1:], []], strict=False)]
    if not any(scores):
        return HeaderRow(_guess(head), 0)
    with_strikes = (i for i, score in enumerate(scores) if score and "strike" in _fields(head[i]))
    return HeaderRow(next(with_strikes, scores.index(max(scores))), max(scores))
