"""An answer's main table, and its form as CSV (RFC 4180, in UTF-8)."""

import itertools
import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pydantic_core import to_json

from ouvol.wire.answers import Response

Cell = float | int | str | None

# A spreadsheet runs text that starts so as a formula, even in quotes. Some also take the
# full-width signs, or first drop the blanks and control characters before them.
_FORMULA = re.compile(r"[\t\r\n]|[\s\x00-\x1f\ufeff]*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# All other text is quoted, since a spreadsheet may also split cells at semicolons or tabs.
_WORD = re.compile(r"\w+", re.ASCII)
# Of numbers alone, written at once. That holds the GIL for about a millisecond.
_ROWS_AT_ONCE = 2048


class AnswerTable(NamedTuple):
    columns: Sequence[str]
    rows: Iterable[Sequence[Cell]]
    """Each has a cell for each column."""
    is_numeric: bool = False
    """Every cell is a finite number, so JSON's far quicker writer can write them."""


class TabularResponse(Response):
    """A response that can also be given as CSV."""

    @abstractmethod
    def table(self) -> AnswerTable: ...

    def json_pieces(self) -> Iterator[bytes]:
        """Together they are `model_dump_json`. Other threads can run between them."""
        yield self.model_dump_json().encode()


def _written(cell: Cell) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    if _WORD.fullmatch(cell):
        return cell
    text = "'" + cell if _FORMULA.match(cell) else cell
    return '"' + text.replace('"', '""') + '"'


def _line(row: Sequence[Cell]) -> bytes:
    return ",".join(map(_written, row)).encode(errors="replace") + b"\r\n"


def csv_lines(table: AnswerTable) -> Iterator[bytes]:
    """Numbers keep every digit, and a null is an empty cell."""
    yield _line(table.columns)
    rows = iter(table.rows)
    if not table.is_numeric:
        yield from map(_line, rows)
    while some := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        yield to_json(some)[2:-2].replace(b"],[", b"\r\n") + b"\r\n"
