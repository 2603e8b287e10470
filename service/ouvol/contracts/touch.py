"""Bets of 1 in cash on whether the stock touches a barrier."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from ouvol.contracts.barrier import BarrierLevels, WithBarriers
from ouvol.contracts.contract import Contract, Quoted, Remainder
from ouvol.market.later import LaterMarket
from ouvol.numerics.simd import Floats
from ouvol.wire.values import ANY_CASE

Payment = Literal["at_touch", "at_maturity", "if_untouched"]


class _WithoutStrike(Contract):
    type: ClassVar[Literal["call"]] = "call"  # type: ignore[misc]
    strike: ClassVar[float]  # type: ignore[misc]


class Touch(_WithoutStrike):
    """Pays 1 in cash if a barrier is touched, or if none is. It is watched continuously."""

    kind: Literal["touch"]
    """The kind of contract."""
    barrier: BarrierLevels
    """The levels of the stock."""
    pays: Annotated[Payment, ANY_CASE] = "at_touch"
    """`at_touch` and `at_maturity` say when a touch pays. `if_untouched` pays at the maturity."""

    @property  # type: ignore[misc]
    def strike(self) -> float:  # type: ignore[override]
        """What its result echoes as one: the lower level, or else the upper."""
        return self.barrier.lower or self.barrier.upper or 0.0

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        is_touched = self.barrier.is_touched_at(market.spot) or self.barrier.is_touched_at(spot)
        if market.has_reached(self.maturity) or (is_touched and self.pays != "at_maturity"):
            return Remainder(paid=float(is_touched != (self.pays == "if_untouched")))
        if is_touched:
            # It is sure to pay, like one whose lower level is above the stock.
            levels = BarrierLevels(lower=2 * max(spot, market.spot))
            return Remainder(units=1.0, contract=self.changed(barrier=levels))
        return Remainder(units=1.0, contract=self)

    def rescaled(self, growth: float) -> Remainder:
        return Remainder(units=1.0, contract=self.changed(barrier=self.barrier.divided_by(growth)))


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
