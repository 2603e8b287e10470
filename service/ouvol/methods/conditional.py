"""The Black-Scholes price given a path of Y (Romano and Touzi, 1997), and its pathwise Greeks.

With I the integral of sigma^2 and J that of sigma dZ, the stock is scaled by the forward factor
exp(correlation J - correlation^2 I / 2), and the variance left is (1 - correlation^2) I.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import GREEKS, THETA, VEGA, market_greeks, market_terms
from ouvol.formula.kinks import kinks
from ouvol.methods.bumps import Dynamics, bump_sizes
from ouvol.model.process import Model
from ouvol.numerics.elementary import exp, normal_cdf_and_density
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, load, store, where

# Rows of the samples; the Greeks, if any, follow.
VALUE, D1, D2, FIRST_GREEK = range(4)
_SAMPLES_AT_ONCE = 2**16
_SIMULATED_BUMPS = ("shift", "y0", "alpha", "k", "mean")
_NO_SLOPES = np.empty((0, 0))


def valuation_cost(greeks: bool) -> int:
    """The time that one option on one path takes, in path-steps."""
    return 16 if greeks else 4


def scenarios(model: Model, life: float, greeks: bool) -> list[Dynamics]:
    """The model, then for Greeks its bumps. On the same noise, so small a bump is the tangent."""
    base = Dynamics.of(model, life)
    if not greeks:
        return [base]
    sizes = bump_sizes(model, life, 1e-6)
    bumps = [base.bumped(name, getattr(sizes, name)) for name in _SIMULATED_BUMPS]
    if kinks(model.sigma.formula, model.y0 - sizes.y0, model.y0 + sizes.y0):
        # Every path starts on the kink, so a bump to one side would bias them all alike.
        bumps.append(base.bumped("y0", -sizes.y0))
    return [base, *bumps]


def scenario_count(greeks: bool) -> int:
    return 1 + greeks * len(_SIMULATED_BUMPS)


class Integrals(NamedTuple):
    """Arrays [scenario, path]. In continuous time the last three are all I."""

    stochastic: Floats  # J
    compensator: Floats  # what makes the forward factor's mean 1
    variance: Floats
    explained: Floats  # the part of `variance` whose dZ the path determines


class Paths(NamedTuple):
    """All that a price needs of Y's paths. Lengths are whole vectors."""

    log_factor: Floats
    variance: Floats
    log_factor_slopes: Floats = _NO_SLOPES  # [each of Dynamics, path]
    variance_slopes: Floats = _NO_SLOPES

    @classmethod
    def of(cls, integrals: Integrals, rho: float, scenarios: list[Dynamics]) -> "Paths":
        stochastic, compensator, variance, explained = integrals
        log_factor = np.minimum(rho * stochastic - 0.5 * rho * rho * compensator, 100.0)
        variance = variance - rho * rho * explained
        if len(variance) == 1:
            return cls(log_factor[0], variance[0])
        base = scenarios[0]
        pairs = zip(scenarios[1:], _SIMULATED_BUMPS, strict=False)
        sizes = np.array([[getattr(bumped, name) - getattr(base, name)] for bumped, name in pairs])

        def slopes(values: Floats, by_stretch: Floats, by_correlation: Floats) -> Floats:
            bumped = (values[1 : 1 + len(sizes)] - values[0]) / sizes
            if len(values) > 1 + len(sizes):
                bumped[1] = (values[2] - values[-1]) / (2 * sizes[1])
            # A longer life is the same as a faster alpha, and a larger k and sigma.
            by_life = (by_stretch + base.alpha * bumped[2] + 0.5 * base.k * bumped[3]) / base.life
            return np.vstack([by_life, bumped, by_correlation])

        by_correlation = stochastic[0] - rho * compensator[0]
        return cls(
            log_factor[0],
            variance[0],
            slopes(log_factor, 0.5 * rho * by_correlation, by_correlation),
            slopes(variance, variance[0], -2 * rho * explained[0]),
        )


def forward_hedge(expiry: Europeans, mean_variance: float, put_only: bool) -> Floats:
    """How much of (forward factor - 1), whose mean is zero, to take off each option's samples.

    The Black-Scholes delta removes most of the factor's noise, and joins the calls above the
    forward to the puts below it without a seam. With `put_only` every sample is a put's.
    """
    side = expiry.out_of_the_money_sign
    if put_only:
        return np.where(side > 0, expiry.stock, 0.0)
    deviation = max(math.sqrt(mean_variance), 1e-150)
    d1 = np.log(expiry.stock / expiry.cash) / deviation + 0.5 * deviation
    return expiry.stock * side * ndtr(side * d1)


@kernel
def _value(paths: Paths, options: Floats, terms: Floats, out: Floats) -> None:
    for option in range(len(out)):
        stock, cash, side, hedge = options[option]
        moneyness = math.log(stock / cash)
        rows = out[option]
        greeks = rows[FIRST_GREEK:]
        for i in range(0, len(paths.variance), WIDTH):
            log_factor = load(paths.log_factor, i)
            factor = exp(log_factor)
            variance = load(paths.variance, i)
            is_random = variance > 0.0
            deviation = where(is_random, math.sqrt(variance), 1e-150)
            d1 = (moneyness + log_factor) / deviation + 0.5 * deviation
            d2 = d1 - deviation
            stock_share, density = normal_cdf_and_density(side * d1)
            cash_share, _ = normal_cdf_and_density(side * d2)
            stock_leg = side * stock * factor * stock_share - hedge * (factor - 1.0)
            value = stock_leg - side * cash * cash_share
            store(rows[VALUE], i, value)
            store(rows[D1], i, where(is_random, d1, math.nan))
            store(rows[D2], i, where(is_random, d2, math.nan))
            if len(greeks) == 0:
                continue
            # With no variance, an option on its strike has no Greeks.
            defined = is_random | (abs(d1) > 1.0)
            stock_leg = where(defined, stock_leg, math.nan)
            convexity = where(defined, stock * factor * density / deviation, math.nan)
            for row in range(THETA, len(greeks)):
                through_factor = (stock_leg - hedge) * load(paths.log_factor_slopes[row - THETA], i)
                through_variance = 0.5 * convexity * load(paths.variance_slopes[row - THETA], i)
                store(greeks[row], i, through_factor + through_variance)
            by_life = load(greeks[THETA], i)
            market = market_greeks(value, stock_leg, convexity, by_life, terms[option])
            for row in range(VEGA):
                store(greeks[row], i, market[row])


def samples(paths: Paths, expiry: Europeans, hedge: Floats) -> Iterator[Floats]:
    """Arrays [option, row, path] for the out-of-the-money side, a few options at a time."""
    columns = expiry.stock, expiry.cash, expiry.out_of_the_money_sign, hedge
    options, terms = (np.array(each).T.copy() for each in (columns, market_terms(expiry.legs)))
    shape = FIRST_GREEK + (len(GREEKS) if len(paths.variance_slopes) else 0), len(paths.variance)
    at_once = max(1, _SAMPLES_AT_ONCE // math.prod(shape))
    for start in range(0, len(options), at_once):
        some = options[start : start + at_once]
        out = np.empty((len(some), *shape))
        _value(paths, some, terms[start : start + at_once], out)
        yield out
