"""Each expiry's forward and discount, and the market whose curve yields them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.quotes.table import FIELD, QuoteTable
from ouvol.calibration.quotes.volatilities import ROUNDING
from ouvol.calibration.request import Quote
from ouvol.contracts.contract import Places
from ouvol.contracts.european import Europeans
from ouvol.market.curve import Curve
from ouvol.market.legs import SMALLEST_AMOUNT, legs_of
from ouvol.market.market import CurvePoint, Market
from ouvol.wire.moments import Moment, later

# Two lives within this ratio are too close for the slope between them to be more than noise.
_CLOSE = 0.8
# Per year. A steeper slope belongs to a dividend or a squeeze, and does not go on.
_LARGEST_CARRY = 0.3


class ExpiryForward(NamedTuple):
    life: float
    maturity: Moment  # as a quote gave it
    forward: float
    discount: float


def as_europeans(market: Market, quotes: Sequence[Quote], table: QuoteTable) -> Europeans:
    """An entry for every quote. One that has expired stands as expiring now."""
    firsts = table.groups.first_quotes.tolist()
    live, expired = {"strike": 1.0}, {"strike": 1.0, "maturity": market.valuation_time}
    units = [quotes[i].model_copy(update=live if table.is_live[i] else expired) for i in firsts]
    legs = legs_of(market, units, Places(firsts, FIELD)).take(table.groups.group_of_quote)
    legs = legs._replace(discounted_strike=table.strike * legs.discounted_strike)
    return Europeans(market.spot, legs, table.sign)


def expiry_forwards(
    options: Europeans, quotes: Sequence[Quote], table: QuoteTable
) -> list[ExpiryForward]:
    """For each expiry to come. Where its quotes have rates of their own, the median counts."""
    discounts = options.discounted_strike / table.strike
    forwards = options.discounted_forward / discounts
    order = np.lexsort((table.strike, forwards, table.life))
    lives, starts, counts = np.unique(table.life[order], return_index=True, return_counts=True)
    medians, is_live = order[starts + counts // 2].tolist(), table.is_live
    return [
        ExpiryForward(life, quotes[i].maturity, forwards.item(i), discounts.item(i))
        for life, i in zip(lives.tolist(), medians, strict=True)
        if is_live[i]
    ]


def curve_by_life(market: Market) -> dict[float, CurvePoint]:
    return {market.years_to(point.maturity, "market.curve"): point for point in market.curve or ()}


def with_curve_points(market: Market, expiries: Sequence[ExpiryForward]) -> Market:
    """The market's own curve keeps its points at other lives."""
    curve = curve_by_life(market) | {
        life: CurvePoint.model_construct(maturity=maturity, forward=forward, discount=discount)
        for life, maturity, forward, discount in expiries
    }
    return market.model_copy(update={"curve": [curve[life] for life in sorted(curve)]})


def pricing_market(market: Market, expiries: list[ExpiryForward]) -> Market:
    """One that gives each expiry its forward and discount, whatever rates its quotes had."""
    lives, curve = np.array([expiry.life for expiry in expiries]), Curve(market)
    wanted = np.array([(expiry.forward, expiry.discount) for expiry in expiries]).T
    if not np.allclose(
        wanted, [curve.forward(lives), curve.discount(lives)], rtol=ROUNDING, atol=0
    ):
        market = with_curve_points(market, expiries)
    points = list(curve_by_life(market))
    if len(points) < 2 or points[-1] != lives[-1] or points[-2] < _CLOSE * points[-1]:
        return market
    return with_curve_points(market, [_continuation(market, expiries[-1])])


def _continuation(market: Market, last: ExpiryForward) -> ExpiryForward:
    """A curve's last slope goes on for ever, and between close expiries that slope is noise. So
    one more point carries on the slope of the whole second half of the curve."""
    maturity, curve = later(last.maturity), Curve(market)
    life, ends = market.years_to(maturity, "quotes"), last.life * np.array([0.5, 1.0])
    halves_on = (life - last.life) / (0.5 * last.life)

    def continued(halfway: float, end: float) -> float:
        growth = np.clip(halves_on * np.log(end / halfway), -_LARGEST_CARRY, _LARGEST_CARRY)
        return float(np.clip(end * np.exp(growth), SMALLEST_AMOUNT, 0.5 / SMALLEST_AMOUNT))

    forward, discount = continued(*curve.forward(ends)), continued(*curve.discount(ends))
    return ExpiryForward(life, maturity, forward, discount)
