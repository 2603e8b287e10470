"""From quotes to implied volatilities, leaving out those that have none or are not wanted."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ouvol.calibration.request import Filter
from ouvol.calibration.table import Mask, Reasons, Sides, Table
from ouvol.contracts.european import Europeans
from ouvol.market.black_scholes import implied_deviation, time_value
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats

# A time value closer than this share of the legs to one of its bounds is lost in rounding.
_RESOLUTION = 1e-12
CORE_LIFE, CORE_DELTA = 7 / 365 - 1e-12, 0.05


def _d1(options: Europeans, volatility: Floats) -> Floats:
    deviation = np.maximum(volatility * np.sqrt(options.legs.life), 1e-100)
    return (
        np.log(options.discounted_forward / options.discounted_strike) / deviation + 0.5 * deviation
    )


def vega(options: Europeans, volatility: Floats) -> Floats:
    density = np.exp(-0.5 * _d1(options, volatility) ** 2)
    return options.discounted_forward * np.sqrt(options.legs.life / (2 * np.pi)) * density


def value_at(options: Europeans, volatility: Floats) -> Floats:
    """The time value; NaN for NaN."""
    deviation = np.fmax(volatility, 0.0) * np.sqrt(options.legs.life)
    return np.where(
        np.isnan(volatility),
        np.nan,
        time_value(options.discounted_forward, options.discounted_strike, deviation),
    )


def volatility_at(options: Europeans, value: Floats) -> Floats:
    deviation = implied_deviation(options.discounted_forward, options.discounted_strike, value)
    return deviation / np.sqrt(np.maximum(options.legs.life, 1e-300))


class Observed(NamedTuple):
    """Every quote, both as time values and as volatilities."""

    options: Europeans
    values: Sides
    volatilities: Sides
    delta: Floats  # Black's, in size, of the out-of-the-money side

    @classmethod
    def of(cls, options: Europeans, table: Table, reasons: Reasons) -> "Observed":
        intrinsic, bound, price = (
            options.intrinsic_value,
            options.largest_time_value,
            table.prices.middle,
        )
        reasons.add(
            price < intrinsic, "the price {:g} is below the intrinsic value {:g}", price, intrinsic
        )
        too_high = "the price {:g} is not below the no-arbitrage bound {:g}"
        reasons.add(price >= intrinsic + bound, too_high, price, intrinsic + bound)
        values, volatilities = [], []
        for prices, stated in zip(table.prices, table.volatilities, strict=True):
            is_stated = stated > 0
            values.append(np.where(is_stated, value_at(options, stated), prices - intrinsic))
            volatilities.append(np.where(is_stated, stated, volatility_at(options, values[-1])))
        middle = Sides(*values).middle
        is_clear = np.minimum(middle, bound - middle) > _RESOLUTION * np.sqrt(
            options.discounted_forward * options.discounted_strike
        )
        reasons.add(
            ~is_clear, "its price is too close to a no-arbitrage bound to tell a volatility"
        )
        sides = Sides(*volatilities)
        sides.middle[~is_clear & np.isnan(table.volatilities.middle)] = np.nan
        reasons.add(table.weight == 0, "its weight is zero")
        delta = ndtr(options.out_of_the_money_sign * _d1(options, sides.middle))
        return cls(options, Sides(*values), sides, delta)

    @property
    def is_out_of_the_money(self) -> Mask:
        return self.options.intrinsic_value == 0

    @property
    def is_core(self) -> Mask:
        is_long_enough = self.options.legs.life >= CORE_LIFE
        return self.is_out_of_the_money & is_long_enough & (self.delta >= CORE_DELTA)

    def apply(self, limits: Filter, market: Market, reasons: Reasons) -> None:
        life = self.options.legs.life
        if limits.min_maturity is not None:
            least = market.years_to(limits.min_maturity, "filter.min_maturity")
            reasons.add(life < least, "it expires before filter.min_maturity")
        if limits.max_maturity is not None:
            most = market.years_to(limits.max_maturity, "filter.max_maturity")
            reasons.add(life > most, "it expires after filter.max_maturity")
        if limits.min_delta is not None:
            reasons.add(self.delta < limits.min_delta, "its delta is below filter.min_delta")
