"""A table's sections: each has a header of its own, and the rows below it."""

from typing import NamedTuple

from ouvol.chains.cells.text import tidy
from ouvol.chains.containers.raw_table import RawTable, filled_width, require_few_gaps
from ouvol.chains.reading import ChainReading
from ouvol.chains.tables.header_row import header_score
from ouvol.chains.tables.headers import type_of
from ouvol.wire.errors import over_limit

# Each takes a millisecond to interpret. No real file changes its columns nearly so often.
_MOST_SECTIONS = 1000


class TableSection(NamedTuple):
    header: list[str]
    lines: list[int]
    rows: list[list[str]]  # each as long as the header


def header_cells(raw: RawTable, index: int | None) -> list[str]:
    """A table with no header gets an empty one."""
    if index is None:
        return [""] * max(map(len, raw.rows), default=0)
    return [tidy(cell) for cell in raw.rows[index]]


def _folded(cells: list[str]) -> list[str]:
    return [tidy(cell).lower() for cell in cells[: filled_width(cells)]]


def _is_header(cells: list[str], text: str) -> bool:
    return ("strike" in text or "bid" in text) and header_score([*map(tidy, cells)], []) > 1


def _is_total(cells: list[str], text: str) -> bool:
    """Under a heading, a row of sums could pass for an option."""
    return "total" in text and any(tidy(cell).lower().rstrip("s:") == "total" for cell in cells[:2])


def split_sections(raw: RawTable, index: int | None, reading: ChainReading) -> list[TableSection]:
    """From the header at `index` down. A header that is merely repeated starts no new section."""
    section = TableSection(header_cells(raw, index), [], [])
    sections, start = [section], 0 if index is None else index + 1
    gaps = 0
    for line, cells in reading.each(zip(raw.lines[start:], raw.rows[start:], strict=True)):
        if cells == section.header:
            continue
        text = "".join(cells).lower()  # for a quick look, since every row gets one
        if _is_total(cells, text):
            reading.warn_of_line("rows_skipped", line, "skipped, as it is a total")
            continue
        if not raw.is_json and _is_header(cells, text):
            if _folded(cells) != _folded(section.header):
                sections.append(section := TableSection([*map(tidy, cells)], [], []))
            if len(sections) > _MOST_SECTIONS:
                raise over_limit("body", f"changes its header more than {_MOST_SECTIONS:,} times")
            continue
        if len(cells) != (width := len(section.header)):
            filled = filled_width(cells)
            # Between spaces, an empty cell leaves no trace, and the rest would shift.
            is_short = raw.separator == " " and filled < filled_width(section.header)
            if filled > width or (is_short and not (filled == 1 and type_of(cells[0]))):
                named = filled_width(section.header)
                fault = f"skipped, as it has {filled} cells under {named} headers"
                reading.warn_of_line("rows_skipped", line, fault)
                continue
            require_few_gaps(gaps := gaps + max(width - len(cells), 0), reading)
            cells = (cells + [""] * width)[:width]
        section.lines.append(line)
        section.rows.append(cells)
    return sections
