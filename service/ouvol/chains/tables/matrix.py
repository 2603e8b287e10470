"""A matrix of volatilities: strikes down and expiries across, or the other way round."""

import re
from collections import defaultdict
from itertools import pairwise, takewhile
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
    leading: list[str]  # headers for the columns before those labels, such as `strike`
    across: str  # a header for the labels


def _is_time(cell: str) -> bool:
    """A date or a tenor. A strike can look like a spreadsheet's number for a date."""
    is_date = any(read_date(cell, order) for order in ORDERS) and not is_serial(cell)
    return is_date or tenor_years(cell) is not None


def _axes(index: int, cells: list[str], below: list[str]) -> MatrixAxes | None:
    """The labels across end the row. The first filled column has the labels down."""
    cells, corner = cells[: filled_width(cells)], next((i for i, c in enumerate(below) if c), 0)
    has_times = bool(cells) and _is_time(cells[-1])
    labels = [*takewhile(_is_time if has_times else is_number, reversed(cells[corner + 1 :]))]
    start = len(cells) - len(labels)
    values = [cell for cell in below[start : len(cells)] if not is_blank(cell)]
    if not (labels and values and all(map(is_number, values))):
        return None
    name, *others = re.split(r"\s*[\\/]\s*", cells[corner])
    field = meaning.field if (meaning := meaning_of(name)) else None
    if has_times and is_number(below[corner]) and (field == "strike" or len(labels) > 1):
        down, across = name if "%" in name else "strike", "expiry"
    elif has_times or len(labels) < 2:
        return None
    elif field == "strike":
        down, across = name, others[0] if others and meaning_of(others[0]) else "maturity"
    elif field in _TIMES or (_is_time(below[corner]) and not _is_time(name)):
        down, across = name if field in _TIMES else "expiry", "strike"
    else:
        return None
    return MatrixAxes(index, [*cells[:corner], down, *cells[corner + 1 : start]], across)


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
    top, left = axes.row + 1, len(axes.leading)
    labels = raw.rows[axes.row][left:]
    if (len(raw.rows) - top) * filled_width(labels) > reading.limits.max_chain_rows:
        raise too_many_rows(reading.limits, is_by_option=True)
    lines, rows, smiles = [], [], defaultdict(list)
    for line, cells in reading.each(zip(raw.lines[top:], raw.rows[top:], strict=True)):
        for label, cell in zip(labels, cells[left:], strict=False):
            if label.strip() and not is_blank(tidy(cell)):
                lines.append(line)
                rows.append([*cells[:left], label, cell])
                smiles[line if axes.across == "strike" else label].append(tidy(cell))
    has_prices = _holds_prices(next(iter(smiles.values()), []))
    field = "price" if has_prices else "implied volatility"
    message = f"the table was read as a matrix, with one {field} for each strike and expiry"
    reading.warn("matrix_assumed", message)
    header = [*axes.leading, axes.across, field]
    return raw._replace(lines=raw.lines[:top] + lines, rows=[*raw.rows[: axes.row], header, *rows])
