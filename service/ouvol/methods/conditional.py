"""The Black-Scholes price given a path of Y (Romano and Touzi, 1997).

With I the integral of sigma^2 and J that of sigma dZ, the stock is scaled by the forward factor
exp(correlation J - correlation^2 I / 2), and the variance left is (1 - correlation^2) I.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ouvol.model.market import Expiry
from ouvol.model.numerics.elementary import exp, normal_cdf_and_density
from ouvol.model.numerics.jit import kernel
from ouvol.model.numerics.simd import WIDTH, Floats, load, store, where

# Rows of the samples.
VALUE, D1, D2 = range(3)
# The time that one option on one path takes, in path-steps.
VALUATION_COST = 4
_SAMPLES_AT_ONCE = 2**16


class Paths(NamedTuple):
    """All that a price needs of Y's paths. Lengths are whole vectors."""

    log_factor: Floats
    variance: Floats


def forward_hedge(expiry: Expiry, mean_variance: float, put_only: bool) -> Floats:
    """How much of (forward factor - 1), whose mean is zero, to take off each option's samples.

    The Black-Scholes delta removes most of the factor's noise, and joins the calls above the
    forward to the puts below it without a seam. With `put_only` every sample is a put's.
    """
    is_call = expiry.cash >= expiry.stock
    if put_only:
        return np.where(is_call, expiry.stock, 0.0)
    deviation = max(math.sqrt(mean_variance), 1e-150)
    d1 = np.log(expiry.stock / expiry.cash) / deviation + 0.5 * deviation
    return expiry.stock * np.where(is_call, ndtr(d1), -ndtr(-d1))


@kernel
def _value(paths: Paths, stock: Floats, cash: Floats, hedge: Floats, out: Floats) -> None:
    for option in range(len(out)):
        side = 1.0 if cash[option] >= stock[option] else -1.0
        moneyness = math.log(stock[option] / cash[option])
        rows = out[option]
        for i in range(0, len(paths.variance), WIDTH):
            log_factor = load(paths.log_factor, i)
            factor = exp(log_factor)
            deviation = math.sqrt(load(paths.variance, i))
            is_random = deviation > 0.0
            d1 = (moneyness + log_factor) / where(is_random, deviation, 1e-150) + 0.5 * deviation
            d2 = d1 - deviation
            stock_share, _ = normal_cdf_and_density(side * d1)
            cash_share, _ = normal_cdf_and_density(side * d2)
            value = side * (stock[option] * factor * stock_share - cash[option] * cash_share)
            store(rows[VALUE], i, value - hedge[option] * (factor - 1.0))
            store(rows[D1], i, where(is_random, d1, math.nan))
            store(rows[D2], i, where(is_random, d2, math.nan))


def samples(paths: Paths, expiry: Expiry, hedge: Floats) -> Iterator[Floats]:
    """Arrays [option, row, path] for the out-of-the-money side, a few options at a time."""
    count = len(paths.variance)
    at_once = max(1, _SAMPLES_AT_ONCE // (3 * count))
    for start in range(0, len(hedge), at_once):
        some = slice(start, start + at_once)
        out = np.empty((len(hedge[some]), 3, count))
        _value(paths, expiry.stock[some], expiry.cash[some], hedge[some], out)
        yield out
