"""Numbers as spreadsheets write them: decimal commas, digit groups, currencies and percent."""

import re
import unicodedata
from itertools import filterfalse
from typing import NamedTuple

from ouvol.chains.cells.text import quoted
from ouvol.chains.reading import ChainReading

_BLANKS = {"", "-", "--", "---", "\u2013", "\u2014", ".", "na", "n/a", "#n/a", "nan", "<na>", "nat"}
_BLANKS |= {"null", "none", "nil", "n.a.", "#nv", "\\n", "$-", "<empty>", "#n/a n/a"}
_CURRENCY = r"(?:[$€£¥₹₿]|US\$|USD|EUR|GBP|CHF|INR|Rs\.?)?"
_NUMBER = re.compile(
    rf"([+-]?){_CURRENCY} ?([+-]?)([0-9.,][0-9.,' ]*?)(e[+-]?[0-9]{{1,3}})? ?(%?){_CURRENCY}", re.I
).fullmatch
_PLAIN = re.compile(r"[0-9]{1,15}(\.[0-9]{1,2}|\.[0-9]{4,20})?").fullmatch
_LETTERED = re.compile(r"([CP]?) ?([0-9][0-9.,-]*) ?([CP]?)", re.I).fullmatch
# Longer text, or a larger value, is no price.
_LONGEST = 40
_LARGEST = 1e30


def _digits(group: str, mark: str) -> re.Pattern[str]:
    """In India, groups before the last have two digits."""
    grouped = rf"[1-9][0-9]{{0,2}}([{group}' ])(?:[0-9]{{2,3}}\2)*[0-9]{{3}}"
    return re.compile(rf"({grouped}|[0-9]*)(?:[{mark}]([0-9]*))?")


_DIGITS = {"point": _digits(",", "."), "comma": _digits(".", ",")}


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def values_by_mark(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it."""
    if _PLAIN(cell):
        return {"point": float(cell)} if "." in cell else dict.fromkeys(_DIGITS, float(cell))
    if len(cell) > _LONGEST:
        return {}
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = f"-{text[1:-1]}"
    found = {}
    if (parts := _NUMBER(text)) and not (parts[1] and parts[2]):
        exponent = int((parts[4] or "e0")[1:]) - 2 * bool(parts[5])
        for mark, pattern in _DIGITS.items():
            if (digits := pattern.fullmatch(parts[3])) and (digits[1] or digits[3]):
                whole = re.sub("[^0-9]", "", digits[1])
                value = float(f"{parts[1]}{parts[2]}0{whole}.{digits[3] or 0}e{exponent}")
                if abs(value) <= _LARGEST:
                    found[mark] = value
    return found


def split_strike(cell: str) -> tuple[str, str]:
    """A strike such as 70.00C, as its number and its letter. Any other cell has no letter."""
    parts = _LETTERED(cell)
    return (
        (parts[2], parts[1] or parts[3])
        if parts and bool(parts[1]) != bool(parts[3])
        else (cell, "")
    )


def is_number(cell: str) -> bool:
    return bool(values_by_mark(cell))


class _ColumnValues(NamedTuple):
    plain: dict[str, float]  # cells such as 12 or 1.25, which are nearly all
    others: dict[str, dict[str, float]]  # by cell, then by decimal mark
    marks: set[str]  # those of the cells that can be read in only one way


def _column_values(cells: list[str], reading: ChainReading) -> _ColumnValues:
    reading.check()
    distinct = dict.fromkeys(cells)
    plain = {cell: float(cell) for cell in filter(_PLAIN, distinct)}
    rest = filterfalse(plain.__contains__, distinct)
    others = {cell: values_by_mark(cell) for cell in reading.each(rest)}
    marks = {mark for values in others.values() if len(values) == 1 for mark in values}
    return _ColumnValues(plain, others, marks | ({"point"} if "." in "".join(plain) else set()))


class NumberReader:
    """Reads the numbers of one file. Whether 1,250 has a decimal comma is decided by the other
    cells of its column, or else of the file."""

    def __init__(
        self, columns: dict[str, list[str]], separator: str, reading: ChainReading
    ) -> None:
        self._reading, self._separator = reading, separator
        self._columns = {field: _column_values(cells, reading) for field, cells in columns.items()}
        self._marks = {mark for column in self._columns.values() for mark in column.marks}

    def _mark(self, in_column: set[str]) -> str | None:
        for marks in (in_column, self._marks):
            if len(marks) == 1:
                return next(iter(marks))
        # Where commas separate the cells, decimals follow a point unless something says not.
        return "point" if self._separator == "," and not self._marks else None

    def read(self, field: str) -> dict[str, float | None]:
        """The value of each cell of a column, or None for one that is no number."""
        column = self._columns[field]
        mark = self._reading.given.decimal_mark or self._mark(column.marks)
        values: dict[str, float | None] = dict(column.plain)
        for cell, choices in self._reading.each(column.others.items()):
            if mark is None and len(set(choices.values())) > 1:
                self._reading.ask(
                    "decimal_mark",
                    f"is needed, as {quoted(cell)} could be {choices['point']:g} or "
                    f"{choices['comma']:g}; give point or comma",
                )
            values[cell] = choices.get(mark or "", next(iter(choices.values()), None))
        return values
