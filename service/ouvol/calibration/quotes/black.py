"""Black's formula for a book of Europeans, between volatility and time value.

With F and K the discounted forward and strike, and s = volatility x sqrt(life),

    call = F N(d1) - K N(d1 - s),    d1 = log(F / K) / s + s / 2        (Black, 1976)

The time value is the price of the out-of-the-money side.
"""

import numpy as np
from scipy.special import ndtr

from ouvol.contracts.european import Europeans
from ouvol.contracts.exotic import bare_europeans
from ouvol.market.black_scholes import implied_deviation, time_value
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats


def at_the_forward(lives: Floats) -> Europeans:
    """Calls whose discounted forward and strike are 1."""
    ones = np.ones(len(lives))
    return bare_europeans(lives, ones, ones, ones, np.zeros(len(lives)))


def log_moneyness(options: Europeans) -> Floats:
    """log(strike / forward)"""
    return np.log(options.discounted_strike / options.discounted_forward)


def _d1(options: Europeans, volatility: Floats) -> Floats:
    deviation = np.maximum(volatility * np.sqrt(options.legs.life), TINY)
    return 0.5 * deviation - log_moneyness(options) / deviation


def out_of_the_money_delta(options: Europeans, volatility: Floats) -> Floats:
    """Its size, on the forward."""
    return ndtr(options.out_of_the_money_sign * _d1(options, volatility))


def vega(options: Europeans, volatility: Floats) -> Floats:
    density = np.exp(-0.5 * _d1(options, volatility) ** 2)
    return options.discounted_forward * np.sqrt(options.legs.life / (2 * np.pi)) * density


def time_value_at(options: Europeans, volatility: Floats) -> Floats:
    """NaN for NaN."""
    deviation = np.fmax(volatility, 0.0) * np.sqrt(options.legs.life)
    values = time_value(options.discounted_forward, options.discounted_strike, deviation)
    return np.where(np.isnan(volatility), np.nan, values)


def implied_volatility(options: Europeans, time_values: Floats) -> Floats:
    """NaN where no volatility gives the time value."""
    deviation = implied_deviation(
        options.discounted_forward, options.discounted_strike, time_values
    )
    return deviation / np.sqrt(np.maximum(options.legs.life, TINY))
