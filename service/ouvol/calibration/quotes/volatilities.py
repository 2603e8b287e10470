"""From quotes to implied volatilities, leaving out those that have none or are not wanted."""

from typing import NamedTuple

import numpy as np

from ouvol.calibration.quotes import black
from ouvol.calibration.quotes.table import BidAsk, Exclusions, Mask, QuoteTable
from ouvol.calibration.request import Filter
from ouvol.contracts.european import Europeans
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats

# A time value closer than this share of the forward to one of its bounds is lost in rounding.
ROUNDING = 1e-12
# The core of a chain, by which fits are judged: a week or more to run, and a delta of 5% or more.
CORE_LIFE, CORE_DELTA = 7 / 365 - ROUNDING, 0.05


def _is_clear_of_bounds(options: Europeans, time_values: Floats) -> Mask:
    size = np.sqrt(options.discounted_forward * options.discounted_strike)
    return np.minimum(time_values, options.largest_time_value - time_values) > ROUNDING * size


class ImpliedQuotes(NamedTuple):
    """Every quote as a European option, both in time value and in implied volatility."""

    options: Europeans
    time_values: BidAsk
    volatilities: BidAsk
    delta: Floats  # Black's, in size, of the out-of-the-money side

    @classmethod
    def of(cls, options: Europeans, table: QuoteTable) -> "ImpliedQuotes":
        values, volatilities = [], []
        for prices, stated in zip(table.prices, table.volatilities, strict=True):
            from_price, is_stated = prices - options.intrinsic_value, stated > 0
            value = np.where(is_stated, black.time_value_at(options, stated), from_price)
            values.append(value)
            volatilities.append(
                np.where(is_stated, stated, black.implied_volatility(options, value))
            )
        time_values, (bid, middle, ask) = BidAsk(*values), volatilities
        is_clear = _is_clear_of_bounds(options, time_values.middle)
        middle = np.where(is_clear, middle, table.volatilities.middle)
        delta = black.out_of_the_money_delta(options, middle)
        return cls(options, time_values, BidAsk(bid, middle, ask), delta)

    @property
    def is_out_of_the_money(self) -> Mask:
        return self.options.intrinsic_value == 0

    @property
    def is_core(self) -> Mask:
        is_long_enough = self.options.legs.life >= CORE_LIFE
        return self.is_out_of_the_money & is_long_enough & (self.delta >= CORE_DELTA)

    @property
    def half_spreads(self) -> Floats:
        """In volatility. A side that has none is as far off as the middle is from zero."""
        bid, middle, ask = self.volatilities
        return 0.5 * (np.where(np.isnan(ask), 2 * middle, ask) - np.nan_to_num(bid))


def within_bounds(exclusions: Exclusions, implied: ImpliedQuotes, table: QuoteTable) -> Exclusions:
    """Also without the quotes that tell no volatility, or have no weight."""
    options, price = implied.options, table.prices.middle
    lowest = options.intrinsic_value
    highest = lowest + options.largest_time_value
    too_close = "its price is too close to a no-arbitrage bound to tell a volatility"
    too_high = "the price {:g} is not below the no-arbitrage bound {:g}"
    return (
        exclusions.plus(
            price < lowest, "the price {:g} is below the intrinsic value {:g}", price, lowest
        )
        .plus(price >= highest, too_high, price, highest)
        .plus(~_is_clear_of_bounds(options, implied.time_values.middle), too_close)
        .plus(table.weight == 0, "its weight is zero")
    )


def within_filter(
    exclusions: Exclusions, implied: ImpliedQuotes, limits: Filter, market: Market
) -> Exclusions:
    """Also without the quotes that the request's `filter` leaves out."""
    life = implied.options.legs.life
    if limits.min_maturity is not None:
        shortest = market.years_to(limits.min_maturity, "filter.min_maturity")
        exclusions = exclusions.plus(life < shortest, "it expires before filter.min_maturity")
    if limits.max_maturity is not None:
        longest = market.years_to(limits.max_maturity, "filter.max_maturity")
        exclusions = exclusions.plus(life > longest, "it expires after filter.max_maturity")
    if limits.min_delta is not None:
        is_too_far = implied.delta < limits.min_delta
        exclusions = exclusions.plus(is_too_far, "its delta is below filter.min_delta")
    return exclusions
