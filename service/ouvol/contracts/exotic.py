"""The columns that every kind but the European starts from."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ouvol.contracts.contract import Book, Contract, Places, Quoted
from ouvol.contracts.european import Europeans
from ouvol.market.legs import Legs
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.errors import unpriceable

_Contract = TypeVar("_Contract", bound=Contract)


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
    def strike(self) -> Floats:
        return np.array([contract.strike for contract in self.contracts])

    def take(self, positions: Integers) -> Self:
        """`positions` rise."""
        return dataclasses.replace(
            self,
            contracts=[self.contracts[i] for i in positions],
            places=Places([self.places.positions[i] for i in positions]),
            europeans=self.europeans.take(positions),
        )

    def quoted(self, values: Floats, doubt: Floats) -> Quoted:
        if not np.isfinite(values + doubt).all():
            raise unpriceable(
                "model", "its numbers overflow in this method; check alpha, k and sigma"
            )
        return Quoted(values, np.full(self.size, np.nan))
