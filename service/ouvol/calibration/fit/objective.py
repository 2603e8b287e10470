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
from typing import NamedTuple

import numpy as np

from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.pricer import ModelVolatilities, Precision, TargetPricer
from ouvol.calibration.fit.regularisation import Penalties, Regularisation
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
# In half spreads. With jumps a fit can come far inside the spreads, and that is no reason for an
# unusual model. So its relative penalties count as if every quote had this error besides.
_WELL_INSIDE = 0.5


class Trial(NamedTuple):
    values: Values
    point: Floats  # in the optimiser's coordinates, if it chose the values
    residuals: Floats  # infinite for a model that cannot be priced
    priced: ModelVolatilities | None = None
    failure: str = ""  # why it cannot

    @classmethod
    def unpriced(cls, values: Values, failure: str = "") -> "Trial":
        return cls(values, np.empty(0), np.array([math.inf]), failure=failure)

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
        self.regularisation = Regularisation(space, targets, self.periods)

    @property
    def exact(self) -> float:
        """A sum this small is below what the pricer can tell."""
        return (2e-3 * self.pricer.precision.tolerance) ** 2 * sum_of_squares(self.pricer.weight)

    def dynamics(self, values: Values) -> Dynamics:
        return self.space.dynamics(values, self.periods)

    def _quote_residuals(self, volatility: Floats) -> _QuoteResiduals:
        weight, targets = self.pricer.weight, self.targets
        gaps = volatility - targets.volatility
        weight = weight * (np.abs(gaps) >= targets.slack)
        errors = weight * (gaps - np.copysign(targets.slack, gaps))
        if not targets.by_spread:
            return _QuoteResiduals(errors, weight)
        root = np.hypot(1, errors / targets.noise)
        shrinkage = np.sqrt(2 / (1 + root))
        return _QuoteResiduals(errors * shrinkage, weight / (root * shrinkage))

    def _root_misfit(self, errors: Floats) -> float:
        """What the relative penalties are multiplied by."""
        has_floor = self.space.jumps and self.targets.by_spread
        floor = len(errors) * (_WELL_INSIDE * self.targets.noise) ** 2 if has_floor else 0.0
        return math.sqrt(sum_of_squares(errors) + floor)

    def _spend(self, work: float, models: int) -> None:
        self.budget.spend(work + models * (_MODEL_COST + _TARGET_COST * self.targets.options.size))

    def trial(self, values: Values) -> Trial:
        try:
            dynamics = self.dynamics(values)
            require_priceable(dynamics, self.targets.options.life)
        except ValueError as error:  # of sigma's formula
            return Trial.unpriced(values, str(error))
        except OuvolError as error:
            return Trial.unpriced(values, error.errors[0].message)
        priced = self.pricer.volatilities(dynamics, self.budget.job)
        self._spend(priced.work, models=1)
        errors = self._quote_residuals(priced.volatility).values
        variances = self.regularisation.diffusion_variances(dynamics)
        absolute, relative = self.regularisation.penalties(
            values, variances, dynamics.jumps, priced.volatility
        )
        residuals = np.concatenate([errors, absolute, self._root_misfit(errors) * relative])
        if not np.all(np.abs(residuals) < HUGE):
            return Trial.unpriced(values, "its prices overflow")
        return Trial(values, np.empty(0), residuals, priced)

    def differences(
        self, values: Values, priced: ModelVolatilities, nearby: list[Values]
    ) -> Floats:
        """Of the residuals, [nearby values, residual], where each moves the jumps or the rest.

        They are zero where they cannot be worked out.
        """
        models = [self.dynamics_if_valid(each) or priced.dynamics for each in nearby]
        of_volatility, work = self.pricer.differences(priced, models, self.budget.job)
        self._spend(work, len(models))
        errors, by_volatility = self._quote_residuals(priced.volatility)
        of_volatility = np.where(np.abs(of_volatility) < HUGE, of_volatility, 0.0)
        of_errors = of_volatility * by_volatility
        base, regularisation = priced.dynamics, self.regularisation
        variances = regularisation.diffusion_variances(base)
        here = regularisation.penalties(values, variances, base.jumps, priced.volatility)

        def penalties(near: Values, model: Dynamics, volatility: Floats) -> Penalties:
            own = (
                variances
                if model.jumps != base.jumps
                else regularisation.diffusion_variances(model)
            )
            return regularisation.penalties(near, own, model.jumps, volatility)

        moved = map(penalties, nearby, models, priced.volatility + of_volatility)
        absolute, relative = map(np.array, zip(*moved, strict=True))
        # The product rule, on sqrt(misfit) x relative.
        root = self._root_misfit(errors)
        of_root = np.einsum("nr,r->n", of_errors, errors / (root + TINY))
        of_relative = root * (relative - here.relative) + np.outer(of_root, here.relative)
        return np.hstack([of_errors, absolute - here.absolute, of_relative])

    def dynamics_if_valid(self, values: Values) -> Dynamics | None:
        try:
            dynamics = self.dynamics(values)
            return dynamics if dynamics.formula else None
        except ValueError:
            return None
