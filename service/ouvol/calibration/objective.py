"""What a search minimises: the misses of implied volatility, and penalties on the unlikely."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from ouvol.calibration.surface import Comparison, Surface
from ouvol.calibration.term_structure import Values
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import require_priceable
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.errors import OuvolError

# What Python adds to the solver's work, in path-steps: for a model, and for a target under it.
_MODEL_COST, _TARGET_COST = 3e5, 60
# The share of a request's time that the search may take. The rest is for repricing its result.
_SEARCH_SHARE = 0.6


class Budget:
    """The work and the time that a calibration's searches share."""

    def __init__(self, work: float, job: Job) -> None:
        self.work, self.job = work, job
        now = time.monotonic()
        self._stop_at = now + _SEARCH_SHARE * (job.deadline - now)
        self.refusal: OuvolError | None = None
        """Why the latest point that could not be priced was refused."""

    @property
    def is_spent(self) -> bool:
        return self.work < 0 or time.monotonic() > self._stop_at


def _size(misses: Floats) -> float:
    return math.sqrt(np.square(misses).sum())


class Trial(NamedTuple):
    values: Values
    residuals: Floats  # infinite for a point that cannot be priced
    comparison: Comparison | None = None

    @property
    def misfit(self) -> float:
        return float(np.square(self.residuals).sum())


class Objective(NamedTuple):
    surface: Surface
    dynamics: Callable[[Values], Dynamics]
    penalties: Callable[[Values], Sequence[float]]  # in volatility
    # Each one's square is a share of the misfit, so they leave an exact fit exact.
    preferences: Callable[[Values], Sequence[float]]
    budget: Budget

    @property
    def exact(self) -> float:
        """A misfit this small is exact for all purposes, and no longer falls by steady shares."""
        miss = 2e-3 * self.surface.grade.accuracy
        return miss**2 * float(np.square(self.surface.scale).sum())

    def _soften(self, volatility: Floats) -> tuple[Floats, Floats]:
        """Residuals, and their slopes by the volatility. With spreads, the loss is soft-L1."""
        scale, targets = self.surface.scale, self.surface.targets
        misses = scale * (volatility - targets.volatility)
        if not targets.by_spread:
            return misses, scale
        size = np.hypot(1, misses / targets.noise)
        shrink = np.sqrt(2 / (1 + size))
        return misses * shrink, scale / (size * shrink)

    def _spend(self, work: float, models: int) -> None:
        self.budget.work -= work + models * (_MODEL_COST + _TARGET_COST * len(self.surface.scale))

    def at(self, values: Values) -> Trial:
        failed = Trial(values, np.array([math.inf]))
        try:
            dynamics = self.dynamics(values)
            require_priceable(dynamics, self.surface.targets.options.life)
        except ValueError:
            return failed
        except OuvolError as error:
            self.budget.refusal = error
            return failed
        comparison = self.surface.compare(dynamics, self.budget.job)
        self._spend(comparison.work, 1)
        misses = self._soften(comparison.volatility)[0]
        preferences = _size(misses) * np.array(self.preferences(values))
        residuals = np.concatenate([misses, self.penalties(values), preferences])
        return Trial(values, residuals, comparison) if np.all(np.abs(residuals) < 1e100) else failed

    def changes(self, trial: Trial, nudged: Sequence[Values]) -> Floats:
        """Of the residuals, [nudge, residual]. Zero where they cannot be worked out."""
        base = cast(Comparison, trial.comparison)
        models = [self._dynamics_or(values, base.dynamics) for values in nudged]
        moves, work = self.surface.changes(base, models, self.budget.job)
        self._spend(work, len(models))
        misses, slopes = self._soften(base.volatility)
        moves = np.where(np.abs(moves) < 1e100, moves * slopes, 0.0)
        penalties, preferences = (
            np.array([terms(values) for values in (trial.values, *nudged)])
            for terms in (self.penalties, self.preferences)
        )
        size = _size(misses)
        growth = np.einsum("nr,r->n", moves, misses / (size + 1e-300))[:, None]
        preferred = size * (preferences[1:] - preferences[0]) + growth * preferences[0]
        return np.hstack([moves, penalties[1:] - penalties[0], preferred])

    def _dynamics_or(self, values: Values, otherwise: Dynamics) -> Dynamics:
        try:
            dynamics = self.dynamics(values)
            _ = dynamics.formula
        except ValueError:
            return otherwise
        return dynamics
