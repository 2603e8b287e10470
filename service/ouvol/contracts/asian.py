"""Calls and puts on an average of the stock."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ouvol.contracts import schedule
from ouvol.contracts.contract import Contract, Remainder
from ouvol.contracts.payoff import Kink, Payoff, StockPaths
from ouvol.contracts.schedule import MOST_DATES, Schedule
from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.wire.values import ANY_CASE, Money

_IF_PAST = "give the prices that have been fixed in past_fixings"
# Short of an overflow.
_LARGEST_LOG = 700.0


class Asian(Contract):
    """A European call or put on the mean of all its fixings, past and to come."""

    kind: Literal["asian"]
    """The kind of contract."""
    fixings: Schedule = Field(default_factory=list)
    """The dates still to come, in years on the clock of `valuation_time` or as dates; or a number
    of equal steps. Leave it out if all are past."""
    past_fixings: Annotated[list[Money], Field(max_length=MOST_DATES, fail_fast=True)] = Field(
        default_factory=list
    )
    """The prices already fixed, in the currency of the spot."""
    average: Annotated[Literal["arithmetic", "geometric"], ANY_CASE] = "arithmetic"
    """The kind of mean."""

    @model_validator(mode="after")
    def _has_a_fixing(self) -> Self:
        if not (self.fixings or self.past_fixings):
            raise ValueError("must have fixings, past_fixings or both")
        return self

    @property
    def has_schedule(self) -> bool:
        return True

    @property
    def date_count(self) -> int:
        return schedule.size(self.fixings)

    def payoff(self, market: Market, life: float, field: str) -> Payoff:
        times = schedule.times_of(market, self.fixings, life, f"{field}.fixings", _IF_PAST)
        past, count = np.array(self.past_fixings), len(times) + len(self.past_fixings)
        if self.average == "geometric":
            return _GeometricPayoff(times, self.sign, self.strike, np.log(past).sum(), count)
        return _ArithmeticPayoff(times, self.sign, self.strike, past.sum(), count)

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        reached, left = schedule.split(self.fixings, self.maturity, market)
        past = self.past_fixings + reached * [spot]
        if not market.has_reached(self.maturity):
            return Remainder(units=1.0, contract=self.changed(fixings=left, past_fixings=past))
        mean = math.exp(np.log(past).mean()) if self.average == "geometric" else np.mean(past)
        return Remainder(paid=self.intrinsic_value(float(mean)))

    def rescaled(self, growth: float) -> Remainder:
        past = [price / growth for price in self.past_fixings]
        terms = self.changed(strike=self.strike / growth, past_fixings=past)
        return Remainder(units=growth, contract=terms)


@dataclasses.dataclass(frozen=True, eq=False)
class _AveragePayoff(Payoff):
    has_triggers = False

    sign: float
    strike: float
    past_sum: float  # of the past fixings, or of their logarithms
    count: int  # of all fixings

    @property
    def kinks(self) -> Sequence[Kink]:
        return [Kink(date, self.kink_of_mean or 0.0) for date in range(len(self.times))]

    @property
    def horizon(self) -> float:
        return float(self.times.mean()) if len(self.times) else 0.0


class _ArithmeticPayoff(_AveragePayoff):
    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        mean = (self.past_sum + paths.stock().sum(axis=0)) / self.count
        paid = np.maximum(self.strike - mean, 0.0)
        if self.sign > 0:  # by parity, as for a European
            paid += (self.past_sum + paths.forwards.sum()) / self.count - self.strike
        return [paths.final_discount * paid]

    @property
    def kink_of_mean(self) -> float:
        return (self.count * self.strike - self.past_sum) / max(len(self.times), 1)


class _GeometricPayoff(_AveragePayoff):
    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        mean = np.exp((self.past_sum + np.log(paths.stock()).sum(axis=0)) / self.count)
        return [paths.final_discount * np.maximum(self.sign * (mean - self.strike), 0.0)]

    @property
    def kink_of_mean(self) -> float:
        needed = (self.count * math.log(self.strike) - self.past_sum) / max(len(self.times), 1)
        return math.exp(min(needed, _LARGEST_LOG))
