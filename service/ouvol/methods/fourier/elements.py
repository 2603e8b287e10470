"""The transform for any sigma, by spectral elements in y.

With z = 1/2 + iu and the volatility s = level x sigma(y), it solves

    v_t = k^2/2 v_yy + (alpha (mean - y) + z correlation k s) v_y - (u^2 + 1/4) s^2 v / 2

with Y reflected at edges that it all but never reaches.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ouvol.methods.fourier import stepping
from ouvol.methods.fourier.grid import SIGMA, Y, build_grid, fill_readout, reference_element
from ouvol.methods.fourier.mesh import Mesh, build_mesh
from ouvol.methods.fourier.sampling import Sampling
from ouvol.methods.fourier.spectrum import Accuracy, Cost
from ouvol.methods.fourier.stepping import OWN, PAIR, SAME, SHARED, SPARE_VECTORS, STEPS_PER_ROUND
from ouvol.methods.fourier.timetable import POLES, STEPS, Pace, timetable
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.simd import WIDTH, Complexes, Floats, Integers, aligned, round_up
from ouvol.runtime.job import Job


class _Level(NamedTuple):
    degree: int
    layers: int  # beside each kink
    pieces: int  # of each element
    pace: Pace
    nodes: int  # to a window of crowded lives


# Every level refines y, time and interpolation, so that the gap between two shows any error.
_LEVELS = (
    _Level(8, 0, 1, Pace(3, 3e-8), 12),
    _Level(11, 0, 1, Pace(4, 1e-9), 15),
    _Level(15, 1, 1, Pace(8, 1e-12), 20),
    _Level(20, 2, 1, Pace(12, 1e-14), 28),
    _Level(20, 3, 2, Pace(20, 1e-16), 40),
    _Level(22, 4, 4, Pace(36, 1e-18), 60),
)
# In path-steps: a sweep this long offers half of its u to another thread.
_WORTH_SPLITTING = 8e5
# Level -1, which is good enough for the slopes that lead a fit.
_SKETCH = _Level(6, 0, 1, Pace(2, 1e-4), 8)


class _Resolution:
    """One level's grid and timetable, which nearby models share."""

    def __init__(self, dynamics: Dynamics, lives: Floats, mesh: Mesh, level: int) -> None:
        spec = _LEVELS[level] if level >= 0 else _SKETCH
        self.edges, degree = mesh.finer(spec.layers, spec.pieces), spec.degree
        self.element, self.grid = (
            reference_element(degree),
            build_grid(dynamics.formula, self.edges, degree),
        )
        self.sampling = Sampling(lives, dynamics.starts, spec.nodes)
        paces = [each.pace for each in _LEVELS[: level + 1]] or [spec.pace]
        self.timetable = timetable(dynamics, self.sampling.times, paces)
        elements, size = len(self.edges) - 1, degree + 1
        self.nodes = elements * degree + 1
        # In path-steps for each u, up to each stage. A factorization counts as degree / 3 solves.
        solves = (
            stage[POLES] * (stage[STEPS] + math.ceil(stage[STEPS] / STEPS_PER_ROUND) * degree / 3)
            for stage in self.timetable.stages.tolist()
        )
        self.costs = [count * elements * size * size / 6 for count in itertools.accumulate(solves)]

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
        self._resolutions: dict[int, _Resolution] = {}

    def at(self, level: int) -> _Resolution:
        if level not in self._resolutions:
            self._resolutions[level] = _Resolution(*self._terms, level)
        return self._resolutions[level]


class Family:
    """Models so close that the same grids serve them, swept together."""

    def __init__(self, grids: Grids, models: Sequence[Dynamics]) -> None:
        self._grids, self._models = grids, models
        self._coefficients = np.array(
            [[(*row, m.shift, m.mean) for row in m.paced] for m in models]
        )
        self._is_real = not any(span.correlation for model in models for span in model.spans)
        self._kinship = np.full(self._coefficients.shape[:2], OWN)
        # In sweeps of one model. Sharing an operator saves its factorization.
        self._effort = 1.0
        if len(models) > 1:
            self._kinship[1:] = self._others_kinship()
            self._effort = float(np.array([0, 0.3, 1])[self._kinship].mean(axis=1).sum())
        self._prepared: dict[int, tuple[_Resolution, Floats, Floats, tuple[Any, ...]]] = {}

    def _others_kinship(self) -> Integers:
        first, *others = self._models
        is_own = (self._coefficients[1:] != self._coefficients[0]).any(axis=2)
        is_own |= np.array([[other.formula != first.formula] for other in others])
        has_parted = is_own.cumsum(axis=1) + [[other.y0 != first.y0] for other in others] > 0
        return np.where(is_own, OWN, np.where(has_parted, SHARED, SAME))

    def _prepare(self, level: int) -> tuple[_Resolution, Floats, Floats, tuple[Any, ...]]:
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
        equations = grids, resolution.element.matrices, self._coefficients, self._kinship, readouts
        cost = resolution.costs[len(stages) - 1] * len(u) * self._effort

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
    """Of Y, beyond which it goes with that probability."""
    # Y has about this many tries at reaching an edge.
    tries = 2 + 4 * dynamics.alpha * life
    return math.sqrt(2 * math.log(tries / truncation))


class ElementTransform:
    cost = Cost(first=2e6, each_time=5e5)
    noise = 5e-14
    finest_level = len(_LEVELS) - 1

    def __init__(self, dynamics: Dynamics, lives: Floats, accuracy: Accuracy, job: Job) -> None:
        if accuracy.level is not None:
            self.finest_level = accuracy.level
        self.truncation = accuracy.truncation
        life = float(lives[-1])
        deviations = deviations_for(dynamics, life, self.truncation)
        mesh = build_mesh(dynamics, life, deviations, float(accuracy.integral.min()))
        self._grids = Grids(dynamics, lives, mesh, job)
        self._alone = Family(self._grids, [dynamics])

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

    def varied(self, models: Sequence[Dynamics]) -> Family:
        return Family(self._grids, models)
