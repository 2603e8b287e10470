"""Bounded least squares on implied volatility."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ouvol.calibration.parameters import Parameters, Values
from ouvol.calibration.surface import Comparison, Target
from ouvol.model.reach import require_priceable
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.errors import OuvolError

_NUDGE = 1e-6
_PATIENCE, _MOST_LEAPS = 16, 8
# In the search's coordinates. The search approaches a bound but never lands on it.
_ON_BOUND = 2e-3


class Fit(NamedTuple):
    misfit: float  # the weighted sum of squares
    values: Values
    converged: bool = False
    ahead: Floats | None = None  # the undamped Gauss-Newton step from here


class Search:
    """Moves the free parameters, in coordinates in which a step of 1 is a large one."""

    def __init__(
        self,
        parameters: Parameters,
        free: list[str],
        start: Values,
        y_unit: float,
        budget: float,
        job: Job,
    ) -> None:
        self._parameters, self.free, self._budget, self._job = parameters, free, budget, job
        self.refusal: OuvolError | None = None
        """Why the latest point that could not be priced was refused."""
        # Sizes trade off along lines in their logarithms, yet may go to zero: asinh serves both.
        self._is_size = np.array([name not in ("y0", "mean", "correlation") for name in free], bool)
        units = {"alpha": 0.2, "k": 0.05 * y_unit, "y0": y_unit, "mean": y_unit, "correlation": 1}
        self._units = np.array([units.get(n) or 0.02 * abs(start[n]) or 0.1 for n in free])
        self._low, self._high = (
            self._to_point({name: parameters.bounds[name][end] for name in free}) for end in (0, 1)
        )
        # SciPy needs room between bounds. Values are clipped to the true ones all the same.
        self._high = np.maximum(self._high, self._low + 1e-5 + 1e-12 * np.abs(self._low))

    def _to_point(self, values: Values) -> Floats:
        point = np.array([values[name] for name in self.free]) / self._units
        point[self._is_size] = np.arcsinh(point[self._is_size])
        return point

    def _to_values(self, point: Floats, base: Values) -> Values:
        scaled = point.copy()
        scaled[self._is_size] = np.sinh(scaled[self._is_size])
        pairs = zip(self.free, (scaled * self._units).tolist(), strict=True)
        return base | {name: self._parameters.bounds[name].clip(value) for name, value in pairs}

    def _compare(self, targets: Sequence[Target], values: Values, nudged: list[Values]) -> Floats:
        """Rows as a Comparison's; infinite for a point that cannot be priced."""
        failed = np.full((1 + len(nudged), sum(len(target.scale) for target in targets)), math.inf)
        models = [self._parameters.dynamics(each) for each in (values, *nudged)]
        try:
            for model in models:
                _ = model.sigma.formula
            require_priceable(models[0], max(target.smile.expiry.life for target in targets))
        except ValueError:
            return failed
        except OuvolError as error:
            self.refusal = error
            return failed
        tasks = [Comparison(target, models[0], models[1:]) for target in targets]
        parts = list(self._job.map(tasks))
        self._budget -= sum(work for _, work in parts)
        rows = np.hstack([part for part, _ in parts])
        return rows if np.all(np.abs(rows) < 1e100) else failed

    def rate(self, targets: Sequence[Target], values: Values) -> Fit:
        return Fit(float(np.sum(self._compare(targets, values, []) ** 2)), values)

    def descend(self, targets: Sequence[Target], start: Values, most: int, gain: float) -> Fit:
        """Until a step wins less than `gain` of the misfit, or for `most` evaluations."""
        if not self.free:
            return self.rate(targets, start)._replace(converged=True)
        latest: dict[bytes, tuple[Floats, Floats]] = {}
        priced: list[bool] = []

        def evaluate(point: Floats) -> tuple[Floats, Floats]:
            if (key := point.tobytes()) not in latest:
                nudges = np.where(point + _NUDGE > self._high, -_NUDGE, _NUDGE)
                nudged = [self._to_values(point + row, start) for row in np.diag(nudges)]
                rows = self._compare(targets, self._to_values(point, start), nudged)
                priced.append(bool(np.isfinite(rows[0, 0])))
                latest.clear()
                latest[key] = rows[0], rows[1:].T / nudges
            return latest[key]

        first = np.clip(self._to_point(start), self._low, self._high)
        if not np.isfinite(evaluate(first)[0]).all():
            return Fit(math.inf, start)
        # A misfit this small is exact for all purposes, and no longer falls by steady shares.
        exact = (1e-5 if targets[0].rough else 1e-8) ** 2 * sum(t.scale @ t.scale for t in targets)

        def stop_early(intermediate_result: dict[str, float]) -> None:
            if 2 * intermediate_result["cost"] < exact or self._budget < 0:
                raise StopIteration

        # From the origin, SciPy's first step has length 1.
        result = least_squares(
            lambda move: evaluate(first + move)[0],
            np.zeros(len(first)),
            lambda move: evaluate(first + move)[1],
            bounds=(
                np.where(self._low > -1e9, self._low - first, -np.inf),
                np.where(self._high < 1e9, self._high - first, np.inf),
            ),
            ftol=gain,
            xtol=1e-7,
            gtol=1e-14,
            max_nfev=most,
            callback=stop_early,
        )
        # Steps that shrink against points that cannot be priced have found a wall, not a minimum.
        converged = (result.status > 0 and all(priced[-4:])) or 2 * result.cost < exact
        ahead = np.linalg.lstsq(result.jac, -result.fun, rcond=1e-9)[0]
        return Fit(
            2 * result.cost, self._to_values(first + result.x, start), bool(converged), ahead
        )

    def moved(self, values: Values, step: Floats | float = 0.0) -> Values:
        """Kept clear of the bounds, from which a search can hardly get away."""
        room = np.minimum(0.01, 0.25 * (self._high - self._low))
        point = np.clip(self._to_point(values) + step, self._low + room, self._high - room)
        return self._to_values(point, values)

    def settle(self, targets: Sequence[Target], start: Values, gain: float) -> Fit:
        """Descend to a minimum. A trust region only creeps along a narrow, curved valley, so when
        that happens, leap along it and let the next descent find its floor again."""
        fit, reach = self.descend(targets, start, _PATIENCE, gain), 1.0
        for _ in range(_MOST_LEAPS):
            if fit.converged or fit.ahead is None or self._budget < 0:
                return fit
            step = fit.ahead * min(1.0, reach / (np.linalg.norm(fit.ahead) + 1e-300))
            trial = self.descend(targets, self.moved(fit.values, step), _PATIENCE // 2, gain)
            if trial.misfit < fit.misfit:
                fit = trial
            else:
                fit, reach = self.descend(targets, fit.values, _PATIENCE // 2, gain), reach / 3
        return fit

    def on_bounds(self, fit: Fit) -> dict[str, float]:
        """The bound that each parameter has ended on, or close to and still pressing against."""
        point, found = self._to_point(fit.values), {}
        room = np.minimum(self._high - self._low, 1.0)
        ahead = np.zeros(len(point)) if fit.ahead is None else fit.ahead
        for end, (gaps, push) in enumerate(
            [(point - self._low, -ahead), (self._high - point, ahead)]
        ):
            pressing = (gaps < 100 * _ON_BOUND * room) & (push > gaps)
            for index in np.flatnonzero(pressing | (gaps < _ON_BOUND * room)):
                found[self.free[index]] = self._parameters.bounds[self.free[index]][end]
        return found
