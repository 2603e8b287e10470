"""Where contracts and simulation meet: a contract gives dates and a payoff, and gets the stock."""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from ouvol.market.carry import Carry
from ouvol.numerics.simd import Floats, Integers


class StockPaths(abc.ABC):
    """The stock at a payoff's dates on many paths. A `date` is a place among its `times`.

    For a payoff with triggers, a path stops short of fixing the stock: it leaves an independent
    lognormal variable at each date. The methods give expectations over these, so a product of
    figures from different dates is the expectation of that product, and is smooth in the spot.
    """

    discounts: Floats  # today's value of 1 paid at each date
    final_discount: float  # and at the maturity
    forwards: Floats  # the stock's mean over all possible paths, at each date

    @abc.abstractmethod
    def stock(self, dates: int | slice = slice(None)) -> Floats:
        """[date, path], or by path for one date."""

    @abc.abstractmethod
    def at_or_below(self, dates: Integers | int, levels: Floats | float) -> Floats:
        """The probability, in the same shape."""

    @abc.abstractmethod
    def at_or_above(self, dates: Integers | int, levels: Floats | float) -> Floats: ...

    @abc.abstractmethod
    def put(self, date: int, strike: float) -> Floats:
        """What it pays on that date."""

    def european(self, date: int, sign: float, strike: float) -> Floats:
        """Has the mean of what a call (`sign` 1) or a put (-1) pays.

        A call is taken by parity, since its own payoff may rest on paths too rare to be drawn.
        """
        return self.put(date, strike) + (sign > 0) * (self.forwards[date] - strike)

    def option_between(
        self, date: int, sign: float, strike: float, lower: float, upper: float
    ) -> Floats | float:
        """What a call or a put pays, if the stock is strictly between the levels."""
        lower, upper = (max(lower, strike), upper) if sign > 0 else (lower, min(upper, strike))
        if lower >= upper:
            return 0.0
        # E[S - strike; S below L] = (L - strike) P(S below L) - put(L)
        gain = self.stock(date) - strike if upper == math.inf else -self.put(date, upper)
        if upper not in (strike, math.inf):
            gain += (upper - strike) * (1 - self.at_or_above(date, upper))
        if lower > 0:
            gain -= (lower - strike) * self.at_or_below(date, lower) - self.put(date, lower)
        return sign * gain


class Kink(NamedTuple):
    """A level of the stock near which a payoff bends or jumps. Options there resemble it."""

    date: int
    level: float


class Trigger(NamedTuple):
    """A level of the stock on some dates, at which a payoff jumps."""

    dates: Integers  # rising, and at least one
    levels: Floats
    side: int = 0  # 1 if a stock at or above it knocks out, -1 if one at or below, and 0 if neither


class KnockOut(NamedTuple):
    """A part of a payoff that lasts until one of its triggers knocks it out."""

    triggers: Sequence[Trigger]
    strike: float | None = None  # of an option that it pays at the last date


@dataclasses.dataclass(frozen=True, eq=False)
class Payoff(abc.ABC):
    """A contract, in years from now and in currency."""

    has_triggers: ClassVar[bool] = True
    """False if it needs the stock itself. It must then be continuous in the stock."""
    is_per_unit: ClassVar[bool] = False
    """True if its notional is 1 in cash, and not one share."""
    lowest_price: ClassVar[float] = 0.0

    times: Floats  # rising, and as `schedule.rounded` leaves them

    @abc.abstractmethod
    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        """By path: today's value of all that it pays, and then the figures for `details`."""

    def details(self, means: Floats) -> dict[str, Any]:
        """More fields for its result, from the means of those further figures."""
        return {}

    @property
    def knock_outs(self) -> Sequence[KnockOut]:
        """Like the kinks below, they only speed up its pricing."""
        return ()

    @property
    def kinks(self) -> Sequence[Kink]:
        kinks: list[Kink] = []
        for triggers, strike in self.knock_outs:
            for trigger in triggers:
                kinks += map(Kink, trigger.dates.tolist(), trigger.levels.tolist())
            kinks += [] if strike is None else [Kink(len(self.times) - 1, strike)]
        return kinks

    @property
    def kink_of_mean(self) -> float | None:
        """The like for the stock's mean over all the dates."""
        return None

    @property
    def kinks_of_returns(self) -> Sequence[float]:
        """And for the stock over its value at the date before, at every date but the first."""
        return ()

    @property
    def horizon(self) -> float:
        """The price is smooth in the spot over about the stock's deviation up to this time."""
        return next((time for time in self.times.tolist() if time > 0), 0.0)


class PathClaim(NamedTuple):
    """A payoff in its market."""

    payoff: Payoff
    carry: Carry
    scale: float  # the amount of which a default tolerance is a share
