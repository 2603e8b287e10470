"""Bets of 1 in cash on whether the stock touches a barrier."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray

from ouvol.contracts.barrier import WithBarriers
from ouvol.contracts.contract import Quoted, Remainder, WithoutStrike
from ouvol.contracts.monitoring import BarrierLevels, Monitored, MonitoredPayoff
from ouvol.contracts.payoff import KnockOut, Payoff, StockPaths
from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.wire.values import ANY_CASE

Payment = Literal["at_touch", "at_maturity", "if_untouched"]


class Touch(WithoutStrike, Monitored):
    """Pays 1 in cash if a barrier is touched, or if none is."""

    kind: Literal["touch"]
    """The kind of contract."""
    pays: Annotated[Payment, ANY_CASE] = "at_touch"
    """`at_touch` and `at_maturity` say when a touch pays. `if_untouched` pays at the maturity."""

    @property  # type: ignore[misc]
    def strike(self) -> float:  # type: ignore[override]
        """What its result echoes as one: the lower level, or else the upper."""
        return self.barrier.lower or self.barrier.upper or 0.0

    def payoff(self, market: Market, life: float, field: str) -> Payoff:
        times = self.monitored_times(market, life, field)
        return _TouchPayoff(times, self, len(times))

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        touches, terms = self.monitored_until(market, spot)
        is_touched = touches or self.touched
        if self.touched and self.pays == "at_touch":
            return Remainder()
        if market.has_reached(self.maturity) or (is_touched and self.pays != "at_maturity"):
            return Remainder(paid=float(is_touched != (self.pays == "if_untouched")))
        if is_touched and not self.has_schedule:
            # It is sure to pay, like one whose lower level is above the stock.
            levels = BarrierLevels(lower=2 * max(spot, market.spot))
            return Remainder(units=1.0, contract=self.changed(barrier=levels))
        return Remainder(units=1.0, contract=terms)

    def rescaled(self, growth: float) -> Remainder:
        return Remainder(units=1.0, contract=self.changed(barrier=self.barrier.divided_by(growth)))


class _TouchPayoff(MonitoredPayoff):
    is_per_unit = True

    terms: Touch

    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        inside = self.inside(paths)
        if self.terms.pays == "at_touch":
            return [self.paid_at_touch(paths, inside)]
        untouched = self.untouched(inside)
        paid = untouched if self.terms.pays == "if_untouched" else 1 - untouched
        return [paths.final_discount * paid]

    @property
    def knock_outs(self) -> Sequence[KnockOut]:
        return [KnockOut(self.triggers)] if self.count else []


class Touches(WithBarriers[Touch]):
    kind = "touch"
    once_touched = "so it has been touched"

    @property
    def scale(self) -> float:
        return 1.0

    def pays(self, payment: Payment) -> NDArray[np.bool_]:
        return np.array([each.pays == payment for each in self.contracts])

    def quoted(self, values: Floats, uncertainty: Floats) -> Quoted:
        most = np.where(self.pays("at_touch"), np.inf, self.legs.discounted_strike / self.strike)
        return super().quoted(values, uncertainty)._replace(price=np.clip(values, 0.0, most))
