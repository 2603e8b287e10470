"""The simulation request."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, WrapValidator

from ouvol.contracts.schedule import MOST_DATES
from ouvol.market.market import Market
from ouvol.model.process import Model
from ouvol.wire.limits import Count
from ouvol.wire.moments import Moment
from ouvol.wire.values import Seed, Value, whole_number

_StepCount = Annotated[int, whole_number(ge=1, le=MOST_DATES)]


class EqualTimes(Value):
    """Times at equal steps from now. The first is one step away, and the last is the maturity."""

    maturity: Moment | None = None
    """In years on the clock of `valuation_time`, or as a date. Default: the request's."""
    count: _StepCount
    """Number of times."""


_Listed = Annotated[list[Moment], Field(min_length=1, max_length=MOST_DATES, fail_fast=True)]
_read_listed = TypeAdapter(_Listed).validator.validate_python


def _read_times(given: Any, _either: Any) -> Any:
    """A union would report each fault twice, once for each form."""
    if isinstance(given, dict | EqualTimes):
        return EqualTimes.model_validate(given)
    if isinstance(given, list | tuple | range | np.ndarray):
        return _read_listed(given.tolist() if isinstance(given, np.ndarray) else given)
    raise ValueError('must be a list of times, or such as {"maturity": 1, "count": 12}')


class SimulationRequest(Value):
    """Paths to draw, and their times: `times`, or a `maturity` and a `count`."""

    market: Market
    """The stock and the rates."""
    model: Model
    """The volatility process."""
    times: Annotated[_Listed | EqualTimes, WrapValidator(_read_times)] | None = None
    """A rising list, in years on the clock of `valuation_time` or as dates, which may start with
    now; or a `maturity` and a `count`."""
    maturity: Moment | None = None
    """With `count`, in place of `times`: the last time, in years on the clock of `valuation_time`
    or as a date."""
    count: _StepCount | None = None
    """Number of equal steps from now to `maturity`. Now is not one of the times."""
    paths: Count = 1000
    """Number of paths. More paths add to the same first ones."""
    seed: Seed | None = None
    """Seed, an integer. If absent, one is drawn and returned."""
