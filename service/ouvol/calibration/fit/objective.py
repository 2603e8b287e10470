"""What a fit minimises, as a sum of squares over the parameters p:

    misfit(p) x (1 + |relative(p)|^2) + |absolute(p)|^2

    misfit = sum over the targets of loss(weight x (model volatility - quoted volatility))

`quotes.targets` has the weights, and `regularisation` the two vectors of penalties. The relative
ones multiply the misfit, so they need no unit and leave an exact fit exact.

The loss is e^2. For quotes that are weighed by their spreads it is the soft L1, or pseudo-Huber,
loss 2 s^2 (sqrt(1 + (e / s)^2) - 1), where s is the targets' noise: a large error then counts by
its size and not by its square (Charbonnier and others, 1997).
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.pricer import ModelVolatilities, Precision, TargetPricer
from ouvol.calibration.fit.regularisation import Regularisation
from ouvol.calibration.fit.trust_region import sum_of_squares
from ouvol.calibration.parameters.named import Values
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.quotes.targets import Targets
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import require_priceable
from ouvol.numerics.guards import HUGE, TINY
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import OuvolError

# What Python adds to the pricer's work, in path-steps: for a model, and for a target under it.
_MODEL_COST, _TARGET_COST = 3e5, 60
# Of the Jacobian's forward differences, in the optimiser's coordinates.
_DIFFERENCE_STEP = 1e-6


class Trial(NamedTuple):
    values: Values
    point: Floats
    residuals: Floats  # infinite for a model that cannot be priced
    priced: ModelVolatilities | None = None
    failure: str = ""  # why it cannot

    @property
    def cost(self) -> float:
        return sum_of_squares(self.residuals)


class _QuoteResiduals(NamedTuple):
    values: Floats  # their squares are the losses
    by_volatility: Floats  # the derivative of each


class Objective:
    """On some targets, at one precision."""

    def __init__(
        self, space: ModelSpace, targets: Targets, precision: Precision, budget: Budget
    ) -> None:
        self.space, self.targets, self.budget = space, targets, budget
        self.periods = space.periods and space.periods.on(targets.lives)
        self.pricer = TargetPricer(targets, precision)
        self.regularisation = Regularisation(space, self.periods)

    @property
    def exact(self) -> float:
        """A sum this small is below what the pricer can tell."""
        return (2e-3 * self.pricer.precision.tolerance) ** 2 * sum_of_squares(self.pricer.weight)

    def dynamics(self, values: Values) -> Dynamics:
        return self.space.dynamics(values, self.periods)

    def _quote_residuals(self, volatility: Floats) -> _QuoteResiduals:
        weight, targets = self.pricer.weight, self.targets
        errors = weight * (volatility - targets.volatility)
        if not targets.by_spread:
            return _QuoteResiduals(errors, weight)
        root = np.hypot(1, errors / targets.noise)
        shrinkage = np.sqrt(2 / (1 + root))
        return _QuoteResiduals(errors * shrinkage, weight / (root * shrinkage))

    def _spend(self, work: float, models: int) -> None:
        self.budget.spend(work + models * (_MODEL_COST + _TARGET_COST * self.targets.options.size))

    def trial(self, values: Values, point: Floats | None = None) -> Trial:
        point = np.empty(0) if point is None else point
        failed = Trial(values, point, np.array([math.inf]), failure="its prices overflow")
        try:
            dynamics = self.dynamics(values)
            require_priceable(dynamics, self.targets.options.life)
        except ValueError as error:  # of sigma's formula
            return failed._replace(failure=str(error))
        except OuvolError as error:
            return failed._replace(failure=error.errors[0].message)
        priced = self.pricer.volatilities(dynamics, self.budget.job)
        self._spend(priced.work, models=1)
        errors = self._quote_residuals(priced.volatility).values
        relative = math.sqrt(sum_of_squares(errors)) * np.array(
            self.regularisation.relative(values)
        )
        residuals = np.concatenate([errors, self.regularisation.absolute(values), relative])
        return Trial(values, point, residuals, priced) if all(abs(residuals) < HUGE) else failed

    def differences(
        self, values: Values, priced: ModelVolatilities, nearby: list[Values]
    ) -> Floats:
        """Of the residuals, [nearby values, residual]. Zero where they cannot be worked out."""
        models = [self._dynamics_if_valid(each) or priced.dynamics for each in nearby]
        of_volatility, work = self.pricer.differences(priced, models, self.budget.job)
        self._spend(work, len(models))
        errors, by_volatility = self._quote_residuals(priced.volatility)
        of_errors = np.where(np.abs(of_volatility) < HUGE, of_volatility * by_volatility, 0.0)
        absolute, relative = self.regularisation.absolute, self.regularisation.relative
        of_absolute = np.array(list(map(absolute, nearby))) - absolute(values)
        # The product rule, on sqrt(misfit) x relative.
        root, penalties = math.sqrt(sum_of_squares(errors)), np.array(relative(values))
        of_root = np.einsum("nr,r->n", of_errors, errors / (root + TINY))
        of_relative = root * (np.array(list(map(relative, nearby))) - penalties)
        return np.hstack([of_errors, of_absolute, of_relative + np.outer(of_root, penalties)])

    def _dynamics_if_valid(self, values: Values) -> Dynamics | None:
        try:
            dynamics = self.dynamics(values)
            return dynamics if dynamics.formula else None
        except ValueError:
            return None


class FreeParameters:
    """An objective as the optimiser sees it: a function of a point, with all else held."""

    def __init__(self, objective: Objective, start: Values, held: Collection[str]) -> None:
        self._objective, self._start = objective, start
        self.coordinates = objective.space.coordinates(objective.periods, held)
        self.low, self.high = self.coordinates.low, self.coordinates.high

    def evaluate(self, point: Floats) -> Trial:
        point = np.clip(point, self.low, self.high)
        return self._objective.trial(self._start | self.coordinates.values(point), point)

    def jacobian(self, at: Trial) -> Floats:
        assert at.priced is not None  # the optimiser stands only on models that were priced
        steps = np.where(
            at.point + _DIFFERENCE_STEP > self.high, -_DIFFERENCE_STEP, _DIFFERENCE_STEP
        )
        moved = self.coordinates.values(at.point + steps)
        nearby = [at.values | {name: value} for name, value in moved.items()]
        return self._objective.differences(at.values, at.priced, nearby) / steps[:, None]
