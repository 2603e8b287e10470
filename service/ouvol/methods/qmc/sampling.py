"""One block of Sobol points: the paths, the options' values on them, and the control variates."""

import math
from typing import NamedTuple

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import GREEKS
from ouvol.methods import conditional
from ouvol.methods.conditional import FIRST_GREEK, VALUE, Paths, Scenarios
from ouvol.methods.merton import valuation
from ouvol.methods.merton.mixture import JumpMixture
from ouvol.methods.qmc import components, kernel
from ouvol.methods.qmc.regression import SCRAMBLES, Sums
from ouvol.methods.qmc.timeline import Timeline
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.model.reach import may_lose_martingality, reach
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats, Words
from ouvol.runtime.job import Job

# Greeks are extrapolated from the two finest grids, and the third is for the price's error alone.
GRIDS_WITH_GREEKS = 2
# In path-steps.
_STEP_COST = 2
# A Sobol coordinate, in path-steps. Beyond so many, mixing them makes each costlier.
_COORDINATE_COST, _CHEAP_COORDINATES = 2.5, 64
# The integrated variance is too heavy-tailed for a control variate if, within so many deviations of
# Y, sigma^2 reaches so many times its usual size.
_TAIL_DEVIATIONS, _HEAVY_TAIL = 4.5, 50
# The first coordinate's standard deviation: a base, what each unit of
# correlation and of `tail_offset` adds, and a cap that keeps the weights from degenerating.
_WIDENING, _BY_CORRELATION, _BY_OFFSET, _MOST_WIDENING = 1.25, 0.35, 0.3, 4.0


class Sampler(NamedTuple):
    """What stays the same while a maturity's paths and steps are refined."""

    model: Dynamics
    expiry: Europeans
    scenarios: Scenarios
    keys: Words
    mean_variance: float
    light_variance: bool  # the integrated variance has tails light enough for a control variate
    martingale: bool
    hedge: Floats
    jumps: JumpMixture | None = None

    @classmethod
    def create(cls, model: Dynamics, expiry: Europeans, seed: int, greeks: bool) -> "Sampler":
        variance = variance_to(model, expiry.life)
        extremes = np.linspace(*reach(model, expiry.life, _TAIL_DEVIATIONS), 16)
        centre = model.mean_at(expiry.life) + model.widest_deviation(expiry.life) * np.array(
            [-1, 1]
        )
        squares = model.sigma.formula.volatility(np.append(extremes, [*centre, model.y0])) ** 2
        light_variance = squares.max() < _HEAVY_TAIL * squares[-3:].max()
        martingale = not may_lose_martingality(model)
        words = np.random.SeedSequence(seed, spawn_key=(2,)).generate_state(
            4 * SCRAMBLES, np.uint64
        )
        return cls(
            model,
            expiry,
            Scenarios.of(model, expiry.life, greeks),
            np.asarray(words, np.uint64).reshape(SCRAMBLES, 4),
            variance,
            bool(light_variance),
            martingale,
            # A put is bounded whatever the forward factor's tails are like.
            conditional.forward_hedge(expiry, variance, put_only=True),
        )

    @property
    def has_greeks(self) -> bool:
        return self.scenarios.sizes is not None

    @property
    def without_greeks(self) -> "Sampler":
        return self._replace(scenarios=Scenarios([self.scenarios.base], self.scenarios.life))

    def path_cost(self, steps: int) -> float:
        normals = self.jumps.size if self.jumps else 0
        return path_cost(self.model, self.expiry, steps, self.has_greeks, normals)

    def setup(self, steps: int) -> tuple[kernel.Process, kernel.Points]:
        timeline = Timeline.of(self.model, self.expiry.life, steps)
        points = components.points(self.model, timeline, self.keys, self.widening)
        return timeline.process(self.scenarios.all), points

    @property
    def tail_offset(self) -> float:
        """How far out, in deviations of the first coordinate, the forward factor has its weight."""
        return abs(self.model.strongest_correlation) * math.sqrt(self.mean_variance)

    @property
    def widening(self) -> float:
        """Wider tails make the integrand vanish at the cube's faces, which Sobol points reward.
        Under correlation they also reach the paths that far strikes live on."""
        wanted = _WIDENING + _BY_CORRELATION * abs(self.model.strongest_correlation)
        return min(wanted + _BY_OFFSET * self.tail_offset, _MOST_WIDENING)


