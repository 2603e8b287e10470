"""Times in a request: years as a number, or an ISO 8601 date or date-time.

A date stays the text that it came as, so a request can be written back as it was given.
"""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Annotated, Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema
from pydantic_core import core_schema as cs

from ouvol.wire.explanations import shown
from ouvol.wire.json_text import Fault
from ouvol.wire.values import DECIMAL, MOST_YEARS, one_of

_YEAR = timedelta(days=365)
_ISO = (
    r"^[0-9]{4}-[0-9]{2}-[0-9]{2}"
    r"([Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]{1,9})?)?"
    r"([Zz]|[+-]([01][0-9]|2[0-3])(:?[0-5][0-9])?)?)?$"
)
_LONGEST_DATE = len("2025-06-20T16:00:00.123456789-04:00")
_is_iso, _is_decimal = re.compile(_ISO).match, re.compile(DECIMAL, re.ASCII).match
_undashed_date = re.compile(r"((?:19|20|21)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(\.0)?").fullmatch
_A_DATE = "an ISO 8601 date, such as 2025-06-20 or 2025-06-20T16:00:00-04:00"
_A_MOMENT = f"a finite number of years, such as 0.5, or {_A_DATE}"


def _instant(text: str) -> datetime:
    """Of a date that has been checked. One with no time of day is at midnight."""
    return datetime.fromisoformat(text.upper())


@functools.lru_cache(maxsize=1024)  # a book has few expiries
def years_between(now: str, text: str) -> float | None:
    """Actual/365. The text takes from `now` the time of day and the offset that it lacks.

    None if only the text has an offset, since the answer then depends on where `now` is.
    """
    start, end = _instant(now), _instant(text)
    if len(text) == len("2025-06-20"):
        return (end.date() - start.date()) / _YEAR
    if end.tzinfo is None:
        return (end - start.replace(tzinfo=None)) / _YEAR
    return None if start.tzinfo is None else (end - start) / _YEAR


def later(moment: float | str, days: int = 365) -> float | str:
    """So many days on, in the same form. It stops at the end of the calendar."""
    if not isinstance(moment, str):
        return moment + days / 365
    day = date.fromisoformat(moment[:10])
    day += timedelta(min(days, (date.max - day).days))
    return day.isoformat() + moment[10:]


def _fault(value: Any, expected: str) -> Fault:
    if isinstance(value, Fault):
        return value
    if parts := _undashed_date(shown(value).strip('" ')):
        expected = "written {}-{}-{} if it is a date".format(*parts.groups())
    return Fault(f"is {shown(value)}, but must be {expected}")


def _read_date(value: Any, expected: str = _A_DATE) -> str | Fault:
    text = value.isoformat() if isinstance(value, date) else value
    if not (isinstance(text, str) and _is_iso(text := text.strip())):
        return _fault(value, expected)
    try:
        _instant(text)
    except ValueError:
        return Fault(f"is {shown(text)}, but the calendar has no such day (year-month-day)")
    return text


@functools.lru_cache(maxsize=1024)  # a chain has few expiries
def _is_checked_date(text: str) -> bool:
    return _read_date(text) == text


def _read_moment(value: Any) -> float | str | Fault:
    """Whatever is not simply a number within the bounds."""
    if isinstance(value, str) and len(value) <= _LONGEST_DATE and _is_checked_date(value):
        return value
    if isinstance(value, str) and _is_decimal(value.strip()):
        if abs(years := float(value)) <= MOST_YEARS:
            return years
    elif type(value) not in (int, float):
        return _read_date(value, _A_MOMENT)
    return _fault(value, f"a finite number of years, at most {MOST_YEARS:g} in size, or {_A_DATE}")


@dataclass(frozen=True, eq=False)
class _Dated:
    """Sends all but `numbers` to `read`. The Fault that it may return fails the last step, whose
    one error then carries the reason: an error raised inside a union would be lost."""

    read: Callable[[Any], Any]
    expected: str
    numbers: tuple[CoreSchema, ...] = ()

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        message, read = f"must be {self.expected}", cs.no_info_plain_validator_function(self.read)
        steps = (one_of([*self.numbers, last], message) for last in (read, cs.str_schema()))
        return cs.chain_schema(list(steps))

    def __get_pydantic_json_schema__(
        self, schema: Any, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        # Not the format "date-time": it demands an offset, and clients confuse it with "date".
        text = {"type": "string", "pattern": _ISO}
        return {"anyOf": [*map(handler, self.numbers), text]} if self.numbers else text


_YEARS = cs.float_schema(strict=True, allow_inf_nan=False, ge=-MOST_YEARS, le=MOST_YEARS)

Date = Annotated[str, _Dated(_read_date, _A_DATE)]
Moment = Annotated[float | str, _Dated(_read_moment, _A_MOMENT, (_YEARS,))]
