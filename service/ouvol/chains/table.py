"""From text to a table: its separator, its header, the titles above and the rows below."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from ouvol.chains.headers import QUOTED, Meaning, meaning_of, type_of
from ouvol.chains.reading import Reading, unreadable
from ouvol.chains.symbols import read_symbol
from ouvol.wire.errors import over_limit
from ouvol.wire.explanations import shown

_SEPARATORS = ",;\t| "
# The header is looked for in so many lines that are not empty, within so many characters.
_HEAD_LINES = 60
_HEAD_LENGTH = 2**18


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    width: int  # with them


@dataclass(frozen=True)
class Table:
    separator: str
    titles: list[list[str]]
    header: list[str]
    meanings: list[Meaning | None]
    lines: list[int]
    columns: dict[int, list[str]]  # only those that mean something, by position
    sections: dict[int, str]  # call or put, by the line of the heading that says so


def _tidy(cell: str) -> str:
    """Without spaces, or what keeps a spreadsheet from converting the cell."""
    cell = cell.strip()
    return cell.lstrip("=").strip("\"' ") if cell.startswith(('="', "'", '"')) else cell


def _row(line: int, cells: list[str]) -> Row:
    width = len(cells)
    while cells and not cells[-1].strip():
        cells.pop()
    return Row(line, cells, width)


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    return any(cell.count(separator) > 2 for cell in cells if "\n" in cell)


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > last + 1 and _has_swallowed_rows(cells, separator):
                raise csv.Error
            if cells:
                yield _row(last + 1, cells)
            last = reader.line_num
    except csv.Error:
        raise unreadable(
            f"line {last + 1} has a quotation mark that is not closed, or a cell that is too long"
        ) from None


def _split_line(number: int, line: str, separator: str) -> Row:
    """By itself, so that a title's stray quotation mark does no harm."""
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return _row(number, [_tidy(cell) for cell in cells])


def _score(cells: list[str], below: list[str]) -> int:
    """How much the cells look like a chain's header."""
    fields = {meaning.field for meaning in map(meaning_of, cells) if meaning}
    if fields.isdisjoint((*QUOTED, "side")):
        return 0
    names_options = not fields.isdisjoint(("strike", "symbol", "name"))
    return len(fields) if names_options or any(map(read_symbol, below)) else 0


def _find_header(text: str, reading: Reading) -> tuple[str, list[Row]]:
    """The separator, and the rows down to the header."""
    numbered = enumerate(io.StringIO(text[:_HEAD_LENGTH]), 1)
    filled = ((number, line) for number, line in numbered if line.strip(_SEPARATORS + '\n"'))
    head, most = list(islice(filled, _HEAD_LINES)), reading.limits.max_chain_columns
    best: tuple[int, str, list[Row]] = (0, "", [])
    for separator in reading.each(_SEPARATORS):
        if separator == " " and best[0]:
            break
        rows = [_split_line(number, line, separator) for number, line in head]
        for i, row in enumerate(rows):
            below = rows[i + 1].cells if i + 1 < len(rows) else []
            if (score := _score(row.cells[:most], below[:most])) > best[0]:
                best = score, separator, rows[: i + 1]
    if not best[0]:
        start = f", and it starts with {shown(head[0][1].strip())}" if head else ""
        raise unreadable(
            "has no header that names a strike or a symbol, and a bid and an ask, a price or an "
            f"implied volatility; {_HEAD_LINES} lines were searched{start}"
        )
    return best[1:]


def _require_limits(row: Row, reading: Reading) -> None:
    most, longest = reading.limits.max_chain_columns, reading.limits.max_cell_length
    if len(row.cells) > most:
        fault = f"line {row.line} has {len(row.cells):,} columns, and the limit is {most:,}"
        raise over_limit("body", f"{fault}; delete those that are not needed")
    if (length := max(map(len, row.cells), default=0)) > longest:
        fault = f"line {row.line} has a cell of {length:,} characters, and the limit is {longest:,}"
        raise over_limit("body", f"{fault}; shorten it")


