"""Calls and puts that pay 1 in cash."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ouvol.contracts import schedule
from ouvol.contracts.contract import Contract, Quoted, Remainder
from ouvol.contracts.exotic import Exotics
from ouvol.contracts.payoff import PathClaim, Payoff, StockPaths
from ouvol.market.later import LaterMarket
from ouvol.numerics.simd import Floats


class Digital(Contract):
    """Pays 1 in cash at its maturity if the call or put ends in the money."""

    kind: Literal["digital"]
    """The kind of contract."""

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        if market.has_reached(self.maturity):
            return Remainder(paid=float(self.intrinsic_value(spot) > 0))
        return Remainder(units=1.0, contract=self)

    def rescaled(self, growth: float) -> Remainder:
        return Remainder(units=1.0, contract=self.changed(strike=self.strike / growth))


@dataclasses.dataclass(frozen=True, eq=False)
class _DigitalPayoff(Payoff):
    sign: float
    strike: float

    def evaluate(self, paths: StockPaths) -> Sequence[Floats]:
        misses = paths.at_or_below if self.sign > 0 else paths.at_or_above
        return [paths.final_discount * (1 - misses(0, self.strike))]


class Digitals(Exotics[Digital]):
    kind = "digital"

    @property
    def scale(self) -> float:
        return 1.0

    @property
    def discount(self) -> Floats:
        return self.legs.discounted_strike / self.strike

    @functools.cached_property
    def claims(self) -> list[PathClaim]:
        expiries = schedule.rounded(self.legs.life)[:, None]
        return [
            PathClaim(_DigitalPayoff(expiry, each.sign, each.strike), carry, 1.0)
            for expiry, each, carry in zip(expiries, self.contracts, self.carries, strict=True)
        ]

    def quoted(self, values: Floats, uncertainty: Floats) -> Quoted:
        quoted = super().quoted(values, uncertainty)
        return quoted._replace(price=np.clip(values, 0.0, self.discount))
