"""Calls and puts that a barrier knocks out or in."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from ouvol.contracts.contract import Contract, Remainder
from ouvol.contracts.european import Option
from ouvol.contracts.exotic import Exotics
from ouvol.market.later import LaterMarket
from ouvol.numerics.simd import Floats
from ouvol.wire.answers import Notice
from ouvol.wire.values import ANY_CASE, Money, Value, number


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


class Barrier(Contract):
    """A European call or put with a barrier, watched continuously from now."""

    kind: Literal["barrier"]
    """The kind of contract."""
    barrier: BarrierLevels
    """The levels of the stock."""
    knock: Annotated[Literal["out", "in"], ANY_CASE] = "out"
    """`out` pays only if no barrier is touched, and `in` only if one is."""
    rebate: Annotated[float, number(ge=0, le=1e30)] = 0.0
    """In currency. A knock-out pays it at the touch, and a knock-in at the maturity if no barrier
    was touched."""

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        is_touched = self.barrier.is_touched_at(market.spot) or self.barrier.is_touched_at(spot)
        if not (is_touched or market.has_reached(self.maturity)):
            return Remainder(units=1.0, contract=self)
        if is_touched == (self.knock == "in"):
            return Option.like(self).after(market, spot)
        return Remainder(paid=self.rebate)

    def rescaled(self, growth: float) -> Remainder:
        terms = self.changed(
            strike=self.strike / growth,
            barrier=self.barrier.divided_by(growth),
            rebate=self.rebate / growth,
        )
        return Remainder(units=growth, contract=terms)


_Contract = TypeVar("_Contract", bound=Contract)


class WithBarriers(Exotics[_Contract]):
    """Contracts that have a `barrier`."""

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
