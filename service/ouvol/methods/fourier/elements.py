"""The transform for any sigma, by spectral elements in y.

With z = 1/2 + iu and the volatility s = level x sigma(y), it solves

    v_t = k^2/2 v_yy + (alpha (mean - y) + z correlation k s) v_y - (u^2 + 1/4) s^2 v / 2

with Y reflected at edges that it all but never reaches.
"""

import copy
import itertools
import math
from typing import NamedTuple

import numpy as np

from ouvol.methods.fourier import stepping
from ouvol.methods.fourier.grid import SIGMA, Y, build_grid, fill_readout, reference_element
from ouvol.methods.fourier.mesh import build_mesh
from ouvol.methods.fourier.sampling import Sampling
from ouvol.methods.fourier.spectrum import Accuracy, Cost
from ouvol.methods.fourier.stepping import PAIR, STEPS_PER_ROUND
from ouvol.methods.fourier.timetable import POLES, STEPS, Pace, timetable
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.simd import Complexes, Floats, aligned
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


class _Resolution:
    """One level's grid and timetable, which nearby models share."""

    def __init__(self, dynamics: Dynamics, lives: Floats, edges: Floats, level: int) -> None:
        degree = _LEVELS[level].degree
        self.edges, self.element = edges, reference_element(degree)
        self.grid = build_grid(dynamics.formula, edges, degree)
        self.sampling = Sampling(lives, dynamics.starts, _LEVELS[level].nodes)
        paces = [each.pace for each in _LEVELS[: level + 1]]
        self.timetable = timetable(dynamics, self.sampling.times, paces)
        elements, size = len(edges) - 1, degree + 1
        self.nodes = elements * degree + 1
        # The factors of each element, and then three vectors, in one piece.
        blocks, vectors = elements * size * size * PAIR, 3 * self.nodes * PAIR
        memory = aligned(blocks + vectors)
        self.work = (
            np.empty((2, elements, size, size)),
            np.empty((2, self.nodes)),
            memory[:blocks].reshape(elements, -1),
            memory[blocks:].reshape(3, -1),
        )
        # In path-steps for each u, up to each stage. A factorization counts as degree / 3 solves.
        solves = (
            stage[POLES] * (stage[STEPS] + math.ceil(stage[STEPS] / STEPS_PER_ROUND) * degree / 3)
            for stage in self.timetable.stages.tolist()
        )
        self.costs = [count * elements * size * size / 6 for count in itertools.accumulate(solves)]


class ElementTransform:
    cost = Cost(first=2e6, each_time=5e5)
    noise = 5e-14

    def __init__(self, dynamics: Dynamics, lives: Floats, accuracy: Accuracy, job: Job) -> None:
        self.finest_level = 0 if accuracy.rough else len(_LEVELS) - 1
        self.truncation, self.work = accuracy.truncation, 0.0
        life = float(lives[-1])
        # Y has about this many tries at reaching an edge.
        tries = 2 + 4 * dynamics.alpha * life
        deviations = math.sqrt(2 * math.log(tries / self.truncation))
        self._mesh = build_mesh(dynamics, life, deviations, float(accuracy.integral.min()))
        self._base, self._lives, self._job = dynamics, lives, job
        self._resolutions: dict[int, _Resolution] = {}
        self._use(dynamics)

    @staticmethod
    def applies(dynamics: Dynamics) -> bool:
        return True

    @staticmethod
    def mean_variances(dynamics: Dynamics, lives: Floats) -> Floats:
        return integrated_variance(dynamics, lives).value

    def _use(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._coefficients = np.array(
            [(*row, dynamics.shift, dynamics.mean) for row in dynamics.paced]
        )
        self._is_real = not any(span.correlation for span in dynamics.spans)
        self._prepared: dict[int, tuple[_Resolution, Floats, Floats]] = {}

    def _prepare(self, level: int) -> tuple[_Resolution, Floats, Floats]:
        """The level's resolution, and this model's grid and readout on it."""
        if level not in self._resolutions:
            edges = self._mesh.finer(_LEVELS[level].layers, _LEVELS[level].pieces)
            self._resolutions[level] = _Resolution(self._base, self._lives, edges, level)
        resolution, dynamics = self._resolutions[level], self._dynamics
        grid, readout = resolution.grid, np.empty(resolution.nodes)
        if dynamics.sigma is not self._base.sigma:
            grid = grid.copy()
            grid[SIGMA] = dynamics.formula.volatility(grid[Y])
        fill_readout(resolution.edges, resolution.element.nodes, dynamics.y0, readout)
        return resolution, grid, readout

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        if level not in self._prepared:
            self._prepared[level] = self._prepare(level)
        resolution, grid, readout = self._prepared[level]
        times = resolution.sampling.needed_for(lives)
        stages = resolution.timetable.stages[: resolution.timetable.counts[times - 1]]
        out = np.empty((times, len(u)), complex)
        equation = grid, resolution.element.matrices, self._coefficients, self._is_real
        stepping.sweep(*equation, stages, readout, u, resolution.work, self._job.stop, out)
        self._job.check()
        self.work += resolution.costs[len(stages) - 1] * len(u)
        return resolution.sampling.at_lives(out, lives)

    def varied(self, dynamics: Dynamics) -> "ElementTransform":
        other = copy.copy(self)
        other._use(dynamics)
        return other
