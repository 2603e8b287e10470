"""Jumps on a volatility that is not random (Merton, 1976).

Given how many of each jump come, the log stock is normal, so a price is a Poisson mixture of
Black-Scholes prices. That series is exact even with no volatility at all, where the stock's law has
atoms and its transform never decays. But with several kinds of jump it has many terms, so it serves
only where the variance is small. Elsewhere Lewis's integral is taken of the closed-form transform.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import D_K, from_partials
from ouvol.methods import deterministic
from ouvol.methods.estimate import Estimate
from ouvol.methods.fourier.jump_factor import JumpFactor
from ouvol.methods.fourier.jump_spectrum import Pieces, first_cuts, refined_pieces
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.variance_slopes import slopes_and_covariances
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.elementary import INVERSE_SQRT_2PI
from ouvol.numerics.guards import TINY
from ouvol.numerics.quadrature import NODES
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job

# The series is preferred if a jump or the drift moves the stock by so many deviations, since the
# transform then turns through a thousand radians before it decays. It is also if a jump's size is
# the second number of the diffusion's deviations, at which the integral's Greeks lose digits.
_SHARP, _VERY_SHARP = 100, 1000
# Lives within this ratio share the panels of one integral.
_BAND_RATIO = 30.0
# A term less likely than this is left out, and a life has at most so many, or so many times its
# options. They are summed so many at a time.
_NEGLIGIBLE, _MOST_TERMS, _MOST_VALUES, _AT_ONCE = 1e-19, 300_000, 3e7, 2**16
# Beyond so many standard deviations and so many more jumps, a Poisson law is negligible.
_POISSON_DEVIATIONS, _POISSON_EXTRA = 10, 25
# Of Lewis's integral: the error aimed for, and where it ends if the transform has not decayed.
_ALLOWED, _LARGEST_U = 1e-13, 1e14
# Of a sum over the terms or the panels, relative to the strike.
_ROUNDING = 4e-15
# In standard deviations.
_DENSITY_UNDERFLOWS = 40.0
# In path-steps: setting up, each life, and each option.
_COSTS = 1e6, 1e5, 2e3


class PutParts(NamedTuple):
    """Columns for a put P on each option's legs. D is the derivative by log F."""

    forward_leg: Floats  # DP
    strike_leg: Floats  # P - DP, which is K x the probability of exercise
    convexity: Floats  # (D^2 - D) P, which is twice the slope by the variance
    convexity_slope: Floats  # D of that
    convexity_curvature: Floats  # and D again
    by_life: Floats  # of P, through today's intensities alone
    strike_leg_by_life: Floats
    error: Floats  # of P
    strike_leg_error: Floats


def cost(dynamics: Dynamics, greeks: bool, lives: int, options: int) -> float:
    """In path-steps, with jumps or without."""
    once, each_life, each_option = _COSTS
    jumps = once + each_life * lives + each_option * options if dynamics.jumps else 0.0
    return deterministic.cost(dynamics, greeks, lives) + jumps


def _normal_puts(options: Europeans, shift: Floats | float, variance: Floats) -> Floats:
    """The first five PutParts, if the log forward is moved by `shift`. The last axis is options."""
    deviation, strike = np.maximum(np.sqrt(variance), 1e-100), options.discounted_strike
    d2 = (options.log_moneyness + shift) / deviation - 0.5 * deviation
    near = np.clip(d2, -_DENSITY_UNDERFLOWS, _DENSITY_UNDERFLOWS)
    convexity = strike * INVERSE_SQRT_2PI * np.exp(-0.5 * near * near) / deviation
    # An atom on the strike leaves no Greeks.
    convexity = np.where((variance > 0) | (convexity == 0), convexity, np.nan)
    return np.array(
        [
            -options.discounted_forward * np.exp(shift + log_ndtr(-d2 - deviation)),
            strike * ndtr(-d2),
            convexity,
            -convexity * near / deviation,
            convexity * (near * near - 1) / deviation**2,
        ]
    )


def _poisson(mean: float) -> tuple[Floats, Floats]:
    """Numbers and their probabilities, by ratios, which keep their digits at any mean."""
    if mean == 0:
        return np.zeros(1), np.ones(1)
    mode, reach = int(mean), int(_POISSON_DEVIATIONS * math.sqrt(mean)) + _POISSON_EXTRA
    numbers = np.arange(max(mode - reach, 0), mode + reach, dtype=float)
    below, above = numbers[1:][numbers[1:] <= mode], numbers[numbers > mode]
    weights = np.hstack([np.cumprod(below[::-1] / mean)[::-1], 1.0, np.cumprod(mean / above)])
    return numbers, weights / weights.sum()


class _Mixture(NamedTuple):
    probabilities: Floats
    shifts: Floats  # of the log forward
    variances: Floats
    scores: Floats  # the slopes of the log probabilities by the life
    left_out: float


