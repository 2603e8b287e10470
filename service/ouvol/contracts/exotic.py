"""The columns that every kind but the European starts from."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ouvol.contracts.contract import Book, Contract, Places, Quoted
from ouvol.contracts.european import Europeans
from ouvol.market.carry import Carry, carries_of
from ouvol.market.legs import Legs
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.errors import unpriceable

_Contract = TypeVar("_Contract", bound=Contract)


def bare_europeans(
    life: Floats,
    discounted_forward: Floats,
    discounted_strike: Floats,
    sign: Floats,
    rounding: Floats,
) -> Europeans:
    """Options in no market. With V the value and F the discounted forward, their delta is
    F dV/dF, their gamma is F^2 d2V/dF2, and their theta holds both legs."""
    ones, zeros = np.ones(len(life)), np.zeros(len(life))
    return Europeans(
        1.0,
        Legs(
            life, life, discounted_forward, discounted_strike, rounding, ones, zeros, zeros, zeros
        ),
        sign,
    )


@dataclasses.dataclass(frozen=True)
class Exotics(Book, Generic[_Contract]):
    """Unless a kind says otherwise, methods work out its prices and their Greeks directly."""

    market: Market
    contracts: Sequence[_Contract]
    places: Places
    europeans: Europeans  # of the same types, strikes and maturities

    @classmethod
    def read(cls, market: Market, contracts: Sequence[Any], places: Places) -> Self:
        return cls(market, contracts, places, Europeans.of(market, contracts, places))

    @property
    def spot(self) -> float:  # type: ignore[override]
        return self.market.spot

    @property
    def legs(self) -> Legs:  # type: ignore[override]
        return self.europeans.legs

    @property
    def life(self) -> float:
        return self.europeans.life

    @property
    def start(self) -> Floats:
        """In years from now: when the stock's moves begin to count."""
        return np.zeros(self.size)

    @property
    def dividend_share(self) -> Floats:
        """The share of the stock's forward at a later start that escrowed dividends make up."""
        return np.zeros(self.size)

    @property
    def strike(self) -> Floats:
        return np.array([contract.strike for contract in self.contracts])

    @functools.cached_property
    def carries(self) -> list[Carry]:
        return carries_of(self.market, self.contracts, self.legs.life)

    def take(self, positions: Integers) -> Self:
        """`positions` rise."""
        return dataclasses.replace(
            self,
            contracts=[self.contracts[i] for i in positions],
            places=Places([self.places.positions[i] for i in positions], self.places.among),
            europeans=self.europeans.take(positions),
        )

    def quoted(self, values: Floats, uncertainty: Floats) -> Quoted:
        if not np.isfinite(values + uncertainty).all():
            raise unpriceable(
                "model", "its numbers overflow in this method; check alpha, k and sigma"
            )
        return Quoted(values, np.full(self.size, np.nan))