def path_cost(model: Dynamics, expiry: Europeans, steps: int, greeks: bool, normals: int) -> float:
    """`normals` is the size of the jumps' mixture, or 0."""
    stepping = steps * _STEP_COST * model.sigma.formula.cost * conditional.scenario_count(greeks)
    valuing = kernel.GRIDS * (expiry.size + 2) * valuation.cost(greeks, normals)
    coordinates = components.dimensions(model, steps)
    return (
        stepping
        + valuing
        + _COORDINATE_COST * coordinates * max(coordinates / _CHEAP_COORDINATES, 1)
    )


class PlainSums(NamedTuple):
    grids: list[Sums]
    forward_excess: Floats  # [grid, scramble], the sum of weight x (forward factor - 1)

    def plus(self, other: "PlainSums") -> "PlainSums":
        return PlainSums(
            list(map(Sums.plus, self.grids, other.grids)),
            self.forward_excess + other.forward_excess,
        )


class PlainBlock(NamedTuple):
    sampler: Sampler
    process: kernel.Process
    points: kernel.Points
    first_point: int
    length: int  # in points of each scramble

    @property
    def cost(self) -> float:
        return SCRAMBLES * self.length * self.sampler.path_cost(len(self.points.cell))

    def run(self, job: Job) -> PlainSums:
        sampler = self.sampler
        weights, sums = self._simulate(job)
        grids, log_factors = [], []
        for grid in range(kernel.GRIDS):
            move, explained, residual = sums[grid, :, : None if grid < GRIDS_WITH_GREEKS else 1]
            paths = Paths.of(move - 0.5 * explained, residual, sampler.scenarios)
            controls = self._controls(move[0], explained[0], paths)
            grids.append(self._sums(paths, controls, weights, job))
            log_factors.append(paths.log_factor)
        forward_excess = weights * np.expm1(log_factors)
        return PlainSums(grids, forward_excess.reshape(kernel.GRIDS, SCRAMBLES, -1).sum(axis=2))

    def _simulate(self, job: Job) -> tuple[Floats, Floats]:
        """Weights by path, and sums [grid, sum, scenario, path]."""
        program, process, points = self.sampler.model.formula.program, self.process, self.points
        scenarios = len(process.start)
        work = kernel.QmcWorkspace.create(program, len(points.components), scenarios)
        groups = SCRAMBLES, self.length // LANES
        weights, sums = (
            np.empty((*groups, LANES)),
            np.zeros((*groups, scenarios, kernel.GRIDS, kernel.SUMS, LANES)),
        )
        kernel.simulate(program, process, points, self.first_point, work, job.stop, weights, sums)
        job.check()
        return weights.ravel(), sums.transpose(3, 4, 2, 0, 1, 5).reshape(
            kernel.GRIDS, kernel.SUMS, scenarios, -1
        )

    def _controls(self, move: Floats, explained: Floats, paths: Paths) -> Floats:
        """The means are the continuous model's, so these cancel much of the steps' bias too."""
        sampler, scale = self.sampler, 1 / max(self.sampler.mean_variance, 1e-100)
        rows = [np.ones(len(move))]
        if sampler.light_variance:
            rows.append(scale * (explained + paths.variance - sampler.mean_variance))
        if sampler.model.strongest_correlation:
            if sampler.light_variance:
                rows.append(math.sqrt(scale) * move)
                rows.append(scale * (move**2 - explained))
            if sampler.martingale:
                rows.append(math.sqrt(scale) * np.expm1(paths.log_factor))
        return np.array(rows)

    def _sums(self, paths: Paths, controls: Floats, weights: Floats, job: Job) -> Sums:
        weighted = controls * weights
        parts = [Sums.of(controls, weighted)]
        wanted = [VALUE, *range(FIRST_GREEK, FIRST_GREEK + len(GREEKS))]
        sampler = self.sampler
        for samples in valuation.samples(paths, sampler.expiry, sampler.hedge, sampler.jumps):
            job.check()
            rows = samples.take(wanted if len(paths.variance_slopes) else wanted[:1], axis=1)
            parts.append(Sums.of(rows.reshape(-1, len(weights)), weighted))
        return Sums(*(np.concatenate(column) for column in zip(*parts, strict=True)))
