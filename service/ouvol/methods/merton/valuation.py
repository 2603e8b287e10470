"""The price given a path of Y, under a mixture of jumps or none, and its pathwise Greeks.

The sum is that of mixture.py. Only theta has more terms than in conditional.py: p, q and v change
with the life. d1 and d2 are those of the stock without its jumps.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import GREEKS, THETA, VEGA, market_greeks, market_terms
from ouvol.methods import conditional
from ouvol.methods.conditional import D1, D2, FIRST_GREEK, VALUE, Paths
from ouvol.methods.merton.mixture import JumpMixture
from ouvol.numerics.elementary import exp, normal_cdf_and_density
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, load, round_up, splat, store, where

# The samples of one call stay in the processor's cache, and its terms take a few milliseconds.
_SAMPLES_AT_ONCE, _TERMS_AT_ONCE = 2**16, 2**20
# Of one component of one option on one path, in path-steps.
_TERM_COST = 4


def cost(greeks: bool, normals: int) -> int:
    """Of one option on one path, in path-steps. `normals` is the size of the mixture, or 0."""
    return conditional.valuation_cost(greeks) + _TERM_COST * normals


@kernel
def _value(paths: Paths, options: Floats, terms: Floats, components: Floats, out: Floats) -> None:
    """components[component] is a row of a JumpMixture, and then its log(q / p)."""
    for option in range(len(out)):
        forward, strike, side, hedge = options[option]
        moneyness, rows = math.log(forward / strike), out[option]
        greeks = rows[FIRST_GREEK:]
        for i in range(0, len(paths.variance), WIDTH):
            log_factor, variance = load(paths.log_factor, i), load(paths.variance, i)
            factor, log_ratio = exp(log_factor), moneyness + log_factor
            forward_leg = strike_leg = convexity = by_life = splat(0.0)
            defined = forward_leg == 0.0
            for component in range(len(components)):
                p, q, added, by_p, by_q, by_variance, sign, mean = components[component]
                is_random = variance + added > 0.0
                deviation = where(is_random, math.sqrt(variance + added), 1e-150)
                inverse = 1.0 / deviation
                d1 = (log_ratio + mean) * inverse + 0.5 * deviation
                forward_probability, density = normal_cdf_and_density(side * d1)
                strike_probability, _ = normal_cdf_and_density(side * (d1 - deviation))
                its_forward = (sign * q * forward) * factor
                its_forward_leg = side * its_forward * forward_probability
                its_strike_leg = (-side * sign * p * strike) * strike_probability
                its_convexity = its_forward * density * inverse
                forward_leg += its_forward_leg
                strike_leg += its_strike_leg
                convexity += its_convexity
                by_life += by_q * its_forward_leg + by_p * its_strike_leg
                by_life += (0.5 * by_variance) * its_convexity
                # With no variance, an option on its strike has no Greeks.
                defined = defined & (is_random | (abs(d1) > 1.0))
            forward_leg -= hedge * (factor - 1.0)
            value = forward_leg + strike_leg
            deviation = where(variance > 0.0, math.sqrt(variance), math.nan)
            store(rows[VALUE], i, value)
            store(rows[D1], i, log_ratio / deviation + 0.5 * deviation)
            store(rows[D2], i, log_ratio / deviation - 0.5 * deviation)
            if len(greeks) == 0:
                continue
            forward_leg = where(defined, forward_leg, math.nan)
            convexity = where(defined, convexity, math.nan)
            for row in range(THETA, len(greeks)):
                factor_slope = load(paths.log_factor_slopes[row - THETA], i)
                through_variance = 0.5 * convexity * load(paths.variance_slopes[row - THETA], i)
                store(greeks[row], i, (forward_leg - hedge) * factor_slope + through_variance)
            by_life += load(greeks[THETA], i)
            market = market_greeks(value, forward_leg, convexity, by_life, terms[option])
            for row in range(VEGA):
                store(greeks[row], i, market[row])


def samples(
    paths: Paths, expiry: Europeans, hedge: Floats, jumps: JumpMixture | None
) -> Iterator[Floats]:
    """As conditional.samples."""
    if jumps is None:
        yield from conditional.samples(paths, expiry, hedge)
        return
    side = expiry.out_of_the_money_sign
    if jumps.is_difference:
        # By parity it is the same for a call, and a put is bounded and needs no hedge.
        side, hedge = np.full(expiry.size, -1.0), np.zeros(expiry.size)
    options = np.column_stack([expiry.discounted_forward, expiry.discounted_strike, side, hedge])
    terms = np.column_stack(market_terms(expiry.legs))
    components = np.column_stack([*jumps, np.log(jumps.forward_share / jumps.probability)])
    rows, count = (
        FIRST_GREEK + (len(GREEKS) if len(paths.variance_slopes) else 0),
        len(paths.variance),
    )
    at_once = max(1, min(_SAMPLES_AT_ONCE // rows, _TERMS_AT_ONCE // jumps.size) // count)
    for start in range(0, len(options), at_once):
        some = slice(start, start + at_once)
        out = np.empty((len(options[some]), rows, count))
        _value(paths, options[some], terms[some], components, out)
        yield out


def at_states(
    expiry: Europeans,
    jumps: JumpMixture,
    log_factors: Floats,
    variances: Floats,
    variance_slopes: Floats,
) -> Floats:
    """Unhedged samples [option, row, state]. The slopes are by Bumps, or empty for no Greeks."""
    count = len(log_factors)
    lanes = round_up(count, WIDTH)
    slopes = np.outer(variance_slopes, np.ones(lanes))
    paths = Paths(np.resize(log_factors, lanes), np.resize(variances, lanes), 0 * slopes, slopes)
    return np.concatenate(list(samples(paths, expiry, np.zeros(expiry.size), jumps)))[..., :count]


def time_values(
    expiry: Europeans, jumps: JumpMixture, variance: float, log_factors: tuple[float, ...] = (0.0,)
) -> Floats:
    """[option, log forward factor]"""
    variances = np.full(len(log_factors), variance)
    return at_states(expiry, jumps, np.array(log_factors), variances, np.empty(0))[:, VALUE]


def forward_hedge(
    expiry: Europeans, mean_variance: float, put_only: bool, jumps: JumpMixture | None
) -> Floats:
    """As conditional.forward_hedge, with the mixture's delta."""
    if jumps is None or put_only or jumps.is_difference:
        return conditional.forward_hedge(expiry, mean_variance, put_only)
    side = expiry.out_of_the_money_sign
    deviation = np.maximum(np.sqrt(mean_variance + jumps.variance), 1e-150)
    log_ratio = expiry.log_moneyness[:, None] + np.log(jumps.forward_share / jumps.probability)
    d1 = log_ratio / deviation + 0.5 * deviation
    probability = (jumps.forward_share * ndtr(side[:, None] * d1)).sum(axis=1)
    return np.asarray(expiry.discounted_forward * side * probability)
