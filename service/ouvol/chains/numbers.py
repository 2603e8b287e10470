"""Numbers as spreadsheets write them: decimal commas, digit groups, currencies and percent."""

import re
import unicodedata
from collections.abc import Iterable

from ouvol.chains.reading import Reading
from ouvol.wire.explanations import shown

_BLANKS = {"", "-", "--", "---", "\u2013", "\u2014", ".", "na", "n/a", "#n/a", "nan", "<na>", "nat"}
_BLANKS |= {"null", "none", "nil", "n.a.", "#nv", "\\n", "$-"}
_CURRENCY = r"(?:[$€£¥₹₿]|US\$|USD|EUR|GBP|CHF|INR|Rs\.?)?"
_NUMBER = re.compile(
    rf"([+-]?){_CURRENCY} ?([+-]?)([0-9.,][0-9.,' ]*?)(e[+-]?[0-9]{{1,3}})? ?(%?){_CURRENCY}", re.I
).fullmatch
_PLAIN = re.compile(r"[0-9]{1,15}(\.[0-9]{1,2}|\.[0-9]{4,20})?").fullmatch
_LONGEST = 40
_LARGEST = 1e30


def _digits(group: str, mark: str) -> re.Pattern[str]:
    """In India, groups before the last have two digits."""
    grouped = rf"[1-9][0-9]{{0,2}}([{group}' ])(?:[0-9]{{2,3}}\2)*[0-9]{{3}}"
    return re.compile(rf"({grouped}|[0-9]*)(?:[{mark}]([0-9]*))?")


_DIGITS = {"point": _digits(",", "."), "comma": _digits(".", ",")}


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def readings(cell: str) -> dict[str, float]:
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


def _marks_shown(all_readings: Iterable[dict[str, float]]) -> set[str]:
    return {mark for found in all_readings if len(found) == 1 for mark in found}


class Numbers:
    """The numbers of one file. 1,250 goes by the others in its column, or else in the file."""

    def __init__(self, cells: Iterable[str], separator: str, reading: Reading) -> None:
        self._reading, self._separator = reading, separator
        self._readings = {cell: readings(cell) for cell in reading.each(dict.fromkeys(cells))}
        self._marks = _marks_shown(self._readings.values())

    def _mark(self, in_column: set[str]) -> str | None:
        for marks in (in_column, self._marks):
            if len(marks) == 1:
                return next(iter(marks))
        # Where commas separate the cells, decimals follow a point unless something says not.
        return "point" if self._separator == "," and not self._marks else None

    def read(self, cells: Iterable[str]) -> dict[str, float | None]:
        """The value of each cell, or None for one that is no number."""
        found = {cell: self._readings[cell] for cell in cells}
        mark = self._reading.given.decimal_mark or self._mark(_marks_shown(found.values()))
        values: dict[str, float | None] = {}
        for cell, choices in self._reading.each(found.items()):
            if mark is None and len(set(choices.values())) > 1:
                self._reading.ask(
                    "decimal_mark",
                    f"is needed, as {shown(cell)} could be {choices['point']:g} or "
                    f"{choices['comma']:g}; give point or comma",
                )
            values[cell] = choices.get(mark or "", next(iter(choices.values()), None))
        return values
