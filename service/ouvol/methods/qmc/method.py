"""Refines paths and steps until sampling error and time-step bias together meet the tolerance."""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ouvol.contracts.european import Europeans
from ouvol.market.black_scholes import time_value
from ouvol.methods import deterministic
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.interface import Method, Order, Outcome, Tolerance, seed_or_draw
from ouvol.methods.qmc import sobol
from ouvol.methods.qmc.regression import SCRAMBLES
from ouvol.methods.qmc.sampling import Block, Sampler, Tally, path_cost
from ouvol.methods.qmc.timeline import fewest_steps
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.values import Seed

DEFAULT_TOLERANCE = 1e-5
# Student's t for 16 scrambles at 99.9%: stopping when the error looks small uses up some of that.
_STANDARD_ERRORS = 4.07
# A price far below the tolerance may rest on paths too rare to have been drawn.
_UNSEEN_SHARE = 0.03
_FIRST_POINTS, _MOST_POINTS = 4 * LANES, 2**sobol.INDEX_BITS
_MOST_STEPS = 2**20
_BLOCK_COST, _LARGEST_BLOCK = 2**21, 16 * LANES
# A tolerance that looks out of reach gets this much work, and not the whole budget.
_BEST_EFFORT = 5e8


class Qmc(Method):
    """Simulation of the continuous model, refined until the tolerance is met."""

    kind: Literal["qmc"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-5 x spot."""
    seed: Seed | None = None
    """Seed, an integer. If absent, one is drawn and returned."""

    def plan(self, order: Order) -> "QmcPlan":
        order.require_no_series(self.kind)
        tolerance = self.tolerance or DEFAULT_TOLERANCE * order.options.spot
        return QmcPlan(order, tolerance, seed_or_draw(self.seed))


class _Size(NamedTuple):
    steps: int
    points: int  # of each scramble


def _first_size(model: Dynamics, life: float) -> _Size:
    steps = fewest_steps(model, life)
    return _Size(steps, _FIRST_POINTS if steps <= 1024 else LANES)


def _std_error(estimates: Floats) -> Floats:
    centred = estimates - estimates.mean(axis=-1, keepdims=True)
    with np.errstate(over="ignore"):
        return np.sqrt((centred * centred).sum(axis=-1) / (SCRAMBLES * (SCRAMBLES - 1)))


class _Assessment(NamedTuple):
    estimate: Estimate
    # The error of the worst option, in parts.
    noise: float  # more paths reduce it
    bias: float  # more steps do
    blur: float  # either does: the noise that the coarser grids add


def _extrapolate(
    fine: Floats, middle: Floats, coarse: Floats, correlated: bool
) -> tuple[Floats, Floats]:
    """Richardson's extrapolation, and its change from the coarser grids, which bounds its bias.

    The trapezoid's error in I is of second order in the step, and that in J of first order.
    """
    gain = 1.0 if correlated else 1 / 3
    best = fine + gain * (fine - middle)
    change = best[:, 0] - (middle[:, 0] + gain * (middle[:, 0] - coarse))
    if correlated:
        best[:, 0] += change / 3
    return best, change * (0.5 if correlated else 1.0)


def _unseen(sampler: Sampler, tally: Tally, size: _Size, values: Floats) -> Floats:
    """Under correlation, what paths too rare to have been drawn may be worth."""
    expiry, rarity = sampler.expiry, 3 / (SCRAMBLES * size.points)
    fine, middle, _ = tally.surplus / size.points
    shortfall = -fine.mean() - 2 * float(_std_error(fine)) - 2 * abs((fine - middle).mean())
    lost_forward = np.minimum(max(shortfall, 0.0) * expiry.stock, 2 * rarity * expiry.cash)
    # A value below Black-Scholes' is either skew or a tail beyond the farthest point.
    usual = time_value(expiry.stock, expiry.cash, math.sqrt(sampler.mean_variance))
    farthest = -sampler.widening * ndtri(rarity)
    tail = np.minimum(expiry.stock * ndtr(sampler.lean - farthest), expiry.cash * ndtr(-farthest))
    return lost_forward + np.clip(usual - values, 0.0, tail)


def _assess(sampler: Sampler, tally: Tally, size: _Size, tolerance: float) -> _Assessment:
    expiry, model = sampler.expiry, sampler.model
    shape = expiry.size, -1, SCRAMBLES
    fine, middle, coarse = (sums.estimates().reshape(shape) for sums in tally.grids)
    best, change = _extrapolate(fine, middle, coarse[:, 0], bool(model.strongest_correlation))
    means, std_errors, blur = best.mean(axis=-1), _std_error(best), _std_error(change)
    # A share of the plain difference guards against `change` being zero by chance.
    drift = np.abs(change.mean(axis=-1)) + np.abs((fine - middle)[:, 0].mean(axis=-1)) / 8
    bias = np.maximum(drift - 2 * blur, 0.0)
    noise = spread = np.hypot(_STANDARD_ERRORS * std_errors[:, 0], blur) + (drift - bias)
    if model.strongest_correlation:
        noise = spread + _unseen(sampler, tally, size, means[:, 0])
    reversions = model.alpha * expiry.life
    if 2 * reversions > size.steps:
        # No grid sees the skew, which fast reversion makes of this order.
        bias += abs(model.strongest_correlation) * expiry.stock / math.sqrt(reversions)
    error = noise + bias + _UNSEEN_SHARE * min(tolerance, 1e-3 * expiry.spot)
    estimate = Estimate(
        np.nan_to_num(means[:, 0]),
        sampler.mean_variance / expiry.legs.life,
        std_error=np.fmin(std_errors[:, 0], expiry.largest_time_value),
        error=np.fmin(error, expiry.largest_time_value) + expiry.rounding,
        greeks=means[:, 1:].T if means.shape[1] > 1 else None,
        greeks_std_error=std_errors[:, 1:].T if means.shape[1] > 1 else None,
    )
    worst = int(np.argmax(np.nan_to_num(error) * (expiry.largest_time_value > tolerance)))
    added = max(spread[worst] - _STANDARD_ERRORS * float(_std_error(fine[worst, 0])), 0.0)
    return _Assessment(estimate, noise[worst] - added, bias[worst], added)


def _next_size(size: _Size, assessment: _Assessment, tolerance: float) -> _Size:
    _, noise, bias, blur = assessment
    too_biased = bias > 0.35 * tolerance and bias > 0.3 * noise
    if (too_biased or bias + blur > 0.7 * noise) and size.steps < _MOST_STEPS:
        return size._replace(steps=size.steps * (4 if bias > 6 * max(tolerance, noise) else 2))
    room = max(0.9 * tolerance - bias, 0.3 * tolerance)
    growth = 8 if noise + blur > 30 * room else 4 if noise + blur > 4 * room else 2
    return size._replace(points=size.points * growth)


class QmcPlan:
    costly_field = "options"

    def __init__(self, order: Order, tolerance: float, seed: int) -> None:
        self._model, self._expiries = order.dynamics, order.options.by_life()
        self._tolerance, self._seed, self._greeks = tolerance, seed, order.greeks
        self.cost = sum(self._first_cost(expiry.options) for expiry in self._expiries)

    def _first_cost(self, expiry: Europeans) -> float:
        model = self._model.until(expiry.life)
        setting_up = deterministic.cost(model, self._greeks)
        if deterministic.applies(model, expiry):
            return setting_up
        return 5 * setting_up + self._cost(expiry, _first_size(model, expiry.life))

    def _cost(self, expiry: Europeans, size: _Size) -> float:
        return SCRAMBLES * size.points * path_cost(self._model, expiry, size.steps, self._greeks)

    def run(self, job: Job, spare: float) -> Outcome:
        # Half, so that the work that the limit allows also fits the deadline.
        share = 0.5 * spare / len(self._expiries)
        parts = [self._estimate(expiry.options, share, job) for expiry in self._expiries]
        estimate = gather(parts, [expiry.positions for expiry in self._expiries])
        method = Qmc(kind="qmc", tolerance=self._tolerance, seed=self._seed)
        return Outcome(estimate, method, self._tolerance)

    def _estimate(self, expiry: Europeans, spare: float, job: Job) -> Estimate:
        job.check()
        model = self._model.until(expiry.life)
        if deterministic.applies(model, expiry):
            return deterministic.estimate(model, expiry, self._greeks).without_noise()
        sampler = Sampler.create(model, expiry, self._seed, self._greeks)
        size, tolerance = _first_size(model, expiry.life), self._tolerance
        tally = self._tally(sampler, size, 0, job)
        while True:
            assessment = _assess(sampler, tally, size, tolerance)
            estimate = assessment.estimate
            error = assessment.noise + assessment.bias + assessment.blur
            if np.all(np.asarray(estimate.error) <= tolerance + expiry.rounding) or not error > 0:
                return estimate
            larger = _next_size(size, assessment, tolerance)
            kept = size.points if larger.steps == size.steps else 0
            extra = self._cost(expiry, larger._replace(points=larger.points - kept))
            # Errors fall no faster than 1 / work, so this is the least that success would take.
            hopeless = self._cost(expiry, size) * error > spare * tolerance
            if larger.points > _MOST_POINTS or extra > (
                min(spare, _BEST_EFFORT) if hopeless else spare
            ):
                return estimate
            job.expect(extra)
            more = self._tally(sampler, larger, kept, job)
            tally, size, spare = tally.plus(more) if kept else more, larger, spare - extra

    def _tally(self, sampler: Sampler, size: _Size, first_point: int, job: Job) -> Tally:
        affordable = _BLOCK_COST / self._cost(sampler.expiry, size._replace(points=LANES))
        each = min(LANES * max(int(affordable), 1), _LARGEST_BLOCK)
        blocks = (
            Block(sampler, size.steps, first, min(each, size.points - first))
            for first in range(first_point, size.points, each)
        )
        return functools.reduce(Tally.plus, job.map(blocks))