def _mixture(factor: JumpFactor, life: int, most: float) -> _Mixture | None:
    """None if it has more than `most` terms."""
    counts, left_out = factor.counts[life], 0.0
    probabilities, sums = np.ones(1), np.zeros((3, 1))
    least = _NEGLIGIBLE * min(counts.sum(), 1.0)
    for jump in np.flatnonzero(counts * factor.sizes).tolist():
        count, variance = counts[jump], factor.deviations[jump] ** 2
        numbers, weights = _poisson(count)
        order = np.argsort(-weights, kind="stable")
        # Each term so far goes with as many of the likeliest numbers as keep it above `least`.
        kept = np.searchsorted(-weights[order], -least / probabilities)
        if kept.sum() > most:
            return None
        left_out += (
            probabilities * np.append(np.cumsum(weights[order][::-1])[::-1], 0)[kept]
        ).sum()
        old = np.repeat(np.arange(len(kept)), kept)
        new = order[np.arange(len(old)) - (np.cumsum(kept) - kept)[old]]
        n, drift = numbers[new], count * factor.jumps.mean_returns[jump]
        score = factor.intensities_now[jump] * (n / count - 1)
        added = n * (factor.means[jump] + 0.5 * variance) - drift, n * variance, score
        probabilities, sums = probabilities[old] * weights[new], sums[:, old] + added
    return _Mixture(probabilities, sums[0], sums[1], sums[2], left_out)


def _by_series(
    options: Europeans, variance: float, mixture: _Mixture, factor: JumpFactor, life: int
) -> Floats:
    rows, step = np.zeros((7, options.size)), max(_AT_ONCE // options.size, 1)
    for first in range(0, len(mixture.shifts), step):
        probability, shift, added, score = (
            each[first : first + step, None] for each in mixture[:4]
        )
        terms = probability * _normal_puts(options, shift, variance + added)
        rows[:5] += terms.sum(axis=1)
        rows[5:] += (score * [terms[0] + terms[1], terms[1]]).sum(axis=1)
    drift = factor.intensities_now @ factor.jumps.mean_returns * factor.counts[life].any()
    rows[5:] += drift * np.array([-rows[0], rows[2]])
    rounding = _ROUNDING + 1e-16 * math.sqrt(len(mixture.shifts))
    error = options.discounted_strike * mixture.left_out + rounding * rows[1]
    return np.vstack([rows, error - factor.rounding[life] * rows[0], error])


def _by_transform(strikes: Strikes, variances: Floats, factor: JumpFactor, job: Job) -> Floats:
    # The control has the same transform at u = 0.
    controls = variances - 8 * factor.logs(np.zeros(1))[:, 0].real

    def gaussian(variance: Floats, u: Floats) -> Floats:
        return np.exp(-0.5 * variance[:, None] * (u * u + 0.25)[..., None, :])

    def evaluate(starts: Floats, widths: Floats) -> Pieces:
        u = starts[:, None] + widths[:, None] * NODES
        logs = factor.logs(u.ravel()).reshape(-1, *u.shape).swapaxes(0, 1)
        values = np.asarray(np.exp(logs) * gaussian(variances, u), complex)
        integrands = np.asarray((gaussian(controls, u) - values) / (u * u + 0.25)[:, None])
        unseen = (factor.unseen(starts, widths) * gaussian(variances, starts)).T
        pieces = Pieces.of(starts, widths, values, integrands, integrands, unseen)
        # The two transforms nearly cancel, so rounding is a share of them and not of what is left.
        sizes = (np.abs(values) / (u * u + 0.25)[:, None]).mean(axis=2) * widths[:, None]
        return pieces._replace(noise=pieces.noise + (4 * _ROUNDING + factor.rounding) * sizes)

    def gain(u: Floats) -> Floats:
        return 2 * np.hypot(0.5, u)

    ends = 2.0 ** np.arange(math.log2(_LARGEST_U))
    tails = gaussian(controls, ends) + gaussian(variances, ends) * factor.envelope(ends)
    last = min(int(np.count_nonzero(tails.max(axis=0) > _NEGLIGIBLE)), len(ends) - 1)
    edges = np.array([0.0, *first_cuts(ends[last], factor), ends[last]])
    allowed = np.full(len(variances), _ALLOWED)
    pieces = refined_pieces(edges, evaluate, gain, allowed, strikes, job)

    def rows(i: int) -> tuple[float, float, Complexes]:
        job.check()
        start, width, g = pieces.starts.item(i), pieces.widths.item(i), pieces.integrands[i]
        u = start + width * NODES
        z, killing = 0.5 + 1j * u, u * u + 0.25
        aging = -pieces.values[i] * (factor.intensities_now @ factor.exponents(u)) / killing
        convex = -killing * g
        table = z * g, (1 - z) * g, convex, z * convex, z * z * convex, aging, (1 - z) * aging
        return start, width, np.array(table)

    table, places = strikes.integrate(7, map(rows, range(len(pieces.starts)))), strikes.places
    table[:5] += _normal_puts(strikes.options, 0.0, controls[places])
    rounding = math.pi * (_ROUNDING + factor.rounding * factor.envelope(np.zeros(1))[:, 0])
    gains, tail = gain(pieces.starts + pieces.widths)[:, None], tails[:, last]
    errors = np.array(
        [
            pieces.errors.sum(axis=0) + tail / ends[last] + rounding,
            (gains * pieces.errors).sum(axis=0) + math.pi * tail + rounding * gains.max() ** 0.5,
        ]
    )
    legs = _ROUNDING * np.abs(table[:2]).sum(axis=0)
    return np.vstack([table, strikes.weights * errors[:, places] + legs])


def _is_sharp(factor: JumpFactor, variances: Floats) -> NDArray[np.bool_]:
    """By life."""
    deviations, sizes = np.sqrt(variances), factor.sizes
    widths = np.hypot(deviations[:, None], factor.deviations)
    return np.asarray(
        (np.abs(factor.counts @ factor.jumps.mean_returns) >= _SHARP * deviations)
        | (np.abs(factor.means) * (sizes > 0) > _SHARP * widths).any(axis=1)
        | (sizes.max() >= _VERY_SHARP * deviations)
    )


def put_parts(
    dynamics: Dynamics, options: Europeans, variances: Floats, job: Job, start: float = 0.0
) -> PutParts:
    """`variances` are the diffusion's, for each of the options' distinct lives from the `start`."""
    lives, places = options.distinct_lives
    factor = JumpFactor(dynamics, lives, start)
    table, is_left = np.empty((len(PutParts._fields), options.size)), np.ones(len(lives), bool)
    members = np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places)))
    for life in np.flatnonzero(_is_sharp(factor, variances)).tolist():
        job.check()
        some = members[life]
        if mixture := _mixture(factor, life, min(_MOST_TERMS, _MOST_VALUES / len(some))):
            table[:, some] = _by_series(options.take(some), variances[life], mixture, factor, life)
            is_left[life] = False
    bands = np.floor(np.log(np.maximum(lives / lives[-1], TINY)) / -math.log(_BAND_RATIO))
    for band in np.unique(bands[is_left]):
        is_in = is_left & (bands == band)
        some, own = np.flatnonzero(is_in[places]), JumpFactor(dynamics, lives[is_in], start)
        table[:, some] = _by_transform(Strikes(options.take(some)), variances[is_in], own, job)
    return PutParts(*table)


