"""Bounded least squares on implied volatility."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ouvol.calibration.objective import Objective, Trial
from ouvol.calibration.parameters import Bounds
from ouvol.calibration.step import Linearized
from ouvol.calibration.term_structure import Values
from ouvol.numerics.simd import Floats

_NUDGE = 1e-6
# In the search's coordinates: the trust region's radius at first, at most, and when it gives up.
_FIRST_RADIUS, _WIDEST_RADIUS, _LEAST_RADIUS = 1.0, 4.0, 1e-5
_ON_BOUND = 1e-9


class Fit(NamedTuple):
    trial: Trial
    converged: bool

    @property
    def values(self) -> Values:
        return self.trial.values


class Axis(NamedTuple):
    """How a search moves one parameter."""

    bounds: Bounds
    unit: float
    # Sizes trade off along lines in their logarithms, yet may go to zero: asinh serves both.
    is_size: bool


class Search:
    """Moves the free parameters, in coordinates in which a step of 1 is a large one."""

    def __init__(self, axes: Mapping[str, Axis]) -> None:
        self._axes, self.free = axes, list(axes)
        self._is_size = np.array([axis.is_size for axis in axes.values()], bool)
        self._units = np.array([axis.unit for axis in axes.values()])
        self._low, self._high = (
            self.to_point({name: axes[name].bounds[end] for name in axes}) for end in (0, 1)
        )

    def to_point(self, values: Values) -> Floats:
        point = np.array([values[name] for name in self.free]) / self._units
        point[self._is_size] = np.arcsinh(point[self._is_size])
        return point

    def _to_values(self, point: Floats, base: Values) -> Values:
        scaled = point.copy()
        scaled[self._is_size] = np.sinh(scaled[self._is_size])
        pairs = zip(self.free, (scaled * self._units).tolist(), strict=True)
        return base | {name: self._axes[name].bounds.clip(value) for name, value in pairs}

    def _linearize(self, objective: Objective, trial: Trial, point: Floats) -> Linearized:
        nudges = np.where(point + _NUDGE > self._high, -_NUDGE, _NUDGE)
        moved = self._to_values(point + nudges, trial.values)
        changes = objective.changes(trial, [trial.values | {n: moved[n]} for n in self.free])
        return Linearized(changes / nudges[:, None])

    def _try(
        self, objective: Objective, model: Linearized, here: Trial, step: Floats, expected: Floats
    ) -> Trial:
        point = self.to_point(here.values)
        trial = objective.at(self._to_values(point + step, here.values))
        hope = here.misfit - np.square(expected).sum()
        if trial.comparison is None or here.misfit - trial.misfit > 0.6 * hope:
            return trial
        # The valley curves. Aim again, allowing for what the slopes did not foresee.
        bent = step + model.correction(trial.residuals - expected, step)
        second = objective.at(self._to_values(point + bent, here.values))
        return second if second.misfit < trial.misfit else trial

    def descend(self, objective: Objective, start: Values, most: int, gain: float) -> Fit:
        """Until a step can win less than `gain` of the misfit, or for `most` tries."""
        here = objective.at(self._to_values(self.to_point(start), start))
        if here.comparison is None or not self.free:
            return Fit(here, converged=not self.free)
        radius, model, travelled, has_met_wall = _FIRST_RADIUS, None, 0.0, False
        for _ in range(most):
            if here.misfit < objective.exact or objective.budget.is_spent:
                break
            point = np.clip(self.to_point(here.values), self._low, self._high)
            if model is None or travelled > objective.surface.grade.stride:
                model, travelled, has_met_wall = self._linearize(objective, here, point), 0.0, False
            step = model.step(here.residuals, radius, *self._room(point))
            expected = here.residuals + model.change(step)
            hope, length = here.misfit - np.square(expected).sum(), float(np.linalg.norm(step))
            if hope < gain * here.misfit * min(radius, 1.0) or radius < _LEAST_RADIUS:
                # Steps that shrink against points that cannot be priced have found no minimum.
                return Fit(here, converged=not has_met_wall)
            trial = self._try(objective, model, here, step, expected)
            won, has_met_wall = (
                (here.misfit - trial.misfit) / hope,
                has_met_wall or not trial.comparison,
            )
            if won < 0.25:
                radius = 0.35 * min(radius, length)
            elif won > 0.6:
                radius = min(max(radius, 2 * length), _WIDEST_RADIUS)
            if won > 0:
                here, travelled = trial, travelled + length
            if won < 0.25 and hope < 3 * gain * here.misfit:
                return Fit(here, converged=not has_met_wall)
        return Fit(here, converged=here.misfit < objective.exact)

    def _room(self, point: Floats) -> list[Floats]:
        """To the lower and the upper bounds."""
        gaps = self._low - point, self._high - point
        return [np.where(np.abs(gap) < _ON_BOUND, 0.0, gap) for gap in gaps]

    def on_bounds(self, values: Values) -> dict[str, float]:
        """The bound that each parameter has ended on."""
        point = self.to_point(values)
        return {
            self.free[index]: self._axes[self.free[index]].bounds[end]
            for end, gaps in enumerate([point - self._low, self._high - point])
            for index in np.flatnonzero(gaps < _ON_BOUND)
        }
