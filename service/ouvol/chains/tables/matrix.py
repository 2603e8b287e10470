"""A matrix of volatilities: strikes down and expiries across, or the other way round."""

import re
from itertools import pairwise
from typing import NamedTuple

from ouvol.chains.cells.dates import ORDERS, is_serial, read_date
from ouvol.chains.cells.numbers import is_blank, is_number, values_by_mark
from ouvol.chains.cells.tenors import tenor_years
from ouvol.chains.cells.text import tidy
from ouvol.chains.containers.raw_table import RawTable, filled_width
from ouvol.chains.reading import ChainReading, too_many_rows
from ouvol.chains.tables.header_row import HEAD_ROWS
from ouvol.chains.tables.headers import meaning_of

_TIMES = ("expiry", "years", "days", "weeks", "months")
# No smile changes by this factor from end to end without turning, but prices do.
_RANGE_OF_PRICES = 3


class MatrixAxes(NamedTuple):
    row: int  # the index of the row with the labels across
    corner: int  # the position of the column with the labels down
    down: str  # each as a header
    across: str


def _is_time(cell: str) -> bool:
    """A date or a tenor. A strike can look like a spreadsheet's number for a date."""
    is_date = any(read_date(cell, order) for order in ORDERS) and not is_serial(cell)
    return is_date or tenor_years(cell) is not None


def _axes(index: int, cells: list[str], below: list[str]) -> MatrixAxes | None:
    corner = next((i for i, cell in enumerate(below) if cell), 0)
    labels, first = cells[corner + 1 : filled_width(cells)], [*below, ""][corner]
    name, *others = re.split(r"\s*[\\/]\s*", [*cells, ""][min(corner, len(cells))])
    field = meaning.field if (meaning := meaning_of(name)) else None
    if not labels or not any(map(is_number, below[corner + 1 :])):
        return None
    if all(map(_is_time, labels)) and is_number(first) and (field == "strike" or len(labels) > 1):
        return MatrixAxes(index, corner, name if "%" in name else "strike", "expiry")
    if len(labels) < 2 or not all(map(is_number, labels)):
        return None
    if field == "strike":
        unit = others and meaning_of(others[0])
        return MatrixAxes(index, corner, name, others[0] if unit else "maturity")
    if field in _TIMES or (_is_time(first) and not _is_time(name)):
        return MatrixAxes(index, corner, name if field in _TIMES else "expiry", "strike")
    return None


def find_axes(raw: RawTable) -> MatrixAxes | None:
    head = [[tidy(cell) for cell in cells] for cells in raw.rows[:HEAD_ROWS]]
    found = (_axes(i, *pair) for i, pair in enumerate(pairwise(head)))
    return next(filter(None, found), None)


def _holds_prices(smile: list[str]) -> bool:
    values = [min(found.values()) for cell in smile if (found := values_by_mark(cell))]
    is_monotone = values in (sorted(values), sorted(values, reverse=True))
    return len(values) > 2 and is_monotone and max(values) > _RANGE_OF_PRICES * min(values)


def unpivot(raw: RawTable, axes: MatrixAxes, reading: ChainReading) -> RawTable:
    """The same titles, then one option to a row."""
    start, labels = axes.row + 1, raw.rows[axes.row][axes.corner + 1 :]
    if (len(raw.rows) - start) * filled_width(labels) > reading.limits.max_chain_rows:
        raise too_many_rows(reading.limits, is_by_option=True)
    lines, rows = [], []
    for line, cells in reading.each(zip(raw.lines[start:], raw.rows[start:], strict=True)):
        for label, cell in zip(labels, cells[axes.corner + 1 :], strict=False):
            if label.strip() and not is_blank(tidy(cell)):
                lines.append(line)
                rows.append([cells[axes.corner], label, cell])
    time = 0 if axes.across == "strike" else 1
    smile = [tidy(row[2]) for row in rows if row[time] == rows[0][time]]
    field = "price" if _holds_prices(smile) else "implied volatility"
    message = f"the table was read as a matrix, with one {field} for each strike and expiry"
    reading.warn("matrix_assumed", message)
    header = [axes.down, axes.across, field]
    return raw._replace(
        lines=raw.lines[:start] + lines, rows=[*raw.rows[: axes.row], header, *rows]
    )
