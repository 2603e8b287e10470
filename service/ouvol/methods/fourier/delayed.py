"""The transform of the stock's return from a later start.

Take the stock at the start as numeraire. By Girsanov's theorem Y has, until then, the extra drift
correlation x k x level x sigma(Y). With E* the mean under that measure and v as in elements.py,

    transform(u) = E*[v(u, life from the start, Y(start))]

One sweep finds Y's law at the start, and the usual sweep sets out from that law, not from y0.
"""

import bisect
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ouvol.methods.fourier.elements import ElementTransform, Grids, JointSweep, deviations_for
from ouvol.methods.fourier.grid import SIGMA, Y
from ouvol.methods.fourier.mesh import build_mesh
from ouvol.methods.fourier.rescaling import under_stock_measure
from ouvol.methods.fourier.spectrum import Accuracy
from ouvol.methods.fourier.stepping import SHARED, SPARE_VECTORS
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import WIDTH, Complexes, Floats
from ouvol.runtime.job import Job

# In k^2 over Y's deviation. Y all but never moves against such a drift, so a stronger one is cut.
_STRONGEST_DRIFT = 20.0
# A step's decay above this is too close to 1 to subtract from it.
_NO_REVERSION = 0.999
# `_displacement` follows both edges of Y's range, in so many steps: it only sizes the mesh.
_SIDES, _STEPS = np.array([-1.0, 1.0]), 16


def cut_at(dynamics: Dynamics, start: float) -> Dynamics:
    """The same, with a span that ends at `start`, so that the pace acts before the start alone."""
    spans, place = dynamics.spans, bisect.bisect_left(dynamics.starts, start) - 1
    if spans[place].end == start:
        return dynamics
    early = *spans[:place], spans[place]._replace(end=start)
    return dataclasses.replace(dynamics, spans=(*early, *spans[place:]))


def _after(dynamics: Dynamics, start: float) -> Dynamics:
    spans = (span._replace(end=span.end - start) for span in dynamics.spans if span.end > start)
    return dataclasses.replace(dynamics, spans=tuple(spans), pace=1.0)


def _leverage(dynamics: Dynamics) -> list[float]:
    return [span.correlation * span.k * span.level for span in dynamics.spans]


def _displacement(early: Dynamics, start: float, deviations: float) -> float:
    """How far outwards the drift takes paths at so many deviations of Y: at most as many again."""
    unit, step = early.widest_deviation(start), start / _STEPS
    leverages = np.array([[min(_leverage(early))], [max(_leverage(early))]])
    if not leverages.any():
        return 0.0
    decay = math.exp(-early.alpha * step)
    span = (1 - decay) / early.alpha if decay < _NO_REVERSION else step
    moved, farthest = np.zeros(2), 0.0
    for time in np.linspace(step, start, _STEPS).tolist():
        y = early.mean_at(time) + _SIDES * (deviations * early.widest_deviation(time) + moved)
        outwards = (_SIDES * leverages * early.formula.volatility(y)).max(axis=0, initial=0.0)
        moved = np.minimum(decay * moved + span * outwards, deviations * unit)
        farthest = max(farthest, moved.max())
    return farthest


class StatefulSweep(JointSweep):
    """A sweep whose row vectors can be read and set between sweeps. Each model keeps its own."""

    def __init__(self, grids: Grids, models: Sequence[Dynamics]) -> None:
        super().__init__(grids, models)
        self._reuse = np.maximum(self._reuse, SHARED)

    def rows(self, level: int) -> Floats:
        """A view of the workspace, as [model, node, real or imaginary, u]."""
        if level not in self._prepared:
            self._prepared[level] = self._prepare(level)
        *_, vectors, _ = self._prepared[level][-1]
        return np.reshape(vectors[SPARE_VECTORS:], (len(self._models), -1, 2, WIDTH))

    def rows_after(self, u: Floats, level: int) -> Complexes:
        """[model, u, node] at the one life, for one vector of u."""
        self(u, level, 1)
        real, imaginary = self.rows(level).transpose(2, 0, 3, 1)
        return np.asarray(real + 1j * imaginary)


class _SweepToStart(StatefulSweep):
    """The sweep up to the start."""

    def __init__(self, grids: Grids, models: Sequence[Dynamics], start: float) -> None:
        self._early = models[0].until(start)
        self._unit = self._early.widest_deviation(start)
        super().__init__(grids, [under_stock_measure(model.until(start)) for model in models])
        self._is_real = True

    def largest_sigma(self, y: Floats) -> Floats:
        early = self._early
        if not (leverage := max(map(abs, _leverage(early)))) * self._unit:
            return np.full(y.shape, np.inf)
        noise_drift = max(span.k for span in early.spans) ** 2 / self._unit
        return (early.alpha * np.abs(y - early.mean) + _STRONGEST_DRIFT * noise_drift) / leverage

    def _prepare(self, level: int) -> Any:
        resolution, grids, readouts, work = super()._prepare(level)
        largest = self.largest_sigma(grids[0, Y])
        grids[:, SIGMA] = np.clip(grids[:, SIGMA], -largest, largest)
        return resolution, grids, readouts, work


class SweepFromStart(StatefulSweep):
    """The sweep from the start on."""

    def __init__(self, early: Grids, late: Grids, models: Sequence[Dynamics], start: float) -> None:
        super().__init__(late, [_after(model, start) for model in models])
        self.to_start = _SweepToStart(early, models, start)
        self.laws: dict[int, Floats] = {}
        """Y's law at the start, as weights [model, node], by level."""

    def _prepare(self, level: int) -> Any:
        resolution, grids, _, work = super()._prepare(level)
        self.laws[level] = self.to_start.rows_after(np.zeros(WIDTH), level)[:, 0].real.copy()
        return resolution, grids, self.laws[level], work


class DelayedTransform:
    noise = ElementTransform.noise

    def __init__(
        self, dynamics: Dynamics, start: float, lives: Floats, accuracy: Accuracy, job: Job
    ) -> None:
        """`lives` are from the `start`, at which the dynamics are cut."""
        self.finest_level, self.start = ElementTransform.finest_level, start
        early, end = dynamics.until(start), start + float(lives[-1])
        deviations = deviations_for(dynamics, end, accuracy.truncation)
        moved = _displacement(early, start, deviations)
        self._may_escape = 0 < moved >= deviations * early.widest_deviation(start)
        deviations += moved and moved / early.widest_deviation(start)
        mesh = build_mesh(dynamics, end, deviations, float(accuracy.integral.min()))
        self.early = Grids(early, np.array([start]), mesh, job)
        self.late = Grids(_after(dynamics, start), lives, mesh, job)
        self._alone, self.truncation = self.varied([dynamics]), accuracy.truncation

    @property
    def work(self) -> float:
        return self.early.work + self.late.work

    @property
    def lost_probability(self) -> float:
        """The probability that the drift has carried Y beyond where the grid is accurate.

        Where Y can explode, this is also the stock's martingale defect.
        """
        grid = self.late.at(level := max(self._alone.laws)).grid
        y, sigma = (np.append(grid[row, :, :-1], grid[row, -1, -1]) for row in (Y, SIGMA))
        is_lost = np.abs(sigma) > self._alone.to_start.largest_sigma(y)
        if self._may_escape:
            is_lost[: grid.shape[2]] = is_lost[-grid.shape[2] :] = True
        return abs(float(self._alone.laws[level][0, is_lost].sum()))

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        return self._alone(u, level, lives)[0]

    def varied(self, models: Sequence[Dynamics]) -> SweepFromStart:
        return SweepFromStart(self.early, self.late, models, self.start)
