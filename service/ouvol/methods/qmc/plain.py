"""The plain estimator: the best where Sobol points explain most of a path. It has the Greeks.

Its samples are the conditional prices of conditional.py, less their regression on control variates
(sampling.py). With P1, P2 and P4 their means at steps of h, 2h and 4h, Richardson's extrapolation
gives (4 P1 - P2) / 3 with no correlation, and (8 P1 - 6 P2 + P4) / 3 with it.
"""

import functools
import math

import numpy as np
from scipy.special import ndtr, ndtri

from ouvol.market.black_scholes import time_value
from ouvol.methods.merton import valuation
from ouvol.methods.qmc.refinement import (
    BLOCK_COST,
    MOST_POINTS,
    Assessment,
    Mask,
    Proposal,
    Size,
    assess,
    std_error,
)
from ouvol.methods.qmc.regression import SCRAMBLES
from ouvol.methods.qmc.sampling import PlainBlock, PlainSums, Sampler
from ouvol.methods.qmc.timeline import fewest_steps
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# In points of each scramble: the first round, and the most that one task keeps in memory.
_FIRST_POINTS, _LARGEST_BLOCK = 4 * LANES, 16 * LANES
# Beyond the first of these the first round has fewer points, and at the second steps stop growing.
_MANY_STEPS, _MOST_STEPS = 1024, 2**20
# Work grows as this power of the accuracy: between Sobol points at their best, and random ones.
_WORK_ORDER = 1.7
# This share of the gap between the two finest grids is added to the bias, in case the change in the
# extrapolation is zero by chance.
_GAP_SHARE = 1 / 8
# The rule of three: an event not seen in n paths has a probability under 3 / n, 19 times in 20.
_RULE_OF_THREE = 3
# The rest only plan the next round, and do not enter the error bound.
# Steps grow if the bias exceeds these shares of both the tolerance and the noise; or if with the
# coarser grids' noise it exceeds the third share of the noise. Otherwise points grow.
_BIAS_OF_TOLERANCE, _BIAS_OF_NOISE, _GRIDS_OF_NOISE = 0.35, 0.3, 0.7
# Shares of the tolerance: the one aimed at, and the least that is left for noise.
_AIM, _LEAST_ROOM = 0.9, 0.3
# A round skips a doubling where the error is so many times its aim: of steps, of points, and of
# points again.
_FAR_BIAS, _FAR_NOISE, _VERY_FAR_NOISE = 6, 4, 30


def first_size(model: Dynamics, life: float) -> Size:
    steps = fewest_steps(model, life)
    return Size(steps, _FIRST_POINTS if steps <= _MANY_STEPS else LANES)


def _cost(sampler: Sampler, size: Size) -> float:
    return SCRAMBLES * size.points * sampler.path_cost(size.steps)


def _extrapolate(
    fine: Floats, middle: Floats, coarse: Floats, correlated: bool
) -> tuple[Floats, Floats]:
    """Richardson's extrapolation, and its change from the coarser grids, which bounds its bias.

    The trapezoid's error in the variance is of second order in the step, and in the move of first.
    """
    gain = 1.0 if correlated else 1 / 3
    best = fine + gain * (fine - middle)
    change = best[:, 0] - (middle[:, 0] + gain * (middle[:, 0] - coarse))
    if correlated:
        best[:, 0] += change / 3
    return best, change * (0.5 if correlated else 1.0)


