"""The market as functions of time: the discount and the forward for any life."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ouvol.market.dividends import Dividends, Escrow
from ouvol.market.later import LaterMarket
from ouvol.market.market import CurvePoint, Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.errors import invalid

# In years. A shorter life is the rounding of a difference of two times.
SHORTEST_LIFE = 1e-15


class _ZeroRates(NamedTuple):
    """Rates whose product with time is linear between knots, from 0 today and beyond the last."""

    times: Floats
    rates: Floats

    def segment(self, life: Floats) -> Integers:
        """The knot that ends each life's segment."""
        return np.minimum(np.searchsorted(self.times, life), len(self.times) - 1)

    def at(self, life: Floats) -> Floats:
        end = self.segment(life)
        start = np.maximum(end - 1, 0)
        early, late = self.times[start], self.times[end]
        # As a correction to the end's rate, so that knots and flat stretches come out exactly.
        weight = np.divide(
            early * (late - life), life * (late - early), out=np.zeros(len(life)), where=end > 0
        )
        return self.rates[end] + weight * (self.rates[start] - self.rates[end])


def _points_to_come(market: Market) -> list[tuple[float, CurvePoint]]:
    points: list[tuple[float, CurvePoint]] = []
    for i, point in enumerate(market.curve or ()):
        field = f"market.curve[{i}].maturity"
        life = market.years_to(point.maturity, field)
        if points and life <= points[-1][0]:
            raise invalid(
                field,
                f"is {point.maturity}, but must be after the point before it, at "
                f"{points[-1][1].maturity}; give the points in order, each maturity once",
            )
        points.append((life, point))
    return [(life, point) for life, point in points if life >= SHORTEST_LIFE]


def _dividends_to_come(market: Market, rate: Callable[[Floats], Floats]) -> Dividends:
    paid = sorted(
        (market.years_to(dividend.time, f"market.dividends[{i}].time"), dividend.amount)
        for i, dividend in enumerate(market.dividends or ())
    )
    rows = [(life, amount) for life, amount in paid if life >= 0 and amount > 0]
    times, amounts = np.array(rows).reshape(-1, 2).T.copy()
    return Dividends(times, amounts, rate(times))


class Curve:
    """A market's flat rates, curve and dividends together. Lives are arrays, in years from now."""

    def __init__(self, market: Market) -> None:
        self._elapsed = self._paid_log_share = 0.0
        if isinstance(market, LaterMarket):
            self._read(market.today)
            self._advance(market)
        else:
            self._read(market)

    def _read(self, market: Market) -> None:
        self._spot, self._yield = market.spot, market.dividend_yield
        points = _points_to_come(market)
        self.points = np.array([life for life, _ in points])
        rows = [(life, point.forward, point.discount) for life, point in points]
        # What is absent becomes NaN. A flat market is one point that states nothing.
        times, forwards, discounts = np.array(rows or [(1, None, None)], dtype=float).T
        rates = np.where(np.isnan(discounts), market.rate, -np.log(discounts) / times)
        self._rates = _ZeroRates(times, rates)
        self.dividends = _dividends_to_come(market, self.rate)
        is_stated = ~np.isnan(forwards)
        self._segment_is_stated = is_stated | np.append(False, is_stated[:-1])
        with np.errstate(all="ignore"):  # NaN where the dividends leave nothing of the stock
            left = np.log(1 - self.escrow(times).value / self._spot)
            stated = np.log(np.maximum(forwards / self._spot, 1e-300))
            carries = np.where(is_stated, stated / times, rates - self._yield + left / times)
        self._carries = _ZeroRates(times, carries)

    def _advance(self, later: LaterMarket) -> None:
        """Each date keeps its rates, but a stated forward is no longer net of dividends paid."""
        self._elapsed = later.elapsed
        self.points = np.array([life for life, _ in _points_to_come(later)])
        to_come = _dividends_to_come(later, self.rate)
        if paid := len(self.dividends.times) - len(to_come.times):
            worth = self.escrow(self.dividends.times[paid - 1 : paid]).value
            with np.errstate(all="ignore"):  # NaN where they left nothing of the stock
                self._paid_log_share = np.log(1 - worth / self._spot).item()
        self.dividends = to_come

    def discount(self, life: Floats) -> Floats:
        return np.exp(-self.rate(life) * life)

    def forward(self, life: Floats) -> Floats:
        is_stated = self.states_forward(life)
        net_spot = np.where(is_stated, self._spot, self._spot - self.escrow(life).value)
        carry = np.where(is_stated, self.stated_carry(life), self.rate(life) - self._yield)
        return net_spot * np.exp(carry * life)

    def rate(self, life: Floats) -> Floats:
        """The zero rate."""
        return self._rates.at(life + self._elapsed)

    def escrow(self, life: Floats) -> Escrow:
        """Of the dividends up to each life, whether or not a stated forward includes them."""
        return self.dividends.escrow(life, np.full(len(life), self._yield))

    def states_forward(self, life: Floats) -> NDArray[np.bool_]:
        """Whether a point next to each life has a forward, which then includes the dividends."""
        return self._segment_is_stated[self._rates.segment(life + self._elapsed)]

    def stated_carry(self, life: Floats) -> Floats:
        """log(forward / spot) / life, where the curve `states_forward`."""
        from_today = life + self._elapsed
        with np.errstate(invalid="ignore"):
            carry = self._carries.at(from_today)
        return carry - self._paid_log_share / from_today if self._paid_log_share else carry