def time_values(options: Europeans, parts: PutParts) -> tuple[Floats, Floats]:
    """With their errors."""
    forward, strike = options.discounted_forward, options.discounted_strike
    intrinsic, most = np.maximum(strike - forward, 0.0), options.largest_time_value
    values = np.clip(parts.forward_leg + parts.strike_leg - intrinsic, 0.0, most)
    return values, np.fmin(parts.error, most) + options.rounding


def greeks(options: Europeans, parts: PutParts, slopes: Floats) -> Floats:
    """Of the time values, given the variance's slopes [bump, option]."""
    forward_leg = parts.forward_leg + options.discounted_forward * (
        options.out_of_the_money_sign > 0
    )
    partials = np.vstack([forward_leg, parts.convexity, 0.5 * parts.convexity * slopes])
    partials[2] += parts.by_life
    return from_partials(options.legs, time_values(options, parts)[0], partials)


def estimate(
    dynamics: Dynamics, options: Europeans, job: Job, with_greeks: bool = False
) -> Estimate:
    """With jumps or without."""
    if not dynamics.jumps or options.life == 0:
        return deterministic.estimate(dynamics, options, with_greeks)
    plain = deterministic.estimate(dynamics.without_jumps, options)
    (lives, places), table = options.distinct_lives, None
    variances = integrated_variance(dynamics, lives)
    parts = put_parts(dynamics, options, variances.value, job)
    value, error = time_values(options, parts)
    if with_greeks:
        slopes, covariances = slopes_and_covariances(dynamics, 0.0, lives, job)
        table = greeks(options, parts, slopes[:, places] * (options.legs.life > 0))
        table[D_K] += 0.5 * parts.convexity_slope * covariances[1, places]
    error += variance_errors(options, *(each[places] for each in variances))
    return plain._replace(value=value, error=error, greeks=table)


def variance_errors(options: Europeans, variance: Floats, fit_error: Floats) -> Floats:
    """What an error in the variance can do to a price, wherever the jumps take the stock."""
    rise = np.sqrt(variance + fit_error) - np.sqrt(variance)
    return np.asarray(INVERSE_SQRT_2PI * options.discounted_strike * rise)