class Plain:
    """It starts with its first round, which the plan has paid for."""

    def __init__(self, sampler: Sampler, tolerance: float, job: Job) -> None:
        self._sampler, self._tolerance = sampler, tolerance
        self._size = first_size(sampler.model, sampler.expiry.life)
        self._sums = self._run(self._size, 0, job)
        self._assess()

    def propose(self, unmet: Mask, spare: float) -> Proposal | None:
        sampler, size, parts = self._sampler, self._size, self.assessment.worst(unmet)
        larger = self._next_size(*parts)
        extra = larger._replace(points=larger.points - self._kept(larger))
        needed = _cost(sampler, extra)
        if not sum(parts) > 0 or larger.points > MOST_POINTS or needed > spare:
            return None
        growth = min(sum(parts) / self._tolerance, 1e30) ** _WORK_ORDER
        return Proposal(larger, needed, growth * _cost(sampler.without_greeks, size))

    def refine(self, size: Size, unmet: Mask, job: Job) -> None:
        kept = self._kept(size)
        more = self._run(size, kept, job)
        self._sums, self._size = self._sums.plus(more) if kept else more, size
        self._assess()

    def greeks(self) -> tuple[Floats, Floats]:
        """[greek, option], and their standard errors."""
        return self._greeks.mean(axis=-1).T, std_error(self._greeks).T

    def _kept(self, size: Size) -> int:
        return self._size.points if size.steps == self._size.steps else 0

    def _next_size(self, noise: float, bias: float, grid_noise: float) -> Size:
        size, tolerance = self._size, self._tolerance
        too_biased = bias > _BIAS_OF_TOLERANCE * tolerance and bias > _BIAS_OF_NOISE * noise
        if (too_biased or bias + grid_noise > _GRIDS_OF_NOISE * noise) and size.steps < _MOST_STEPS:
            growth = 4 if bias > _FAR_BIAS * max(tolerance, noise) else 2
            return size._replace(steps=size.steps * growth)
        room = max(_AIM * tolerance - bias, _LEAST_ROOM * tolerance)
        total = noise + grid_noise
        growth = 8 if total > _VERY_FAR_NOISE * room else 4 if total > _FAR_NOISE * room else 2
        return size._replace(points=size.points * growth)

    def _run(self, size: Size, first_point: int, job: Job) -> PlainSums:
        sampler = self._sampler
        least = _cost(sampler, size._replace(points=LANES))
        each = min(LANES * max(int(BLOCK_COST / least), 1), _LARGEST_BLOCK)
        process, points = sampler.setup(size.steps)
        blocks = (
            PlainBlock(sampler, process, points, first, min(each, size.points - first))
            for first in range(first_point, size.points, each)
        )
        return functools.reduce(PlainSums.plus, job.map(blocks))

    def _assess(self) -> None:
        expiry, model = self._sampler.expiry, self._sampler.model
        shape, correlation = (expiry.size, -1, SCRAMBLES), abs(model.strongest_correlation)
        fine, middle, coarse = (sums.estimates().reshape(shape) for sums in self._sums.grids)
        best, change = _extrapolate(fine, middle, coarse[:, 0], bool(correlation))
        gap = np.abs((fine - middle)[:, 0].mean(axis=-1))
        bias_bound = np.abs(change.mean(axis=-1)) + _GAP_SHARE * gap
        found = assess(fine[:, 0], best[:, 0], change, bias_bound, self._size.points)
        self.assessment, self._greeks = self._with_unseen(found, correlation), best[:, 1:]

    def _with_unseen(self, found: Assessment, correlation: float) -> Assessment:
        """With the errors that no path shows. A price has them once, so its correction has none."""
        expiry, model, jumps = self._sampler.expiry, self._sampler.model, self._sampler.jumps
        if jumps and jumps.is_difference:
            return found
        if correlation:
            found = found._replace(noise=found.noise + self._undrawn_value(found.value))
        reversions = model.alpha * expiry.life
        if 2 * reversions > self._size.steps:
            # No grid sees the skew, which fast reversion makes of this order.
            skew = correlation * expiry.discounted_forward / math.sqrt(reversions)
            found = found._replace(bias=found.bias + skew)
        return found

    def _undrawn_value(self, values: Floats) -> Floats:
        """Under correlation, what paths too rare to have been drawn may be worth."""
        sampler, points = self._sampler, self._size.points
        expiry, rarity = sampler.expiry, _RULE_OF_THREE / (SCRAMBLES * points)
        fine, middle, _ = self._sums.forward_excess / points
        shortfall = -fine.mean() - 2 * float(std_error(fine)) - 2 * abs((fine - middle).mean())
        lost_forward = np.minimum(
            max(shortfall, 0.0) * expiry.discounted_forward, 2 * rarity * expiry.discounted_strike
        )
        # A value below the mean variance's is either skew or a tail beyond the farthest point.
        if sampler.jumps:
            usual = valuation.time_values(expiry, sampler.jumps, sampler.mean_variance)[:, 0]
        else:
            deviation = math.sqrt(sampler.mean_variance)
            usual = time_value(expiry.discounted_forward, expiry.discounted_strike, deviation)
        far = -sampler.widening * ndtri(rarity)
        tail = np.minimum(
            expiry.discounted_forward * ndtr(sampler.tail_offset - far),
            expiry.discounted_strike * ndtr(-far),
        )
        return lost_forward + np.clip(usual - values, 0.0, tail)
