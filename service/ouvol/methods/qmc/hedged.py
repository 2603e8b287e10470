"""The hedged estimator: dearer paths, but far less noisy where Sobol points do little."""

import math
from typing import NamedTuple

import numpy as np

from ouvol.methods.qmc import components, hedge, hedged_kernel, kernel
from ouvol.methods.qmc.hedged_kernel import Books, Setting
from ouvol.methods.qmc.outlook import outlook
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
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import WIDTH, Floats, aligned, round_up
from ouvol.runtime.job import Job

_FEWEST_STEPS, _MOST_STEPS = 256, 2**17
_FIRST_POINTS = 2 * LANES
# Each option keeps 40 kB of sums.
_OPTIONS_AT_ONCE, _MOST_OPTIONS = 64, 1024
# Work grows as this power of the accuracy: Sobol points still help a little.
_WORK_ORDER = 1.85
# Growth that stands for no number of paths being enough.
_ENDLESS = 1e12
# In path-steps: a step beside its sigma, a checkpoint on one grid, an option there, and a step's
# part in the outlook.
_STEP_COST, _CHECKPOINT_COST, _MARK_COST, _OUTLOOK_COST = 2.5, 10, 8, 2500


def _checkpoints(steps: int) -> int:
    return min(steps // kernel.STRIDE, max(128, steps // 16), 1024)


def _period(steps: int) -> int:
    """Of comparison between the grids, which is cheap where checkpoints are few."""
    return 4 if steps <= 8 * _checkpoints(steps) else 2


class _Block(NamedTuple):
    setting: Setting
    options: Floats  # [option, stock or cash or the log of their ratio]
    scramble: int
    first_point: int
    end: int
    cost: float

    def run(self, job: Job) -> tuple[Floats, Floats]:
        setting, count = self.setting, len(self.options)
        totals = aligned(count, kernel.GRIDS, hedge.ROWS, WIDTH)
        products = aligned(count, hedge.ROWS, hedge.ROWS, WIDTH)
        work = kernel.Workspace.create(setting.program, len(setting.points.components), 1)
        which, books = (self.scramble, self.first_point, self.end), Books.create(count)
        hedged_kernel.simulate(
            setting, self.options, which, work, books, job.stop, totals, products
        )
        job.check()
        return totals.sum(axis=-1), products.sum(axis=-1)


def _extrapolated(estimates: Floats, points: int) -> Assessment:
    """From [option, scramble, grid], where a coarser grid's are less the finest's.

    The bias has terms of first and second order in the step, so each gap is two to four times the
    last. Three grids remove both terms. Two remove most, and with less noise.
    """
    fine, gap, next_gap = estimates[..., 0], estimates[..., 1], np.diff(estimates)[..., 1]
    size, change = np.abs(gap.mean(axis=-1)), 0.5 * (next_gap - 3 * gap)
    stray = np.maximum(np.abs(change.mean(axis=-1)) - 0.5 * size, 0.0)
    three = assess(fine, fine - (5 * gap - next_gap) / 3, change, 0.15 * size + stray, points)
    two = assess(fine, fine - 2 * gap / 3, 0.4 * gap, 0.4 * size, points)
    two = two._replace(bias=two.bias + np.maximum(stray - 2 * std_error(change), 0.0))
    return three.or_better(two)


class Hedged:
    """An option that has met the tolerance is left out from then on."""

    assessment: Assessment

    def __init__(self, sampler: Sampler, tolerance: float) -> None:
        self._sampler, self._tolerance = sampler, tolerance
        self._size, self.spent = Size(0, 0), 0.0

    def propose(self, unmet: Mask, spare: float) -> Proposal | None:
        size, count = self._size, int(unmet.sum())
        if not size.steps:
            model, life = self._sampler.model, self._sampler.expiry.life
            steps = max(fewest_steps(model, life, 4), _FEWEST_STEPS)
            first = Size(steps, _FIRST_POINTS if steps <= 4096 else LANES)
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
            affordable = size.points + int(spare / (1.05 * each * LANES)) * LANES
            larger = Size(size.steps, min(aim.points, 6 * size.points, affordable, MOST_POINTS))
            if larger.points < 1.1 * size.points:
                return None
        cost = self._extra_cost(larger, count)
        return Proposal(larger, cost, forecast) if cost <= spare else None

    def _aim(self, unmet: Mask) -> Size:
        """The cheapest size that would meet the tolerance, if bias falls as step^1.5."""
        size, tolerance, aims = self._size, self._tolerance, []
        _, _, noise, bias, blur = (part[unmet] for part in self.assessment)
        # A bias well within the noise may be chance, and more paths will tell.
        bias = np.where(4 * bias < noise + blur, np.minimum(bias, 0.2 * tolerance), bias)
        for doublings in range(min(5, (_MOST_STEPS // size.steps).bit_length())):
            room = 0.95 * tolerance - bias * 2 ** (-1.5 * doublings)
            growth = _ENDLESS / 4**doublings
            if room.min() > 0:
                excess = float(((noise + blur * 0.6**doublings) / room).max())
                growth = min(min(excess, _ENDLESS) ** _WORK_ORDER, growth)
            points = max(size.points * (growth if doublings else max(growth, 1.3)), _FIRST_POINTS)
            aims.append(Size(size.steps << doublings, round_up(int(points), LANES)))
        return min(aims, key=lambda aim: self._extra_cost(aim, int(unmet.sum())))

    def _cost(self, steps: int, first_point: int, end: int, options: int) -> float:
        """Of some points of every scramble."""
        model = self._sampler.model
        stepping = steps * (_STEP_COST + 2 * model.formula.cost) + 200
        marking = _checkpoints(steps) * (_CHECKPOINT_COST + _MARK_COST * options)
        earlier, compared = (hedged_kernel.compared(n, _period(steps)) for n in (first_point, end))
        paths = (end - first_point) * (stepping * math.ceil(options / _OPTIONS_AT_ONCE) + marking)
        return SCRAMBLES * (paths + (kernel.GRIDS - 1) * (compared - earlier) * marking)

    def _extra_cost(self, size: Size, options: int) -> float:
        if size.steps == self._size.steps:
            return self._cost(size.steps, self._size.points, size.points, options)
        return _OUTLOOK_COST * size.steps + self._cost(size.steps, 0, size.points, options)

    def refine(self, size: Size, unmet: Mask, job: Job) -> None:
        self.spent += self._extra_cost(size, int(unmet.sum()))
        if size.steps != self._size.steps:
            self._begin(size.steps)
        expiry, places = self._sampler.expiry, np.flatnonzero(unmet)
        options = np.column_stack(
            [
                expiry.discounted_forward,
                expiry.discounted_strike,
                np.log(expiry.discounted_forward / expiry.discounted_strike),
            ]
        )
        for start in range(0, len(places), _OPTIONS_AT_ONCE):
            some = places[start : start + _OPTIONS_AT_ONCE]
            blocks = self._blocks(options[some], size)
            for block, (totals, products) in zip(blocks, job.map(blocks), strict=True):
                self._totals[some, block.scramble] += totals
                self._products[some, block.scramble] += products
        self._size, parts = size, np.full((len(Assessment._fields), expiry.size), np.inf)
        with np.errstate(all="ignore"):
            parts[:, places] = self._assess(unmet)
        self.assessment = Assessment(*parts)

    def _begin(self, steps: int) -> None:
        sampler = self._sampler
        model, expiry = sampler.model, sampler.expiry
        timeline = Timeline.of(model, expiry.life, steps)
        with np.errstate(all="ignore"):
            ahead = outlook(model, expiry.life, timeline, _checkpoints(steps))
        self._setting = Setting(
            model.formula.program,
            timeline.process([sampler.scenarios.base]),
            components.points(model, timeline, sampler.keys, 1.0),
            ahead,
            max(sampler.mean_variance, 1e-100),
            _period(steps),
        )
        # Sums of the hedge's rows and of their products, as in the kernel, by option and scramble.
        self._totals = np.zeros((expiry.size, SCRAMBLES, kernel.GRIDS, hedge.ROWS))
        self._products = np.zeros((expiry.size, SCRAMBLES, hedge.ROWS, hedge.ROWS))
        self._size = Size(steps, 0)

    def _blocks(self, options: Floats, size: Size) -> list[_Block]:
        def cost(first: int, end: int) -> float:
            return self._cost(size.steps, first, end, len(options)) / SCRAMBLES

        each = LANES * max(int(8 * BLOCK_COST / cost(0, LANES)), 1)
        firsts = range(self._size.points, size.points, each)
        ranges = [(first, min(first + each, size.points)) for first in firsts]
        return [
            _Block(self._setting, options, scramble, *points, cost(*points))
            for scramble in range(SCRAMBLES)
            for points in ranges
        ]

    def _assess(self, unmet: Mask) -> Assessment:
        expiry, points = self._sampler.expiry, self._size.points
        compared = hedged_kernel.compared(points, self._setting.period)
        means = self._totals[unmet] / np.array([points, compared, compared])[:, None]
        slopes = cross_fitted_slopes(means[:, :, 0], self._products[unmet] / points)
        # The hedge values minus min(stock, cash).
        means[:, :, 0, 0] += np.minimum(expiry.discounted_forward, expiry.discounted_strike)[
            unmet, None
        ]
        controlled = means[..., 0] - np.einsum("osgr,osr->osg", means[..., 1:], slopes)
        # Slopes fitted to a few rare paths, or to controls that barely vary, can do harm.
        return _extrapolated(controlled, points).or_better(_extrapolated(means[..., 0], points))
