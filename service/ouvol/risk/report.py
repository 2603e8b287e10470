"""From the figures of one unit of each position to those of the book."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ouvol.contracts.greeks import D_Y0, DELTA, GAMMA, GREEKS, RHO, THETA
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.pricing.results import nullable
from ouvol.risk.portfolio import Portfolio
from ouvol.risk.pricer import BookPrices
from ouvol.risk.request import Holding
from ouvol.risk.response import PositionRisk, RiskGreeks

_ECHOED = tuple(map(attrgetter, ("id", "kind", "quantity", "multiplier")))


def or_null(figure: float) -> float | None:
    return float(figure) + 0.0 if math.isfinite(figure) else None


class Holdings(NamedTuple):
    """Columns by position. All but the prices are as held. NaN marks what is undefined."""

    prices: Floats
    values: Floats
    errors: Floats
    greeks: Floats  # [field of RiskGreeks, position]
    vegas: Floats  # [pillar, position]

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        dynamics: Dynamics,
        priced: Sequence[BookPrices],
        vegas: Sequence[Floats],
        pillars: int,
    ) -> "Holdings":
        """`priced` and `vegas` are for each of the portfolio's books."""
        units, spot = portfolio.units, portfolio.market.spot
        prices, errors = np.full(len(units), spot), np.zeros(len(units))
        table, by_pillar = np.zeros((len(GREEKS), len(units))), np.zeros((pillars, len(units)))
        table[DELTA, portfolio.stocks] = 1.0
        for (group, book), some, some_vegas in zip(portfolio.books, priced, vegas, strict=True):
            at = np.array(group.places.positions)
            prices[at], errors[at] = some.prices, some.errors
            table[:, at] = book.greeks(np.asarray(some.outcome.estimate.greeks), some.prices)
            by_pillar[: len(some_vegas), at] = some_vegas
        with np.errstate(all="ignore"):
            skew = np.where(table[D_Y0] == 0, 0.0, table[D_Y0] * _y_per_spot(dynamics, spot))
            rows = [*table[[DELTA, GAMMA, THETA, RHO]], table[DELTA] + skew, by_pillar.sum(axis=0)]
            # A position of nothing has no risk, even where one unit's is undefined. And adding
            # zero turns -0.0 into 0.0.
            greeks, by_pillar = (
                np.where(units == 0, 0.0, units * each) + 0.0
                for each in (np.array(rows), by_pillar)
            )
        return cls(prices, units * prices + 0.0, np.abs(units) * errors, greeks, by_pillar)

    @property
    def total_greeks(self) -> RiskGreeks:
        return RiskGreeks(*map(or_null, self.greeks.sum(axis=1)))

    def rows(self, positions: Sequence[Holding]) -> list[PositionRisk]:
        count = len(positions)
        return list(
            map(
                PositionRisk,
                *(map(field, positions) for field in _ECHOED),
                self.prices.tolist(),
                self.values.tolist(),
                nullable(self.errors, count),
                map(RiskGreeks, *(nullable(column, count) for column in self.greeks)),
            )
        )


def _y_per_spot(dynamics: Dynamics, spot: float) -> float:
    """The slope of the regression of dY on dS. NaN if the stock has no volatility now."""
    now = dynamics.spans[0]
    covariance = now.correlation * now.k
    volatility = now.level * dynamics.formula.volatility_at(dynamics.y0)
    if not covariance:
        return 0.0
    return covariance / (volatility * spot) if volatility * spot else math.nan
