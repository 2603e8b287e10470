"""The hedged estimator: costlier paths, but far less noise where Sobol points do little.

Its samples are those of hedge.py. With P1, P2 and P4 their means at steps of h, 2h and 4h, and a
bias of a h + b h^2, Richardson's extrapolation gives

    price = (8 P1 - 6 P2 + P4) / 3

With jumps, each component of their mixture is hedged as an option of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.methods.merton.mixture import NO_JUMPS
from ouvol.methods.qmc import components, hedge, hedged_kernel, kernel
from ouvol.methods.qmc.hedged_kernel import HedgedSetup, PathState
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
from ouvol.methods.qmc.regression import SCRAMBLES, cross_fitted_slopes
from ouvol.methods.qmc.sampling import Sampler
from ouvol.methods.qmc.timeline import Timeline, fewest_steps
from ouvol.methods.qmc.variance_forecast import forecast_variance
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import WIDTH, Floats, aligned, round_up
from ouvol.runtime.job import Job

# With fewer steps the hedge is too coarse to pay; with more, the forecast's tables are too large.
_FEWEST_STEPS, _MOST_STEPS = 256, 2**17
# Of each scramble in the first round, which is halved beyond so many steps.
_FIRST_POINTS, _MANY_STEPS = 2 * LANES, 4096
# Each option keeps 40 kB of sums.
_OPTIONS_AT_ONCE, _MOST_OPTIONS = 64, 1024
# Work grows as this power of the accuracy: Sobol points still help a little.
_WORK_ORDER = 1.85
# Growth that stands for no number of paths being enough.
_UNREACHABLE = 1e12
# In path-steps: a step beside its sigma, a checkpoint on one grid, an option there, and a step's
# part in the forecast.
_STEP_COST, _CHECKPOINT_COST, _MARK_COST, _FORECAST_COST = 2.5, 10, 8, 2500
# And starting a path.
_PATH_COST = 200
# A checkpoint comes every so many steps, within these numbers of them: marks cost more than steps.
_STEPS_PER_CHECKPOINT, _FEWEST_CHECKPOINTS, _MOST_CHECKPOINTS = 16, 128, 1024
# The bias that extrapolation may leave, as a share of the gap between the two finest grids: with
# three grids, and with two. These are empirical; scripts/error_coverage.py checks them.
_THREE_GRID_BIAS, _TWO_GRID_BIAS = 0.15, 0.4
# The rest only plan the next round, and do not enter the error bound.
# The bias falls as this power of the step, between its two terms' orders; and the noise from the
# coarser grids by this factor when the step is halved.
_BIAS_ORDER, _GRID_NOISE_DECAY = 1.5, 0.6
# A round aims at this share of the tolerance, so that chance seldom calls for another.
_AIM = 0.95
# Growth of the points in a round: the least worth running, the least to aim at, and the most that
# a noisy forecast justifies.
_LEAST_GROWTH, _USUAL_GROWTH, _MOST_GROWTH = 1.1, 1.3, 6
# The plan looks so many doublings of the steps ahead; beyond, the bias's order is a guess.
_MOST_DOUBLINGS = 4
# A bias under the first share of the noise may be chance, so it is planned for as at most the
# second share of the tolerance.
_CHANCE_BIAS, _PLANNED_BIAS = 0.25, 0.2
# The cost of a point varies by this factor, since only some are hedged on the coarser grids.
_COST_MARGIN = 1.05
# Blocks are so many times the usual, since each returns large sums for every option.
_BLOCK_MULTIPLE = 8


def _checkpoints(steps: int) -> int:
    wanted = max(_FEWEST_CHECKPOINTS, steps // _STEPS_PER_CHECKPOINT)
    return min(steps // kernel.STRIDE, wanted, _MOST_CHECKPOINTS)


def _period(steps: int) -> int:
    """One group of paths in so many is hedged on all grids: more where checkpoints are sparse."""
    return 4 if steps <= 8 * _checkpoints(steps) else 2


class _HedgedBlock(NamedTuple):
    setup: HedgedSetup
    options: (
        Floats  # [option, discounted forward, discounted strike, log moneyness or jump variance]
    )
    scramble: int
    first_point: int
    end: int
    cost: float

    def run(self, job: Job) -> tuple[Floats, Floats]:
        setup, count = self.setup, len(self.options)
        totals = aligned(count, kernel.GRIDS, hedge.ROWS, WIDTH)
        products = aligned(count, hedge.ROWS, hedge.ROWS, WIDTH)
        work = kernel.QmcWorkspace.create(setup.program, len(setup.points.components), 1)
        which, state = (self.scramble, self.first_point, self.end), PathState.create(count)
        hedged_kernel.simulate(setup, self.options, which, work, state, job.stop, totals, products)
        job.check()
        return totals.sum(axis=-1), products.sum(axis=-1)


def _extrapolated(estimates: Floats, points: int) -> Assessment:
    """From [option, scramble, grid], where a coarser grid's are less the finest's.

    The bias has terms of first and second order in the step, so each gap is two to four times the
    last. Three grids remove both terms. Two remove most, and with less noise.
    """
    fine, gap, next_gap = estimates[..., 0], estimates[..., 1], np.diff(estimates)[..., 1]
    size, change = np.abs(gap.mean(axis=-1)), 0.5 * (next_gap - 3 * gap)
    irregular = np.maximum(np.abs(change.mean(axis=-1)) - 0.5 * size, 0.0)
    three = assess(
        fine, fine - (5 * gap - next_gap) / 3, change, _THREE_GRID_BIAS * size + irregular, points
    )
    two = assess(fine, fine - 2 * gap / 3, _TWO_GRID_BIAS * gap, _TWO_GRID_BIAS * size, points)
    two = two._replace(bias=two.bias + np.maximum(irregular - 2 * std_error(change), 0.0))
    return three.or_better(two)


class Hedged:
    """An option that has met the tolerance is left out from then on."""

    assessment: Assessment

    def __init__(self, sampler: Sampler, tolerance: float) -> None:
        self._sampler, self._tolerance = sampler, tolerance
        self._size, self.spent = Size(0, 0), 0.0
        self._mixture = sampler.jumps or NO_JUMPS

    def _count(self, unmet: Mask) -> int:
        """Of the options to be hedged."""
        return int(unmet.sum()) * self._mixture.size

    def propose(self, unmet: Mask, spare: float) -> Proposal | None:
        if self._mixture.is_difference:
            return None
        size, count = self._size, self._count(unmet)
        if not size.steps:
            model, life = self._sampler.model, self._sampler.expiry.life
            steps = max(fewest_steps(model, life, 4), _FEWEST_STEPS)
            first = Size(steps, _FIRST_POINTS if steps <= _MANY_STEPS else LANES)
            cost = self._extra_cost(first, count)
            fits = 2 * model.alpha * life <= steps <= _MOST_STEPS and count <= _MOST_OPTIONS
            return Proposal(first, cost, 4 * cost) if fits and cost <= spare else None
        if not np.isfinite(self.assessment.error[unmet]).all():
            return None
        aim = self._aim(unmet)
        forecast = self._extra_cost(aim, count)
        if aim.steps > size.steps:
            larger = Size(2 * size.steps, min(aim.points, size.points))
        else:
            each = self._cost(size.steps, size.points, 2 * size.points, count) / size.points
            affordable = size.points + int(spare / (_COST_MARGIN * each * LANES)) * LANES
            larger = Size(
                size.steps, min(aim.points, _MOST_GROWTH * size.points, affordable, MOST_POINTS)
            )
            if larger.points < _LEAST_GROWTH * size.points:
                return None
        cost = self._extra_cost(larger, count)
        return Proposal(larger, cost, forecast) if cost <= spare else None

    def _aim(self, unmet: Mask) -> Size:
        """The cheapest size that would meet the tolerance."""
        size, tolerance, aims = self._size, self._tolerance, []
        _, _, noise, bias, grid_noise = (part[unmet] for part in self.assessment)
        may_be_chance = bias < _CHANCE_BIAS * (noise + grid_noise)
        bias = np.where(may_be_chance, np.minimum(bias, _PLANNED_BIAS * tolerance), bias)
        for doublings in range(min(_MOST_DOUBLINGS + 1, (_MOST_STEPS // size.steps).bit_length())):
            room = _AIM * tolerance - bias * 2 ** (-_BIAS_ORDER * doublings)
            growth = _UNREACHABLE / 4**doublings
            if room.min() > 0:
                excess = float(((noise + grid_noise * _GRID_NOISE_DECAY**doublings) / room).max())
                growth = min(min(excess, _UNREACHABLE) ** _WORK_ORDER, growth)
            points = max(
                size.points * (growth if doublings else max(growth, _USUAL_GROWTH)), _FIRST_POINTS
            )
            aims.append(Size(size.steps << doublings, round_up(int(points), LANES)))
        return min(aims, key=lambda aim: self._extra_cost(aim, self._count(unmet)))

    def _cost(self, steps: int, first_point: int, end: int, options: int) -> float:
        """Of some points of every scramble."""
        model = self._sampler.model
        stepping = steps * (_STEP_COST + 2 * model.formula.cost) + _PATH_COST
        marking = _checkpoints(steps) * (_CHECKPOINT_COST + _MARK_COST * options)
        earlier, compared = (hedged_kernel.compared(n, _period(steps)) for n in (first_point, end))
        paths = (end - first_point) * (stepping * math.ceil(options / _OPTIONS_AT_ONCE) + marking)
        return SCRAMBLES * (paths + (kernel.GRIDS - 1) * (compared - earlier) * marking)

    def _extra_cost(self, size: Size, options: int) -> float:
        if size.steps == self._size.steps:
            return self._cost(size.steps, self._size.points, size.points, options)
        return _FORECAST_COST * size.steps + self._cost(size.steps, 0, size.points, options)

    def refine(self, size: Size, unmet: Mask, job: Job) -> None:
        self.spent += self._extra_cost(size, self._count(unmet))
        if size.steps != self._size.steps:
            self._begin(size.steps)
        expiry, mixture = self._sampler.expiry, self._mixture
        places = np.flatnonzero(unmet.repeat(mixture.size))
        forwards = np.outer(expiry.discounted_forward, mixture.forward_share).ravel()
        strikes = np.outer(expiry.discounted_strike, mixture.probability).ravel()
        variances = np.tile(mixture.variance, expiry.size)
        options = np.column_stack([forwards, strikes, np.log(forwards / strikes), variances])
        for start in range(0, len(places), _OPTIONS_AT_ONCE):
            some = places[start : start + _OPTIONS_AT_ONCE]
            blocks = self._blocks(options[some], size)
            for block, (totals, products) in zip(blocks, job.map(blocks), strict=True):
                self._totals[some, block.scramble] += totals
                self._products[some, block.scramble] += products
        self._size, parts = size, np.full((len(Assessment._fields), expiry.size), np.inf)
        with np.errstate(all="ignore"):
            parts[:, unmet] = self._assess(unmet)
        self.assessment = Assessment(*parts)

    def _begin(self, steps: int) -> None:
        sampler = self._sampler
        model, expiry = sampler.model, sampler.expiry
        timeline = Timeline.of(model, expiry.life, steps)
        with np.errstate(all="ignore"):
            variance_forecast = forecast_variance(model, expiry.life, timeline, _checkpoints(steps))
        self._setup = HedgedSetup(
            model.formula.program,
            timeline.process([sampler.scenarios.base]),
            components.points(model, timeline, sampler.keys, 1.0),
            variance_forecast,
            max(sampler.mean_variance, 1e-100),
            _period(steps),
        )
        # Sums of the hedge's rows and of their products, as in the kernel, by option and scramble.
        count = expiry.size * self._mixture.size
        self._totals = np.zeros((count, SCRAMBLES, kernel.GRIDS, hedge.ROWS))
        self._products = np.zeros((count, SCRAMBLES, hedge.ROWS, hedge.ROWS))
        self._size = Size(steps, 0)

    def _blocks(self, options: Floats, size: Size) -> list[_HedgedBlock]:
        def cost(first: int, end: int) -> float:
            return self._cost(size.steps, first, end, len(options)) / SCRAMBLES

        each = LANES * max(int(_BLOCK_MULTIPLE * BLOCK_COST / cost(0, LANES)), 1)
        firsts = range(self._size.points, size.points, each)
        ranges = [(first, min(first + each, size.points)) for first in firsts]
        return [
            _HedgedBlock(self._setup, options, scramble, *points, cost(*points))
            for scramble in range(SCRAMBLES)
            for points in ranges
        ]

    def _assess(self, unmet: Mask) -> Assessment:
        expiry, points = self._sampler.expiry, self._size.points
        compared = hedged_kernel.compared(points, self._setup.period)
        each = self._mixture.size
        hedged = unmet.repeat(each)
        means = self._totals[hedged] / np.array([points, compared, compared])[:, None]
        slopes = cross_fitted_slopes(means[:, :, 0], self._products[hedged] / points)
        # The hedge values -min(forward, strike).
        means[::each, :, 0, 0] += expiry.largest_time_value[unmet, None]
        controlled = means[..., 0] - np.einsum("osgr,osr->osg", means[..., 1:], slopes)
        with_controls, without = (
            _extrapolated(values.reshape(-1, each, SCRAMBLES, kernel.GRIDS).sum(axis=1), points)
            for values in (controlled, means[..., 0])
        )
        # Slopes fitted to a few rare paths, or to controls that barely vary, can do harm.
        return with_controls.or_better(without)