def _is_header(cells: list[str]) -> bool:
    """A quick look first, since every row gets one."""
    text = "".join(cells).lower()
    return ("strike" in text or "bid" in text) and _score([*map(_tidy, cells)], []) > 1


def _section(cells: list[str]) -> str:
    """The type, if the row is a heading that says only Calls or Puts."""
    return type_of(cells[0]) if len(cells) == 1 and len(cells[0]) > 2 else ""


def _rows_below(text: str, separator: str, header: Row, reading: Reading) -> Iterator[Row]:
    lines = enumerate(io.StringIO(text), 1)
    rows = _split((line if number > header.line else "" for number, line in lines), separator)
    named, count, most = len(header.cells), 0, reading.limits.max_chain_rows
    for row in reading.each(rows):
        if not row.cells:
            continue
        if len(row.cells) == 1 and row.cells[0].count(separator) >= named - 1:  # quoted whole
            row = _split_line(row.line, row.cells[0], separator)
        _require_limits(row, reading)
        if (count := count + 1) > most:
            raise over_limit("body", f"has more than {most:,} rows; keep one day of one underlying")
        is_short = separator == " " and len(row.cells) < named and not _section(row.cells)
        if _is_header(row.cells):
            if [_tidy(cell).lower() for cell in row.cells] != [c.lower() for c in header.cells]:
                raise unreadable(f"line {row.line} starts a table with other columns; keep one")
        elif len(row.cells) > header.width or is_short:
            fault = f"skipped, as it has {len(row.cells)} cells under {named} headers"
            reading.warn_of_line("rows_skipped", row.line, fault)
        else:
            yield row


def _without_a_cut_end(text: str, separator: str, reading: Reading) -> str:
    """A download that stopped in mid-line may end in half a number."""
    *above, last = text[-_HEAD_LENGTH:].rsplit("\n", 4)
    widths = {_split_line(0, line, separator).width for line in above[1:]}
    if len(widths) == 1 and 1 < last.count(separator) + 1 < min(widths) and separator != " ":
        reading.warn_of_line("rows_skipped", text.count("\n") + 1, "skipped, as it is cut short")
        return text.removesuffix(last)
    return text


def _meaning(header: str, cells: list[str]) -> Meaning | None:
    """Symbols speak for themselves, under a header in any language."""
    meaning = meaning_of(header)
    may_be_symbols = meaning is None or meaning.field in ("id", "name", "side", "symbol")
    if may_be_symbols and any(read_symbol(_tidy(cell)) for cell in cells):
        return Meaning("symbol", -1, meaning.side if meaning else None)
    return meaning


def read_table(text: str, reading: Reading) -> Table:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    separator, (*titles, header) = _find_header(text, reading)
    for row in (*titles, header):
        _require_limits(row, reading)
    text = _without_a_cut_end(text, separator, reading)
    rows = _rows_below(text, separator, header, reading)
    first = list(islice(rows, 20))
    meanings = [
        _meaning(name, [cell for row in first for cell in row.cells[i : i + 1]])
        for i, name in enumerate(header.cells)
    ]
    columns: dict[int, list[str]] = {i: [] for i, meaning in enumerate(meanings) if meaning}
    sections = {row.line: side for row in titles if (side := _section(row.cells))}
    lines = []
    for line, cells, _ in chain(first, rows):
        if side := _section(cells):
            sections[line] = side
            continue
        lines.append(line)
        cells += [""] * (len(meanings) - len(cells))
        for i, column in columns.items():
            column.append(cells[i])
    for i, column in reading.each(columns.items()):
        tidied = {cell: _tidy(cell) for cell in set(column)}
        columns[i] = [tidied[cell] for cell in column]
    above = [row.cells for row in titles]
    return Table(separator, above, header.cells, meanings, lines, columns, sections)
