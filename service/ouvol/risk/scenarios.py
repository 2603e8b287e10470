"""The book's value at several spots, under one model and on one day.

A price is homogeneous in the spot, the strike, the barriers and the dividends. So a contract at
another spot is a multiple of one at today's spot with other terms, and all spots go to the method
in one order, where they share a transform or a grid. Only escrowed dividends, which stay as they
are when the spot moves, need an order for each spot.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from ouvol.contracts.catalogue import by_kind
from ouvol.contracts.contract import Book, Contract, Places
from ouvol.contracts.european import Europeans
from ouvol.market.curve import Curve
from ouvol.market.later import LaterMarket
from ouvol.market.market import Market
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats, Integers
from ouvol.risk.portfolio import AMONG, Portfolio
from ouvol.risk.pricer import Pricer, Pricing
from ouvol.runtime.job import Job
from ouvol.wire.errors import invalid

# Contracts in one order, which bound its memory to about 100 MB: Europeans, and other kinds.
_MOST_EUROPEANS, _MOST_OTHERS = 250_000, 50_000
# Where a larger order would save no work, its columns are kept small enough to stay in the cache.
_CACHED_EUROPEANS = 25_000
# Restating one contract for one spot, in path-steps: a European, and another kind.
_EUROPEAN_COST, _OTHER_COST = 1e2, 1e4
# In years. A European with less than this left may have expired but for rounding.
_CLEAR_OF_EXPIRY = 1e-9


class Revalued(NamedTuple):
    values: Floats  # by spot
    errors: Floats
    worst_miss: float  # the largest error of a price, over its tolerance


class _Part(NamedTuple):
    """Live contracts of one kind. Each counts `units` times towards the value at one spot."""

    book: Book
    units: Floats
    spots: Integers


class _Paid(NamedTuple):
    amount: float
    spot: int


class _Live(NamedTuple):
    contract: Contract
    units: float
    spot: int
    position: int


def require_scenarios(portfolio: Portfolio, moves: Sequence[float]) -> None:
    """Refuses a contract that cannot say what becomes of it, and a spot below the dividends."""
    market = portfolio.market
    for group, book in portfolio.books:
        kind = type(group.contracts[0])
        if kind.after is Contract.after or kind.rescaled is Contract.rescaled:
            raise invalid(
                f"{group.places.format(0)}.kind",
                f"is {group.description}, which has no scenarios; "
                "leave out `scenarios`, or this position",
            )
        if not (1 + market.spot * min(moves) * book.legs.discounted_forward_by_spot > 0).all():
            raise invalid(
                f"scenarios.spot[{moves.index(min(moves))}]",
                f"is {min(moves):g}, which leaves the stock worth less than its escrowed "
                "dividends; set market.dividend_model to proportional, or move it less",
            )


def restating_cost(portfolio: Portfolio, spots: int) -> float:
    return spots * sum(
        book.size * (_EUROPEAN_COST if isinstance(book, Europeans) else _OTHER_COST)
        for _, book in portfolio.books
    )


class Revaluation(NamedTuple):
    """A task."""

    portfolio: Portfolio
    pricer: Pricer
    dynamics: Dynamics  # from today
    elapsed: float  # in years
    growths: Floats  # each spot over today's
    cost: float = 0.0
    is_composite: bool = True

    def run(self, job: Job) -> Revalued:
        count = len(self.growths)
        values, errors, worst_miss = self._stock_values(), np.zeros(count), 0.0
        for part in self._parts():
            job.check()
            if isinstance(part, _Paid):
                values[part.spot] += part.amount
                continue
            prices, bounds, outcome = self._pricing(part).run(job)
            worst_miss = max(worst_miss, outcome.worst_miss)
            values += np.bincount(part.spots, part.units * prices, count)
            errors += np.bincount(part.spots, np.abs(part.units) * bounds, count)
        return Revalued(values, errors, worst_miss)

    def planned_cost(self, most: float) -> float:
        """Of its pricing. The count stops once it is over `most`."""
        cost = 0.0
        for part in self._parts():
            if isinstance(part, _Part) and (cost := cost + self._pricing(part).cost) > most:
                break
        return cost

    def _pricing(self, part: _Part) -> Pricing:
        return self.pricer.pricing(self.dynamics.after(self.elapsed), part.book)

    def _later(self, today: Market) -> LaterMarket:
        return LaterMarket.of(today, self.elapsed, self.dynamics.mean_variance_at_y0)

    def _stock_values(self) -> Floats:
        """With the cash dividends paid meanwhile."""
        market = self.portfolio.market
        today, later = (Curve(each).dividends.amounts for each in (market, self._later(market)))
        paid = today[: len(today) - len(later)].sum()
        moves = self.growths if market.has_proportional_dividends else 1.0
        return np.asarray(self.portfolio.shares * (market.spot * self.growths + moves * paid))

    def _parts(self) -> Iterator[_Part | _Paid]:
        later, others = self._later(self.portfolio.market), list[int]()
        for group, book in self.portfolio.books:
            positions, is_plain = np.array(group.places.positions), np.zeros(book.size, bool)
            if isinstance(book, Europeans):
                is_plain = book.legs.life > self.elapsed + _CLEAR_OF_EXPIRY
                if len(plain := np.flatnonzero(is_plain)):
                    yield from self._european_parts(later, book.take(plain), positions[plain])
            others += positions[~is_plain].tolist()
        if others:
            yield from self._other_parts(later, others)

    def _european_parts(
        self, later: LaterMarket, options: Europeans, positions: Integers
    ) -> Iterator[_Part]:
        """A fast path, by columns, for those that stay alive."""
        if self.elapsed:
            places = Places(positions.tolist(), AMONG)
            contracts = [self.portfolio.contracts[i] for i in places.positions]
            options = Europeans.read(later, contracts, places)
        shares_a_transform = self.dynamics.has_random_volatility or self.dynamics.jumps
        most = _MOST_EUROPEANS if shares_a_transform else _CACHED_EUROPEANS
        units, step = self.portfolio.units[positions], max(most // len(positions), 1)
        for first in range(0, len(self.growths), step):
            growths = self.growths[first : first + step]
            spots = np.repeat(first + np.arange(len(growths)), len(positions))
            yield _Part(options.at_spots(growths), np.tile(units, len(growths)), spots)

    def _other_parts(self, later: LaterMarket, positions: list[int]) -> Iterator[_Part | _Paid]:
        today, live = self.portfolio.market, list[_Live]()
        has_escrow = not today.has_proportional_dividends and len(Curve(later).dividends.times)
        for spot, growth in enumerate(self.growths.tolist()):
            amount = 0.0
            for position, held in zip(
                positions, self.portfolio.units[positions].tolist(), strict=True
            ):
                left = self.portfolio.contracts[position].after(later, growth * today.spot)
                amount += held * left.paid
                if left.contract is not None:
                    _, units, contract = left.contract.rescaled(growth)
                    live.append(
                        _Live(cast(Contract, contract), held * left.units * units, spot, position)
                    )
            yield _Paid(amount, spot)
            is_full = len(live) + len(positions) > _MOST_OTHERS
            if has_escrow or is_full or spot == len(self.growths) - 1:
                market = self._later(_dividends_over(today, growth)) if has_escrow else later
                yield from _by_kind(market, live)
                live = []


def _dividends_over(market: Market, growth: float) -> Market:
    """Escrowed dividends at another spot, in terms of today's."""
    dividends = [
        each.model_copy(update={"amount": each.amount / growth}) for each in market.dividends or ()
    ]
    return market.model_copy(update={"dividends": dividends})


def _by_kind(market: Market, live: Sequence[_Live]) -> Iterator[_Part]:
    for group in by_kind([each.contract for each in live]):
        _, units, spots, positions = zip(*(live[i] for i in group.places.positions), strict=True)
        book = group.book.read(market, group.contracts, Places(positions, AMONG))
        yield _Part(book, np.array(units), np.array(spots))
