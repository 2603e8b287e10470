"""Calls and puts that a barrier knocks out or in."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from ouvol.contracts import schedule
from ouvol.contracts.contract import Contract, Remainder
from ouvol.contracts.european import Option
from ouvol.contracts.exotic import Exotics
from ouvol.contracts.monitoring import Monitored, MonitoredPayoff
from ouvol.contracts.payoff import KnockOut, Payoff, StockPaths
from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.wire.answers import Notice
from ouvol.wire.values import ANY_CASE, number


class Barrier(Monitored):
    """A European call or put with a barrier, monitored all the time or on a schedule."""

    kind: Literal["barrier"]
    """The kind of contract."""
    knock: Annotated[Literal["out", "in"], ANY_CASE] = "out"
    """`out` pays only if no barrier is touched, and `in` only if one is."""
    rebate: Annotated[float, number(ge=0, le=1e30)] = 0.0
    """In currency. A knock-out pays it at the touch, and a knock-in at the maturity if no barrier
    was touched."""

    def payoff(self, market: Market, life: float, field: str) -> Payoff:
        monitored = self.monitored_times(market, life, field)
        if self.touched and self.knock == "out":
            return _KnockedOutPayoff(monitored)
        times = np.union1d(monitored, schedule.rounded(np.array(life)))
        return _BarrierPayoff(times, self, len(monitored))

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        touches, terms = self.monitored_until(market, spot)
        is_touched = touches or self.touched
        if not (is_touched or market.has_reached(self.maturity)):
            return Remainder(units=1.0, contract=terms)
        if is_touched == (self.knock == "in"):
            return Option.like(self).after(market, spot)
        return Remainder(paid=0.0 if self.touched else self.rebate)

    def rescaled(self, growth: float) -> Remainder:
        terms = self.changed(
            strike=self.strike / growth,
            barrier=self.barrier.divided_by(growth),
            rebate=self.rebate / growth,
        )
        return Remainder(units=growth, contract=terms)


class _KnockedOutPayoff(Payoff):
    """It has no dates."""

    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        return [np.zeros(paths.stock().shape[1])]


class _BarrierPayoff(MonitoredPayoff):
    """Its last date is the maturity."""

    terms: Barrier

    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        terms, last, inside = self.terms, len(self.times) - 1, self.inside(paths)
        lower, upper = 0.0, math.inf
        if last < self.count:
            lower, upper = terms.barrier.lower or lower, terms.barrier.upper or upper
        option = last, terms.sign, terms.strike
        european = paths.european(*option)
        knock_out = self.untouched(inside[:last]) * paths.option_between(*option, lower, upper)
        if terms.sign > 0 and terms.barrier.upper is None and not terms.touched:
            # It has the European call's heavy tail, which parity then removes from both.
            knock_out += european - paths.option_between(*option, 0.0, math.inf)
        if terms.knock == "in":
            paid = european - knock_out + terms.rebate * self.untouched(inside)
            return [paths.final_discount * paid]
        rebate = terms.rebate and terms.rebate * self.paid_at_touch(paths, inside)
        return [paths.final_discount * knock_out + rebate]

    @property
    def knock_outs(self) -> Sequence[KnockOut]:
        return [KnockOut(self.triggers, self.terms.strike)]


_Contract = TypeVar("_Contract", bound=Contract)


class WithBarriers(Exotics[_Contract]):
    """Contracts with a `barrier` that is monitored all the time."""

    contracts: Sequence[Any]
    once_touched: ClassVar[str]  # ends the warning

    @property
    def lower(self) -> Floats:
        """0 where there is none."""
        return np.array([each.barrier.lower or 0.0 for each in self.contracts])

    @property
    def upper(self) -> Floats:
        """Infinite where there is none."""
        return np.array([each.barrier.upper or math.inf for each in self.contracts])

    @property
    def is_touched(self) -> NDArray[np.bool_]:
        """By the spot, or by what a dividend that is due now leaves of it."""
        left = np.array([self.spot - carry.dividends[0] for carry in self.carries])
        return (left <= self.lower) | (self.spot >= self.upper)

    def notices(self) -> Sequence[Notice]:
        if not (touched := np.flatnonzero(self.is_touched).tolist()):
            return ()
        message = (
            f"{self.places.name(touched, '.barrier')}: the stock is already on or beyond it, "
            f"{self.once_touched}"
        )
        return [Notice(code="barrier_breached", message=message)]


class Barriers(WithBarriers[Barrier]):
    kind = "barrier"
    once_touched = "so a knock-out is worth its rebate, and a knock-in the European option"

    @property
    def knocks_in(self) -> NDArray[np.bool_]:
        return np.array([each.knock == "in" for each in self.contracts])

    @property
    def rebate(self) -> Floats:
        return np.array([each.rebate for each in self.contracts])
