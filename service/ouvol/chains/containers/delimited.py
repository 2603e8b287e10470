"""CSV and its kin: text whose cells are separated by commas, tabs or the like."""

import contextlib
import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ouvol.chains.cells.text import tidy
from ouvol.chains.containers.raw_table import RawTable, filled_width
from ouvol.chains.reading import ChainReading, too_many_rows, unreadable
from ouvol.chains.tables.blocks import find_blocks
from ouvol.chains.tables.header_row import HEAD_ROWS, find_header
from ouvol.chains.tables.headers import meaning_of
from ouvol.chains.tables.sections import TableSection

_SEPARATORS = ",;\t| "
# The header is looked for within so many characters, so that a file with no line ends is quick.
_HEAD_LENGTH = 2**18


def _split_line(line: str, separator: str) -> list[str]:
    """By itself, so that a title's stray quotation mark does no harm."""
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [tidy(cell) for cell in cells]


def _regularity(rows: list[list[str]]) -> int:
    """How many rows have the commonest number of cells, other than one."""
    return max(Counter(len(cells) for cells in rows if len(cells) > 1).values(), default=0)


def _head(text: str, reading: ChainReading) -> RawTable:
    """The rows down to the header, split at the separator that gives the best header.

    If none gives one, the separator is that which gives the most regular table. Commas and spaces
    also occur within cells, so commas lose a tie, and spaces count only if nothing else will do.
    """
    numbered = enumerate(io.StringIO(text[:_HEAD_LENGTH]), 1)
    filled = ((number, line) for number, line in numbered if line.strip(_SEPARATORS + '\n"'))
    head = dict(islice(filled, HEAD_ROWS))
    best, best_merit = RawTable([], []), (-1, 0, False)
    for separator in reading.each(_SEPARATORS):
        if separator == " " and best_merit[0]:
            break
        rows = [_split_line(line, separator) for line in head.values()]
        header, regularity = find_header(rows, reading), _regularity(rows)
        if header.score:
            merit = header.score, 0, False
        elif separator == " ":
            merit = 0, min(regularity, 1), False
        else:
            merit = 0, regularity, bool(regularity) and separator != ","
        if merit > best_merit:
            end = 0 if header.row is None else header.row + 1
            best, best_merit = RawTable([*head][:end], rows[:end], separator), merit
    return best


def _without_a_cut_end(text: str, separator: str, reading: ChainReading) -> str:
    """A download that stopped in mid-line may end in half a number."""
    *above, last = text[-_HEAD_LENGTH:].rsplit("\n", 4)
    widths = {len(_split_line(line, separator)) for line in above[1:]}
    if len(widths) == 1 and 1 < last.count(separator) + 1 < min(widths) and separator != " ":
        reading.warn_of_line("rows_skipped", text.count("\n") + 1, "skipped, as it is cut short")
        return text.removesuffix(last)
    return text


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    return any(cell.count(separator) > 2 for cell in cells if "\n" in cell)


def _rows_below(
    text: str, head: RawTable, reading: ChainReading
) -> Iterator[tuple[int, list[str]]]:
    last = head.lines[-1] if head.lines else 0
    separator, start = head.separator, last
    width = filled_width(head.rows[-1]) if head.rows else 2
    lines = islice(io.StringIO(text), start, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reading.each(reader):
            line, last = last + 1, start + reader.line_num
            if last > line and _has_swallowed_rows(cells, separator):
                last = line - 1
                raise csv.Error
            if cells and cells[0].count(separator) >= width - 1 and filled_width(cells) == 1:
                cells = _split_line(cells[0], separator)  # the whole row was in quotation marks
            if any(cells) and any(map(str.strip, cells)):
                yield line, cells
    except csv.Error:
        raise unreadable(
            f"line {last + 1} has a quotation mark that is not closed, or a cell that is too long"
        ) from None


def _options_to_a_row(head: RawTable, reading: ChainReading) -> int:
    """At least so many, going by the header alone."""
    if not head.rows or reading.given.columns:
        return 1
    header = head.rows[-1][: reading.limits.max_chain_columns]
    meanings = {i: meaning for i, cell in enumerate(header) if (meaning := meaning_of(cell))}
    return len(find_blocks(TableSection(header, [], []), meanings)) or 1


def _require_few_rows(text: str, head: RawTable, reading: ChainReading) -> None:
    """Counting rows is far quicker than keeping them, so a long file is refused at once."""
    options_to_a_row = _options_to_a_row(head, reading)
    most = reading.limits.max_chain_rows // options_to_a_row
    if text.count("\n") <= most:
        return
    lines = islice(io.StringIO(text), head.lines[-1] if head.lines else 0, None)
    filled = filter(any, csv.reader(lines, delimiter=head.separator, skipinitialspace=True))
    with contextlib.suppress(csv.Error):  # reading the rows will say where the fault is
        if next(islice(filled, most, None), None):
            raise too_many_rows(reading.limits, is_by_option=options_to_a_row > 1)


def read_delimited(text: str, reading: ChainReading) -> RawTable:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    head = _head(text, reading)
    _require_few_rows(text, head, reading)
    lines, rows = [*head.lines], [*head.rows]
    for line, cells in _rows_below(
        _without_a_cut_end(text, head.separator, reading), head, reading
    ):
        lines.append(line)
        rows.append(cells)
    return RawTable(lines, rows, head.separator)
