"""Merton's series at a bearable cost: few components on every path, and all of them on a few.

    price = E[price under a coarse mixture] + E[price under the whole one - under the coarse one]

The second term, the correction, is small on every path, so a few paths find it (as in multilevel
Monte Carlo; Giles, 2008). The coarse mixture thus affects the work, and adds no bias.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import D_K, GAMMA, THETA
from ouvol.methods import deterministic
from ouvol.methods.conditional import FIRST_GREEK, VALUE
from ouvol.methods.estimate import Estimate
from ouvol.methods.merton import clusters, counts, valuation
from ouvol.methods.merton.mixture import JumpMixture
from ouvol.model.dynamics import Dynamics
from ouvol.model.jumps import Jumps
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.simd import WIDTH, Floats
from ouvol.runtime.job import Job

# The most components: of the whole mixture, of one to measure its error by, and of the coarse one.
_WHOLE, _COMPARED, _COARSE = 1024, 512, 28
# Mixtures are compared where the price is less smooth than usual: at this share of the mean
# variance, and with the forward moved by so many of its deviations.
_LOW_VARIANCE, _MOVES = 0.5, (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)
# Weights are sums of many terms, each good to about 1e-13; this share of a price's bound covers it.
_ROUNDING = 1e-12
# In path-steps: setting up, and each jump's part in building a component.
_SETTING_UP, _COMPONENT_COST = 1e6, 3e4
# As a share of the deviation: the step of a central difference by the log forward.
_FORWARD_BUMP = 1e-4


class SplitMixture(NamedTuple):
    coarse: JumpMixture
    correction: JumpMixture  # the whole mixture less the coarse one
    error: Floats  # of the whole mixture, by option


def most_normals(dynamics: Dynamics, life: float) -> list[int]:
    """Bounds on the sizes of the coarse mixture and of the correction. Without jumps, just 0."""
    if dynamics.jumps is None:
        return [0]
    whole = min(counts.most_components(dynamics.jumps, life), _WHOLE)
    coarse = min(math.ceil(whole / 2), _COARSE)
    return [coarse, whole + coarse]


def cost(dynamics: Dynamics, expiry: Europeans) -> float:
    """Of `split` or `exact`, in path-steps."""
    if dynamics.jumps is None:
        return 0.0
    normals = most_normals(dynamics, expiry.life)[-1]
    comparing = 2 * expiry.size * WIDTH * valuation.cost(False, normals)
    return _SETTING_UP + _COMPONENT_COST * normals * len(dynamics.jumps.means) + comparing


def _probed(expiry: Europeans, mixture: JumpMixture, mean_variance: float) -> Floats:
    moves = tuple(math.sqrt(mean_variance) * move for move in _MOVES)
    return valuation.time_values(expiry, mixture, _LOW_VARIANCE * mean_variance, moves)


def _whole(
    jumps: Jumps, expiry: Europeans, variance: float, job: Job
) -> tuple[JumpMixture, Floats]:
    """And its error by option, which where components were merged is the gap to a smaller one."""
    life, diffusion = expiry.life, _LOW_VARIANCE * variance
    whole, is_exact = counts.mixture_of(jumps, life, diffusion, _WHOLE, job)
    error = _ROUNDING * expiry.largest_time_value
    if not is_exact:
        smaller, _ = counts.mixture_of(jumps, life, diffusion, _COMPARED, job)
        error += np.abs(_probed(expiry, whole.minus(smaller), variance)).max()
    return whole, error


def split(
    jumps: Jumps, expiry: Europeans, mean_variance: float, gap: float, job: Job
) -> SplitMixture:
    """The coarse mixture is the smallest whose prices are within about `gap` of the whole one's."""
    whole, error = _whole(jumps, expiry, mean_variance, job)
    values, most = _probed(expiry, whole, mean_variance), min(math.ceil(whole.size / 2), _COARSE)
    for partition in clusters.ever_finer(whole, _LOW_VARIANCE * mean_variance, most):
        job.check()
        coarse = whole.merged(partition)
        if np.abs(_probed(expiry, coarse, mean_variance) - values).max() <= gap:
            break
    return SplitMixture(coarse, whole.minus(coarse), error)


def corrected(coarse: Estimate, correction: Estimate) -> Estimate:
    """They share their first paths, so the sum of their standard errors is a bound."""
    names = ("value", "std_error", "greeks", "greeks_std_error")
    given = (name for name in names if getattr(coarse, name) is not None)
    return coarse._replace(**{n: getattr(coarse, n) + getattr(correction, n) for n in given})


def exact(dynamics: Dynamics, expiry: Europeans, greeks: bool, job: Job) -> Estimate:
    """Where volatility is not random: Merton's formula, or without jumps Black-Scholes."""
    diffusion, life = dynamics.without_jumps, expiry.life
    jumps = dynamics.jumps and dynamics.jumps.until(life)
    if jumps is None or life == 0:
        return deterministic.estimate(diffusion, expiry, greeks)
    variance, fit_error = (float(x[0]) for x in integrated_variance(diffusion, np.array([life])))
    whole, error = _whole(jumps, expiry, variance, job)
    slopes = _variance_slopes(diffusion, expiry) if greeks else np.empty(0)
    step = _FORWARD_BUMP * (math.sqrt(variance) or 1.0)
    moves, variances = np.array([0, 0, step, -step]), variance + np.array([0, fit_error, 0, 0])
    states = valuation.at_states(expiry, whole, moves, variances, slopes)
    rows, at_most, higher, lower = states.transpose(2, 1, 0)
    error += np.abs(at_most[VALUE] - rows[VALUE]) + expiry.rounding
    estimate = Estimate(rows[VALUE], np.full(expiry.size, variance / life), error=error)
    if not greeks:
        return estimate
    table, skew = rows[FIRST_GREEK:], (higher - lower)[FIRST_GREEK + GAMMA] / (2 * step)
    # At k = 0, k acts by the covariance of the forward and the variance, and so through the slope
    # of the convexity. At the money that slope is half the convexity, which gave its multiple.
    table[D_K] = slopes[D_K - THETA] * skew / expiry.legs.discounted_forward_by_spot**2
    return estimate._replace(greeks=table)


def _variance_slopes(diffusion: Dynamics, expiry: Europeans) -> Floats:
    """By Bumps. Each Greek of Black-Scholes is half the convexity times such a slope, so they are
    read off an option at the money with legs of 1 and no carry."""
    one, zero = np.ones(1), np.zeros(1)
    legs = expiry.legs.take(np.arange(1))._replace(
        discounted_forward=one,
        discounted_strike=one,
        discounted_forward_by_spot=one,
        discounted_forward_by_time=zero,
        discounted_strike_by_time=zero,
    )
    table = np.asarray(deterministic.estimate(diffusion, Europeans(1.0, legs, one), True).greeks)
    table[THETA] *= -1
    # It has no convexity where the variance is zero, which is its least, or too large to matter.
    convexity = table[GAMMA, 0]
    return 2 * table[THETA:, 0] / convexity if convexity > 0 else np.zeros(len(table) - THETA)
