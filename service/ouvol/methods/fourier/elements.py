"""The transform for any sigma, by spectral elements in y (Patera, 1984).

Let z = 1/2 + iu, and s = level x sigma(y). By the Feynman-Kac formula, v(t, y) = E[(S / forward)^z]
for a time t to go and Y = y now solves

    v_t = k^2/2 v_yy + (alpha (mean - y) + z correlation k s) v_y - (u^2 + 1/4) s^2 v / 2

from v = 1 at t = 0. The last term is the killing term. Y is reflected at edges that it almost never
reaches. On each element v is a polynomial, so the error falls exponentially with the degree as long
as sigma's kinks are at the elements' edges. mesh.py places the edges, grid.py builds the matrices,
and stepping.py advances them in time.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ouvol.methods.fourier import stepping
from ouvol.methods.fourier.grid import SIGMA, Y, build_grid, fill_readout, reference_element
from ouvol.methods.fourier.mesh import Mesh, build_mesh, halved_if_steep
from ouvol.methods.fourier.sampling import Sampling
from ouvol.methods.fourier.spectrum import Accuracy, Cost
from ouvol.methods.fourier.stepping import OWN, PAIR, SAME, SHARED, SPARE_VECTORS, STEPS_PER_ROUND
from ouvol.methods.fourier.timetable import POLES, STEPS, StepRule, timetable
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.simd import WIDTH, Complexes, Floats, Integers, aligned, round_up
from ouvol.runtime.job import Job


class _LevelSpec(NamedTuple):
    degree: int
    layers: int  # beside each kink
    pieces: int  # into which each element is cut
    step_rule: StepRule
    nodes: int  # of interpolation in time, where lives crowd


# Every level refines y, time and interpolation, so that the gap between two shows any error.
_LEVELS = (
    _LevelSpec(8, 0, 1, StepRule(3, 3e-8), 12),
    _LevelSpec(11, 0, 1, StepRule(4, 1e-9), 15),
    _LevelSpec(15, 1, 1, StepRule(8, 1e-12), 20),
    _LevelSpec(20, 2, 1, StepRule(12, 1e-14), 28),
    _LevelSpec(20, 3, 2, StepRule(20, 1e-16), 40),
    _LevelSpec(22, 4, 4, StepRule(36, 1e-18), 60),
)
# On a mesh that was halved for a steep sigma, and with so many periods, most of the error is that
# of the steps after each one's end. So these levels spend less on the degree, and more on steps.
_MANY_PERIODS = 10
_STEEP_LEVELS = (
    _LevelSpec(7, 0, 1, StepRule(4, 3e-8), 12),
    _LevelSpec(9, 0, 1, StepRule(8, 1e-9), 15),
    _LevelSpec(12, 1, 1, StepRule(14, 1e-12), 20),
    _LevelSpec(15, 2, 1, StepRule(22, 1e-14), 28),
    _LevelSpec(20, 3, 2, StepRule(28, 1e-16), 40),
    _LEVELS[-1],
)
# In path-steps: a sweep this long offers half of its u to another thread.
_WORTH_SPLITTING = 8e5
# A solve gets through so many entries of its matrix in the time of one path-step.
_ENTRIES_PER_PATH_STEP = 6
# The work of a model, by its reuse of the first one: SAME, SHARED (no factorization) or OWN.
_WORK_BY_REUSE = np.array([0, 0.3, 1])
# Level -1, which is good enough for the Jacobian of a fit.
_JACOBIAN_LEVEL = _LevelSpec(6, 0, 1, StepRule(2, 1e-4), 8)


class _Discretization:
    """One level's grid and timetable, which nearby models share."""

    def __init__(self, dynamics: Dynamics, lives: Floats, mesh: Mesh, level: int) -> None:
        needs_steps = mesh.is_steep and len(dynamics.spans) >= _MANY_PERIODS
        # Each level in this list adds a step to every stage.
        levels = [_JACOBIAN_LEVEL] * (needs_steps or level < 0)
        levels += (_STEEP_LEVELS if needs_steps else _LEVELS)[: level + 1]
        spec = levels[-1]
        self.edges, degree = mesh.finer(spec.layers, spec.pieces), spec.degree
        self.element = reference_element(degree)
        self.grid = build_grid(dynamics.formula, self.edges, degree)
        self.sampling = Sampling(lives, dynamics.starts, spec.nodes)
        rules = [each.step_rule for each in levels]
        self.timetable = timetable(dynamics, self.sampling.times, rules)
        elements, size = len(self.edges) - 1, degree + 1
        self.nodes = elements * degree + 1
        # In path-steps for each u, up to each stage. A factorization counts as degree / 3 solves.
        solves = (
            stage[POLES] * (stage[STEPS] + math.ceil(stage[STEPS] / STEPS_PER_ROUND) * degree / 3)
            for stage in self.timetable.stages.tolist()
        )
        self.costs = [
            count * elements * size * size / _ENTRIES_PER_PATH_STEP
            for count in itertools.accumulate(solves)
        ]

    def workspace(self, models: int) -> tuple[Any, ...]:
        _, elements, size = self.grid.shape
        blocks = elements * size * size * PAIR
        memory = aligned(blocks + (SPARE_VECTORS + models) * self.nodes * PAIR)
        return (
            np.empty((2, elements, size, size)),
            np.empty((2, self.nodes)),
            memory[:blocks].reshape(elements, -1),
            memory[blocks:].reshape(SPARE_VECTORS + models, -1),
            np.empty(models, np.int64),
        )


