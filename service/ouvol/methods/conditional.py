"""The Black-Scholes price given a path of Y (Romano and Touzi, 1997), and its pathwise Greeks.

With v = level x sigma(Y), rho the correlation, and F and K the discounted `forward` and `strike`,

    price = E[BlackScholes(F exp(X), K, W)]
    X = integral of (rho v dZ - (rho v)^2 dt / 2),    W = integral of (1 - rho^2) v^2 dt

exp(X) is the forward factor, and W the residual variance: the part that Y's noise Z leaves.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import GREEKS, THETA, VEGA, from_partials, market_greeks, market_terms
from ouvol.formula.kinks import kinks
from ouvol.methods.bumps import Bumps, bump_sizes
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.elementary import INVERSE_SQRT_2PI, exp, normal_cdf_and_density
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, load, store, where

# Rows of the samples; the Greeks, if any, follow.
VALUE, D1, D2, FIRST_GREEK = range(4)
# Half a megabyte, which stays in the processor's cache.
_SAMPLES_AT_ONCE = 2**16
# As a share of each parameter's scale. One-sided differences then err by about this share.
_BUMP = 1e-6
# A larger log forward factor is capped, so that the factor's square cannot overflow.
LARGEST_LOG_FACTOR = 100.0
_NO_SLOPES = np.empty((0, 0))


def valuation_cost(greeks: bool) -> int:
    """The time that one option on one path takes, in path-steps."""
    return 16 if greeks else 4


def scenario_count(greeks: bool) -> int:
    """The work of all scenarios, which share their noise, over that of the first."""
    return 6 if greeks else 1


class Scenarios(NamedTuple):
    """The dynamics, then for Greeks its bumps: so small that on one noise they give the tangent."""

    all: list[Dynamics]
    life: float
    sizes: Bumps | None = None

    @classmethod
    def of(cls, dynamics: Dynamics, life: float, greeks: bool = False) -> "Scenarios":
        base = dynamics.until(life)
        if not greeks:
            return cls([base], life)
        sizes = bump_sizes(base, life, _BUMP)
        bumps = [base.bumped(*bump) for bump in sizes._asdict().items()]
        if kinks(base.formula, base.y0 - sizes.y0, base.y0 + sizes.y0):
            # Every path starts on the kink, so a bump to one side would bias them all alike.
            bumps.append(base.bumped("y0", -sizes.y0))
        return cls([base, *bumps], life, sizes)

    @property
    def base(self) -> Dynamics:
        return self.all[0]

    def slopes(self, values: Floats) -> Floats:
        """From [scenario, path] to [each of Bumps, path], with the life in the pace's place."""
        if self.sizes is None or len(values) == 1:
            return _NO_SLOPES
        sizes = self.sizes._replace(pace=self.sizes.pace * min(self.life, self.base.spans[0].end))
        slopes = (values[1 : 1 + len(sizes)] - values[0]) / np.array(sizes)[:, None]
        if len(values) > 1 + len(sizes):
            row = Bumps._fields.index("y0")
            slopes[row] = (values[1 + row] - values[-1]) / (2 * sizes.y0)
        return slopes


class Paths(NamedTuple):
    """All that a price needs of Y's paths. Lengths are whole vectors."""

    log_factor: Floats
    variance: Floats  # the residual variance W
    log_factor_slopes: Floats
    variance_slopes: Floats

    @classmethod
    def of(cls, log_factor: Floats, variance: Floats, scenarios: Scenarios) -> "Paths":
        """From arrays [scenario, path]. The first row alone gives no slopes."""
        log_factor = np.minimum(log_factor, LARGEST_LOG_FACTOR)
        return cls(log_factor[0], variance[0], *map(scenarios.slopes, (log_factor, variance)))


