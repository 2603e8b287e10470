"""From quotes to implied volatilities, leaving out those that have none."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.request import Quote
from ouvol.contracts.european import Europeans
from ouvol.market.black_scholes import implied_deviation, time_value
from ouvol.numerics.simd import Floats

# A time value closer than this share of the legs to one of its bounds is lost in rounding.
_RESOLUTION = 1e-12


class Screened(NamedTuple):
    volatility: float | None
    reason: str | None  # for leaving it out


def _fault(quote: Quote, price: float, intrinsic: float, bound: float) -> str | None:
    if quote.bid is not None and quote.ask is not None and quote.bid > quote.ask:
        return f"crossed: the bid {quote.bid:g} is above the ask {quote.ask:g}"
    for name in ("implied_volatility", "price", "bid"):
        if (value := getattr(quote, name)) is not None and value <= 0:
            return f"the {name} is {'zero' if value == 0 else 'negative'}"
    if quote.implied_volatility is None and price < intrinsic:
        return f"the price {price:g} is below the intrinsic value {intrinsic:g}"
    if quote.implied_volatility is None and price >= intrinsic + bound:
        return f"the price {price:g} is not below the no-arbitrage bound {intrinsic + bound:g}"
    return None


def screen(expiry: Europeans, quotes: Sequence[Quote]) -> list[Screened]:
    """For the quotes of one expiry."""
    if expiry.life == 0:
        return [Screened(None, "it expires at the valuation time")] * len(quotes)
    root = math.sqrt(expiry.life)
    stated = np.array([max(quote.implied_volatility or 0.0, 0.0) for quote in quotes])
    prices = np.array([q.price or 0.5 * ((q.bid or 0.0) + (q.ask or 0.0)) for q in quotes])
    intrinsic = expiry.intrinsic_value
    values = np.where(
        stated > 0, time_value(expiry.stock, expiry.cash, stated * root), prices - intrinsic
    )
    volatilities = np.where(
        stated > 0, stated, implied_deviation(expiry.stock, expiry.cash, values) / root
    )
    bounds = expiry.largest_time_value
    is_clear = np.minimum(values, bounds - values) > _RESOLUTION * np.sqrt(
        expiry.stock * expiry.cash
    )
    screened = []
    for i, quote in enumerate(quotes):
        if fault := _fault(quote, prices[i], intrinsic[i], bounds[i]):
            screened.append(Screened(None, fault))
        elif not is_clear[i]:
            reason = "its price is too close to a no-arbitrage bound to tell a volatility"
            screened.append(Screened(float(stated[i]) or None, reason))
        else:
            screened.append(
                Screened(float(volatilities[i]), None if quote.weight else "its weight is zero")
            )
    return screened


def vega(expiry: Europeans, volatility: Floats) -> Floats:
    deviation = volatility * math.sqrt(expiry.life)
    d1 = np.log(expiry.stock / expiry.cash) / deviation + 0.5 * deviation
    return expiry.stock * math.sqrt(expiry.life / (2 * math.pi)) * np.exp(-0.5 * d1 * d1)


class Smile(NamedTuple):
    """The quotes of one expiry that the fit uses."""

    expiry: Europeans
    volatility: Floats
    weight: Floats

    def volatility_at(self, deviations: float) -> float:
        """At so many standard deviations above the forward, or the nearest quote to that."""
        moneyness = np.log(self.expiry.cash / self.expiry.stock)
        order, typical = np.argsort(moneyness), np.median(self.volatility)
        place = deviations * typical * math.sqrt(self.expiry.life)
        return float(np.interp(place, moneyness[order], self.volatility[order]))
