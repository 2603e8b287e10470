"""Swaps on the mean variance from now to a maturity, and on its square root."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import field_validator

from ouvol.contracts.contract import Contract, Places, Quoted, Remainder
from ouvol.contracts.european import Europeans
from ouvol.contracts.exotic import Exotics
from ouvol.contracts.greeks import RHO, THETA
from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.wire.answers import Notice
from ouvol.wire.values import NonNegative

# A volatility above 300% was probably meant in percent.
_SUSPECT_STRIKE = 3.0
# Relative, of forming the payoff: about two epsilons.
_ROUNDING = 4e-16


class _Swap(Contract):
    power: ClassVar[int]  # of volatility in the payoff
    strike: NonNegative
    """Strike, as a volatility: annual decimal. 0.2 is 20%."""

    @field_validator("type")
    @classmethod
    def _is_long(cls, side: str) -> str:
        if side == "put":
            raise ValueError("is put, but a swap has none; leave it out, and negate for the seller")
        return side

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        """Its book then adds the variance realised, and averages over the time that is left."""
        life = market.today.years_to(self.maturity, "")
        if market.has_reached(self.maturity):
            volatility = math.sqrt(market.mean_variance(life))
            return Remainder(paid=volatility**self.power - self.strike**self.power)
        root = math.sqrt(1 - market.elapsed / life) if market.elapsed else 1.0
        return Remainder(units=root**self.power, contract=self.changed(strike=self.strike / root))

    def rescaled(self, growth: float) -> Remainder:
        return Remainder(units=1.0, contract=self)


class VarianceSwap(_Swap):
    """Pays the variance from now to its maturity, less `strike`^2. That is the integral of
    (level x sigma)^2, plus the square of each jump in log S, over the time."""

    power = 2
    kind: Literal["variance_swap"]
    """The kind of contract."""


class VolatilitySwap(_Swap):
    """Pays the root of a variance swap's variance from now to its maturity, less `strike`."""

    power = 1
    kind: Literal["volatility_swap"]
    """The kind of contract."""


class Swaps(Exotics[_Swap]):
    """Methods work out the expectation of the floating leg, and its Greeks, with no discount."""

    @classmethod
    def read(cls, market: Market, contracts: Sequence[Any], places: Places) -> Self:
        units = [contract.model_copy(update={"strike": 1.0}) for contract in contracts]
        return cls(market, contracts, places, Europeans.of(market, units, places))

    @property
    def power(self) -> int:
        return self.contracts[0].power

    @property
    def realised_variance(self) -> float:
        """Its integral so far, which is added to that over each life. Only a scenario has any."""
        market = self.market
        return (
            market.mean_variance(market.elapsed) * market.elapsed
            if isinstance(market, LaterMarket)
            else 0.0
        )

    @property
    def scale(self) -> float:
        return 1.0

    @property
    def discount(self) -> Floats:
        return self.legs.discounted_strike

    def price_errors(self, values: Floats, errors: Floats) -> Floats:
        """The prices' error bounds, from the floating legs' values and error bounds."""
        rounding = (self.legs.relative_rounding + _ROUNDING) * (values + self.strike**self.power)
        return self.discount * (errors + rounding)

    def quoted(self, values: Floats, uncertainty: Floats) -> Quoted:
        return super().quoted(self.discount * (values - self.strike**self.power), uncertainty)

    def fair_strikes(self, values: Floats) -> Floats:
        return np.asarray(values ** (1 / self.power))

    def greeks(self, table: Floats, prices: Floats) -> Floats:
        table = table * self.discount
        table[RHO] = -self.legs.life * prices
        table[THETA] += self.legs.discounted_strike_by_time * prices
        return table

    def notices(self) -> list[Notice]:
        if not (high := np.flatnonzero(self.strike > _SUSPECT_STRIKE).tolist()):
            return []
        strike = self.contracts[high[0]].strike
        message = (
            f"{self.places.name(high, '.strike')}: a swap's strike is a volatility, so {strike:g} "
            f"means {100 * strike:g}% a year; for {strike:g}%, that would be {strike / 100:g}"
        )
        return [Notice(code="looks_like_percentage", message=message)]


class VarianceSwaps(Swaps):
    kind = "variance_swap"


class VolatilitySwaps(Swaps):
    kind = "volatility_swap"
