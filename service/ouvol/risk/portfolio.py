"""A request's positions: the shares, and the contracts sorted by kind."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ouvol.contracts.catalogue import Group, by_kind
from ouvol.contracts.contract import Book, Contract, Places
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats
from ouvol.risk.request import Holding, StockPosition

AMONG = "positions[{}]"


class Portfolio(NamedTuple):
    market: Market
    units: Floats  # each position's quantity x multiplier
    stocks: list[int]  # the positions that are stock
    contracts: dict[int, Contract]  # the others, by position
    books: list[tuple[Group, Book]]

    @classmethod
    def of(cls, market: Market, positions: Sequence[Holding]) -> "Portfolio":
        """Refuses what no method can price."""
        units = np.array([each.quantity * each.multiplier for each in positions])
        stocks, contracts, books = [], {}, []
        for position, each in enumerate(positions):
            if type(each) is StockPosition:
                stocks.append(position)
            else:
                contracts[position] = cast(Contract, each)
        held = list(contracts)
        for kind, some, among_contracts in by_kind(list(contracts.values())):
            places = Places([held[i] for i in among_contracts.positions], AMONG)
            books.append((Group(kind, some, places), kind.read(market, some, places)))
        return cls(market, units, stocks, contracts, books)

    @property
    def shares(self) -> float:
        return float(self.units[self.stocks].sum())

    @property
    def life(self) -> float:
        """The longest, in years."""
        return max((book.life for _, book in self.books), default=0.0)
