"""What barrier options and touches share: the levels, and when the stock is compared with them."""

import dataclasses
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ouvol.contracts import schedule
from ouvol.contracts.contract import Contract
from ouvol.contracts.payoff import Payoff, StockPaths, Trigger
from ouvol.contracts.schedule import Schedule
from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.wire.values import Money, Value

_IF_PAST = "leave it out, and if a barrier was touched then, set touched to true"


class BarrierLevels(Value):
    """The `lower` barrier, the `upper` or both."""

    lower: Money | None = None
    """Touched when the stock is at or below it, in the currency of the spot."""
    upper: Money | None = None
    """Touched when the stock is at or above it, in the currency of the spot."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.lower is None and self.upper is None:
            raise ValueError("must have a lower level, an upper or both")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"has lower {self.lower:g}, which must be below upper {self.upper:g}")
        return self

    def is_touched_at(self, spot: float) -> bool:
        return not (self.lower or 0.0) < spot < (self.upper or math.inf)

    def divided_by(self, growth: float) -> Self:
        levels = {name: level / growth for name, level in vars(self).items() if level}
        return self.model_copy(update=levels)


class Monitored(Contract):
    barrier: BarrierLevels
    """The levels of the stock."""
    monitoring: Schedule | None = None
    """The dates still to come on which the levels apply, in years on the clock of
    `valuation_time` or as dates; or a number of equal steps. Default: all the time."""
    touched: Annotated[bool, Field(strict=True)] = False
    """With `monitoring`: a level was touched on a past date. What that paid at once is gone."""

    @field_validator("touched")
    @classmethod
    def _is_on_a_schedule(cls, touched: bool, info: ValidationInfo) -> bool:
        if touched and info.data.get("monitoring", ()) is None:
            raise ValueError("needs monitoring; give the dates that are left, or [] if none is")
        return touched

    @model_validator(mode="after")
    def _has_a_date(self) -> Self:
        if self.monitoring == [] and not self.touched:
            raise ValueError("has no dates in monitoring; leave that out to monitor all the time")
        return self

    @property
    def has_schedule(self) -> bool:
        return self.monitoring is not None

    @property
    def date_count(self) -> int:
        return schedule.size(self.monitoring)

    def monitored_times(self, market: Market, life: float, field: str) -> Floats:
        dates = self.monitoring or []
        times = schedule.times_of(market, dates, life, f"{field}.monitoring", _IF_PAST)
        return times[:0] if self.touched else times

    def monitored_until(self, market: LaterMarket, spot: float) -> tuple[bool, Self]:
        """In a scenario: whether a level is first touched meanwhile, and the terms from then on."""
        if self.monitoring is None:
            return any(map(self.barrier.is_touched_at, (market.spot, spot))), self
        reached, left = schedule.split(self.monitoring, self.maturity, market)
        touches = reached > 0 and not self.touched and self.barrier.is_touched_at(spot)
        return touches, self.changed(monitoring=left, touched=self.touched or touches)


@dataclasses.dataclass(frozen=True, eq=False)
class MonitoredPayoff(Payoff):
    terms: Any
    count: int  # the first so many dates are monitored

    def inside(self, paths: StockPaths) -> Floats:
        """[date, path]: the probability that neither level is touched on that date."""
        dates, levels = np.arange(self.count), self.terms.barrier
        if levels.upper is None:
            return 1 - paths.at_or_below(dates, levels.lower)
        inside = 1 - paths.at_or_above(dates, levels.upper)
        return inside - paths.at_or_below(dates, levels.lower) if levels.lower else inside

    def untouched(self, inside: Floats) -> Floats:
        """The probability, over those dates and the past."""
        return inside.prod(axis=0) * (not self.terms.touched)

    def paid_at_touch(self, paths: StockPaths, inside: Floats) -> Floats:
        """Today's value of 1."""
        value = np.zeros(inside.shape[1])
        for date in reversed(range(self.count)):
            value = paths.discounts[date] + inside[date] * (value - paths.discounts[date])
        return value

    @property
    def triggers(self) -> list[Trigger]:
        levels, dates = self.terms.barrier, np.arange(self.count)
        sides = ((levels.lower, -1), (levels.upper, 1)) if self.count else ()
        return [Trigger(dates, np.full(self.count, level), side) for level, side in sides if level]