class Grids:
    """The levels' resolutions for one band, and the work done on them."""

    def __init__(self, dynamics: Dynamics, lives: Floats, mesh: Mesh, job: Job) -> None:
        self.formula, self.job, self.work = dynamics.formula, job, 0.0
        self._terms = dynamics, lives, mesh
        self._resolutions: dict[int, _Discretization] = {}

    def at(self, level: int) -> _Discretization:
        if level not in self._resolutions:
            self._resolutions[level] = _Discretization(*self._terms, level)
        return self._resolutions[level]


class JointSweep:
    """One sweep of several models, so close that the same grids serve them."""

    def __init__(self, grids: Grids, models: Sequence[Dynamics]) -> None:
        self._grids, self._models = grids, models
        self._coefficients = np.array(
            [[(*row, m.shift, m.mean) for row in m.paced] for m in models]
        )
        self._is_real = not any(span.correlation for model in models for span in model.spans)
        self._reuse = np.full(self._coefficients.shape[:2], OWN)
        # In sweeps of one model. Sharing an operator saves its factorization.
        self._relative_work = 1.0
        if len(models) > 1:
            self._reuse[1:] = self._others_reuse()
            self._relative_work = float(_WORK_BY_REUSE[self._reuse].mean(axis=1).sum())
        self._prepared: dict[int, tuple[_Discretization, Floats, Floats, tuple[Any, ...]]] = {}

    def _others_reuse(self) -> Integers:
        first, *others = self._models
        is_own = (self._coefficients[1:] != self._coefficients[0]).any(axis=2)
        is_own |= np.array([[other.formula != first.formula] for other in others])
        has_diverged = is_own.cumsum(axis=1) + [[other.y0 != first.y0] for other in others] > 0
        return np.where(is_own, OWN, np.where(has_diverged, SHARED, SAME))

    def _prepare(self, level: int) -> tuple[_Discretization, Floats, Floats, tuple[Any, ...]]:
        resolution, count = self._grids.at(level), len(self._models)
        grids, readouts = np.array([resolution.grid] * count), np.empty((count, resolution.nodes))
        for model, grid, readout in zip(self._models, grids, readouts, strict=True):
            if model.formula != self._grids.formula:
                grid[SIGMA] = model.formula.volatility(grid[Y])
            fill_readout(resolution.edges, resolution.element.nodes, model.y0, readout)
        return resolution, grids, readouts, resolution.workspace(count)

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        if level not in self._prepared:
            self._prepared[level] = self._prepare(level)
        (resolution, grids, readouts, work), job = self._prepared[level], self._grids.job
        times, sampling = resolution.sampling.needed_for(lives), resolution.sampling
        stages = resolution.timetable.stages[: resolution.timetable.counts[times - 1]]
        equations = grids, resolution.element.matrices, self._coefficients, self._reuse, readouts
        cost = resolution.costs[len(stages) - 1] * len(u) * self._relative_work

        def sweep(some: Floats, memory: tuple[Any, ...] | None = None) -> Complexes:
            values = np.empty((len(grids), times, len(some)), complex)
            memory = memory or resolution.workspace(len(grids))
            stepping.sweep(*equations, self._is_real, stages, some, memory, job.stop, values)
            return values

        if cost < _WORTH_SPLITTING or len(u) == WIDTH:
            out = sweep(u, work)
        else:
            half = round_up(len(u) // 2)
            out = np.concatenate(
                job.both(lambda: sweep(u[:half], work), lambda: sweep(u[half:])), 2
            )
        job.check()
        self._grids.work += cost
        return (
            out if sampling.is_exact else np.array([sampling.at_lives(one, lives) for one in out])
        )


def deviations_for(dynamics: Dynamics, life: float, truncation: float) -> float:
    """The standard deviations beyond which Y goes with a probability of about `truncation`."""
    # A Gaussian tail, times Y's independent excursions: they grow with its mean reversions.
    excursions = 2 + 4 * dynamics.alpha * life
    return math.sqrt(2 * math.log(excursions / truncation))


class ElementTransform:
    cost = Cost(first=2e6, each_time=5e5)
    # Of v, from rounding.
    noise = 5e-14
    finest_level = len(_LEVELS) - 1

    def __init__(self, dynamics: Dynamics, lives: Floats, accuracy: Accuracy, job: Job) -> None:
        if accuracy.level is not None:
            self.finest_level = accuracy.level
        self.truncation = accuracy.truncation
        life = float(lives[-1])
        deviations = deviations_for(dynamics, life, self.truncation)
        mesh = build_mesh(dynamics, life, deviations, float(accuracy.integral.min()))
        if accuracy.level is None:
            mesh = halved_if_steep(mesh, dynamics, life)
        self._grids = Grids(dynamics, lives, mesh, job)
        self._alone = JointSweep(self._grids, [dynamics])

    @property
    def work(self) -> float:
        return self._grids.work

    @staticmethod
    def applies(dynamics: Dynamics) -> bool:
        return True

    @staticmethod
    def mean_variances(dynamics: Dynamics, lives: Floats) -> Floats:
        return integrated_variance(dynamics, lives).value

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        return self._alone(u, level, lives)[0]

    def varied(self, models: Sequence[Dynamics]) -> JointSweep:
        return JointSweep(self._grids, models)
