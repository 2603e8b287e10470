"""A contract's dates: as a request gives them, and in years from now."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, WrapValidator

from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import invalid
from ouvol.wire.moments import Moment
from ouvol.wire.values import Value, whole_number

# Every trading day for 40 years.
MOST_DATES = 10_000
# Times are rounded to so many decimals of a year, so that one date, written in two ways, is one.
_DECIMALS = 12
# In years. A date typed with nine decimals may be this far beyond the maturity that it means.
_SAME_TIME = 1e-9


class EqualSteps(Value):
    """Dates at equal steps from now. The first is one step away, and the last is the maturity."""

    count: Annotated[int, whole_number(ge=1, le=MOST_DATES)]
    """Number of dates."""


_Dates = Annotated[list[Moment], Field(max_length=MOST_DATES, fail_fast=True)]
_read_dates = TypeAdapter(_Dates).validator.validate_python


def _read_schedule(given: Any, _either: Any) -> Any:
    """A union would report each fault twice, once for each form."""
    if isinstance(given, list | tuple | np.ndarray):
        return _read_dates(given)
    if isinstance(given, dict | EqualSteps):
        return EqualSteps.model_validate(given)
    raise ValueError('must be a list of times, or a number of equal steps such as {"count": 12}')


Schedule = Annotated[_Dates | EqualSteps, WrapValidator(_read_schedule)]


def size(schedule: Schedule | None) -> int:
    return schedule.count if isinstance(schedule, EqualSteps) else len(schedule or ())


def rounded(times: Floats) -> Floats:
    return np.round(times, _DECIMALS) + 0.0


def rising_times(
    market: Market, moments: Sequence[Moment], field: str, if_past: str, life: float = np.inf
) -> Floats:
    """In years from now. `field` is a format for one's place, and `if_past` is the advice."""
    years = [market.years_to(moment, field.format(i)) for i, moment in enumerate(moments)]
    times = np.minimum(rounded(np.array(years)), rounded(np.array(life)))
    for faulty, fault in (
        (times < 0, f"which is past; {if_past}"),
        (np.array(years) > life + _SAME_TIME, "but must not be after the maturity"),
        (np.diff(times, prepend=-1.0) <= 0, "but must be after the one before; put them in order"),
    ):
        if faulty.any():
            first = int(faulty.argmax())
            raise invalid(field.format(first), f"is {moments[first]}, {fault}")
    return times


def times_of(market: Market, schedule: Schedule, life: float, field: str, if_past: str) -> Floats:
    if not isinstance(schedule, EqualSteps):
        return rising_times(market, schedule, field + "[{}]", if_past, life)
    times = rounded(np.linspace(0.0, life, schedule.count + 1)[1:])
    if not np.diff(times).all():
        raise invalid(f"{field}.count", f"is {schedule.count}, but the maturity is now; give 1")
    return times


def split(schedule: Schedule, maturity: Moment, market: LaterMarket) -> tuple[int, Schedule]:
    """How many dates have come by a scenario's day, and the schedule of the others."""
    if not market.elapsed:
        return 0, schedule
    moments: Any = schedule
    if isinstance(schedule, EqualSteps):
        now, life = market.today.valuation_time, market.today.years_to(maturity, "")
        moments = (now + np.linspace(0.0, life, schedule.count + 1)[1:]).tolist()
    left = [moment for moment in moments if not market.has_reached(moment)]
    return len(moments) - len(left), left