def forward_hedge(expiry: Europeans, mean_variance: float, put_only: bool) -> Floats:
    """How much of (forward factor - 1), whose mean is zero, to take off each option's samples.

    The Black-Scholes delta removes most of the factor's noise, and joins the calls above the
    forward to the puts below it without a seam. With `put_only` every sample is a put's.
    """
    side = expiry.out_of_the_money_sign
    if put_only:
        return np.where(side > 0, expiry.discounted_forward, 0.0)
    deviation = max(math.sqrt(mean_variance), 1e-150)
    d1 = expiry.log_moneyness / deviation + 0.5 * deviation
    return expiry.discounted_forward * side * ndtr(side * d1)


@kernel
def _value(paths: Paths, options: Floats, terms: Floats, out: Floats) -> None:
    for option in range(len(out)):
        forward, strike, side, hedge = options[option]
        moneyness = math.log(forward / strike)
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
            forward_probability, density = normal_cdf_and_density(side * d1)
            strike_probability, _ = normal_cdf_and_density(side * d2)
            forward_leg = side * forward * factor * forward_probability - hedge * (factor - 1.0)
            value = forward_leg - side * strike * strike_probability
            store(rows[VALUE], i, value)
            store(rows[D1], i, where(is_random, d1, math.nan))
            store(rows[D2], i, where(is_random, d2, math.nan))
            if len(greeks) == 0:
                continue
            # With no variance, an option on its strike has no Greeks.
            defined = is_random | (abs(d1) > 1.0)
            forward_leg = where(defined, forward_leg, math.nan)
            convexity = where(defined, forward * factor * density / deviation, math.nan)
            for row in range(THETA, len(greeks)):
                factor_slope = load(paths.log_factor_slopes[row - THETA], i)
                through_factor = (forward_leg - hedge) * factor_slope
                through_variance = 0.5 * convexity * load(paths.variance_slopes[row - THETA], i)
                store(greeks[row], i, through_factor + through_variance)
            by_life = load(greeks[THETA], i)
            market = market_greeks(value, forward_leg, convexity, by_life, terms[option])
            for row in range(VEGA):
                store(greeks[row], i, market[row])


def samples(paths: Paths, expiry: Europeans, hedge: Floats) -> Iterator[Floats]:
    """Arrays [option, row, path] for the out-of-the-money side, a few options at a time."""
    columns = (
        expiry.discounted_forward,
        expiry.discounted_strike,
        expiry.out_of_the_money_sign,
        hedge,
    )
    options, terms = (np.array(each).T.copy() for each in (columns, market_terms(expiry.legs)))
    shape = FIRST_GREEK + (len(GREEKS) if len(paths.variance_slopes) else 0), len(paths.variance)
    at_once = max(1, _SAMPLES_AT_ONCE // math.prod(shape))
    for start in range(0, len(options), at_once):
        some = options[start : start + at_once]
        out = np.empty((len(some), *shape))
        _value(paths, some, terms[start : start + at_once], out)
        yield out


def black_scholes_greeks(options: Europeans, variance: Floats, slopes: Floats) -> Floats:
    """Black-Scholes Greeks [greek, option], from each option's variance and its slopes by Bumps."""
    forward, side = options.discounted_forward, options.out_of_the_money_sign
    deviation = np.where(variance > 0, np.sqrt(variance), 1e-150)
    d1 = np.clip(options.log_moneyness / deviation + 0.5 * deviation, -1e100, 1e100)
    # With no variance, an option on its strike has no Greeks.
    forward = np.where((variance > 0) | (np.abs(d1) > 1), forward, np.nan)
    forward_leg = side * forward * ndtr(side * d1)
    value = forward_leg - side * options.discounted_strike * ndtr(side * (d1 - deviation))
    convexity = forward * np.exp(-0.5 * d1 * d1) * INVERSE_SQRT_2PI / deviation
    with np.errstate(over="ignore", invalid="ignore"):
        partials = np.vstack([forward_leg, convexity, 0.5 * convexity * slopes])
        return from_partials(options.legs, value, partials)
