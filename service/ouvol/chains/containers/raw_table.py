"""What every container gives: rows of text, whose meaning is not yet known."""

from itertools import chain
from typing import NamedTuple

from ouvol.chains.reading import ChainReading
from ouvol.wire.errors import over_limit

# With the default limit on rows, these take 40 MB.
_GAPS_PER_ROW = 25


class RawTable(NamedTuple):
    lines: list[int]  # each row's number in the file
    rows: list[list[str]]  # none is wholly empty
    separator: str = ","  # a comma also says that decimals are likely to follow a point
    sheet: str = ""  # the name, in a workbook
    is_json: bool = False  # then the first row is the header


def filled_width(cells: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def require_few_gaps(gaps: int, reading: ChainReading) -> None:
    """Of the empty cells that fill out short rows, which would let a small file fill the memory."""
    if gaps > (most := _GAPS_PER_ROW * reading.limits.max_chain_rows):
        fault = f"has rows that lack more than {most:,} cells between them"
        raise over_limit("body", f"{fault}; delete the columns that are not needed")


def within_limits(raw: RawTable, reading: ChainReading) -> RawTable:
    """The table without any empty cells beyond the limit on columns, or a refusal."""
    most, longest = reading.limits.max_chain_columns, reading.limits.max_cell_length
    is_wide = max(map(len, raw.rows), default=0) > most
    if not is_wide and max(map(len, chain.from_iterable(raw.rows)), default=0) <= longest:
        return raw
    for line, cells in reading.each(zip(raw.lines, raw.rows, strict=True)):
        place = f"{reading.row_name} {line}"
        if (width := filled_width(cells)) > most:
            fault = f"{place} has {width:,} columns, and the limit is {most:,}"
            raise over_limit("body", f"{fault}; delete those that are not needed")
        if (length := max(map(len, cells))) > longest:
            fault = f"{place} has a cell of {length:,} characters, and the limit is {longest:,}"
            raise over_limit("body", f"{fault}; shorten it")
    return raw._replace(rows=[cells[:most] for cells in raw.rows])
