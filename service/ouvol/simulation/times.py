"""A simulation's times, with the market at each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts import schedule
from ouvol.contracts.european import Option
from ouvol.market.carry import market_carries
from ouvol.market.legs import Legs, legs_of
from ouvol.methods.paths.observation import Forwards
from ouvol.numerics.simd import Floats
from ouvol.pricing import notices
from ouvol.simulation.request import EqualTimes, SimulationRequest
from ouvol.wire.answers import Notice
from ouvol.wire.errors import FieldError, OuvolError, invalid, refusal
from ouvol.wire.moments import Moment

_IF_PAST = "the paths start now"
_ONE_FORM = "give times, or a maturity and a count"


class AskedTimes(NamedTuple):
    """Each of the `moments`, or `steps` equal steps to the only one."""

    moments: Sequence[Moment]
    field: str  # a format for a moment's place
    steps: int | None = None

    @classmethod
    def of(cls, request: SimulationRequest) -> "AskedTimes":
        times, maturity, count = request.times, request.maturity, request.count
        if times is not None and count is not None:
            raise invalid("count", f"is given with times; {_ONE_FORM}")
        if isinstance(times, EqualTimes) and times.maturity is None:
            count, times = times.count, None
        if times is not None and maturity is not None:
            raise invalid("maturity", f"is given with times; {_ONE_FORM}")
        if isinstance(times, EqualTimes) and times.maturity is not None:
            return cls([times.maturity], "times.maturity", times.count)
        if isinstance(times, list):
            return cls(times, "times[{}]")
        if maturity is None or count is None:
            missing = "count" if maturity is not None else "maturity" if count else "times"
            raise invalid(missing, f"is required; {_ONE_FORM}")
        return cls([maturity], "maturity", count)

    @property
    def size(self) -> int:
        return self.steps or len(self.moments)

    def renamed(self, text: str) -> str:
        """The checks are those of options, whose maturity is a field and not the item itself."""
        ending = self.field.rpartition("}")[2]
        return text.replace(f"{ending}.maturity", ending)


class SimulatedTimes(NamedTuple):
    on_clock: Floats  # in years, on the market's clock
    dates: Floats  # in years from now, rounded as a contract's are
    forwards: Forwards
    warnings: list[Notice]


def _legs(request: SimulationRequest, asked: AskedTimes, options: Sequence[Option]) -> Legs:
    try:
        return legs_of(request.market, options, asked.field)
    except OuvolError as error:
        renamed = [FieldError(asked.renamed(field), message) for field, message in error.errors]
        raise refusal(error.code, renamed) from None


def read_times(request: SimulationRequest, asked: AskedTimes) -> SimulatedTimes:
    market, field = request.market, asked.field
    dates = schedule.rising_times(market, asked.moments, field, _IF_PAST)
    options = [Option(strike=1, maturity=moment) for moment in asked.moments]
    legs = _legs(request, asked, options)
    on_clock = legs.maturity
    if asked.steps:
        on_clock = np.linspace(market.valuation_time, on_clock[0], asked.steps + 1)[1:]
        dates = schedule.rounded(np.linspace(0.0, legs.life[0], asked.steps + 1)[1:])
        if not np.diff(dates).all():
            raise invalid(field, f"is too near to now for {asked.steps} steps; give a later one")
    [carry] = market_carries(market, legs.life[-1:])
    found = notices.market_notices(market, options, field)
    found += notices.extrapolation_notices(market, request.model.quoted_until, options, field)
    warnings = [Notice(code=each.code, message=asked.renamed(each.message)) for each in found]
    with np.errstate(all="ignore"):  # an overflow is refused once the paths are in
        return SimulatedTimes(on_clock, dates, Forwards.of(carry, dates), warnings)
