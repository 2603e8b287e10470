"""What a fit minimises, over the parameters p:

    misfit(p) x (1 + |relative(p)|^2) + |absolute(p)|^2

    misfit = sum over the targets of loss(weight x (model volatility - quoted volatility))

`quotes.targets` has the weights, and `regularisation` the two vectors of penalties. The relative
ones multiply the misfit, so they need no unit and leave an exact fit exact.

The loss is e^2. For quotes that are weighed by their spreads it is the soft L1, or pseudo-Huber,
loss 2 s^2 (sqrt(1 + (e / s)^2) - 1), where s is the targets' noise: a large error then counts by
its size and not by its square (Charbonnier and others, 1997). With jumps and periods, the misfit
also has the loss of each expiry's error in `strips`.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.pricer import ModelVolatilities, Precision, TargetPricer
from ouvol.calibration.fit.regularisation import Regularisation
from ouvol.calibration.fit.strips import Strips
from ouvol.calibration.fit.trust_region import sum_of_squares
from ouvol.calibration.parameters.named import Values, table_of
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.quotes.targets import Targets
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import require_priceable
from ouvol.numerics.guards import HUGE, TINY
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.errors import OuvolError

# What Python adds to the pricer's work, in path-steps: for a model, and for a target under it.
_MODEL_COST, _TARGET_COST = 3e5, 60
# In half spreads: a root mean square error that quotes anywhere within their spreads would leave.
# With jumps a fit can come closer, and that is no reason for an unusual model. So the relative
# penalties count as if its error were at least this.
_WELL_INSIDE = 0.67
# An expiry's strip counts as so many quotes: enough to move the few far ones that carry it.
_QUOTES_PER_STRIP = 10


class Trial(NamedTuple):
    values: Values
    point: Floats  # in the optimiser's coordinates, if it chose the values
    errors: Floats  # of the misfit, and then the penalties
    weights: Floats  # of the errors, for the optimiser's next step
    limits: Integers  # the places of the errors that count only while positive
    cost: float  # infinite for a model that cannot be priced
    priced: ModelVolatilities | None = None
    failure: str = ""  # why it cannot

    @classmethod
    def unpriced(cls, values: Values, failure: str = "") -> "Trial":
        none = np.empty(0)
        return cls(values, none, none, none, np.empty(0, int), math.inf, failure=failure)


class _Misfit(NamedTuple):
    """Of the targets, and then of any strips."""

    errors: Floats
    weights: Floats  # the targets', and less for an error so large that its loss is not its square
    losses: Floats


class Objective:
    """On some targets, at one precision."""

    def __init__(
        self, space: ModelSpace, targets: Targets, precision: Precision, budget: Budget
    ) -> None:
        self.space, self.targets, self.budget = space, targets, budget
        self.periods = space.periods and space.periods.on(targets.lives)
        self.pricer = TargetPricer(targets, precision)
        self.regularisation = Regularisation(space, targets, self.periods)
        has_floor = space.jumps and targets.by_spread
        self._least_misfit = (
            targets.options.size * (_WELL_INSIDE * targets.noise) ** 2 if has_floor else 0.0
        )
        self._strips = (
            Strips(targets) if space.jumps and space.periods and targets.by_spread else None
        )

    @property
    def exact(self) -> float:
        """A sum this small is below what the pricer can tell."""
        return (2e-3 * self.pricer.precision.tolerance) ** 2 * sum_of_squares(self.pricer.weight)

    def dynamics(self, values: Values) -> Dynamics:
        return self.space.dynamics(values, self.periods)

    def _misfit(self, volatility: Floats) -> _Misfit:
        gaps, slack = volatility - self.targets.volatility, self.targets.slack
        errors = gaps - np.clip(gaps, -slack, slack)
        weights, counts = self.pricer.weight * (np.abs(gaps) >= slack), np.ones(len(gaps))
        if self._strips:
            strips = self._strips.errors(volatility)
            errors, weights = np.append(errors, strips), np.append(weights, np.ones(len(strips)))
            counts = np.append(counts, np.full(len(strips), _QUOTES_PER_STRIP))
        weighted = weights * errors
        root = np.hypot(1, weighted / self.targets.noise) if self.targets.by_spread else 1.0
        return _Misfit(
            errors, weights * np.sqrt(counts / root), 2 * counts * weighted**2 / (1 + root)
        )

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
        errors, weights, losses = self._misfit(priced.volatility)
        [excesses], [ridge], [relative] = self.regularisation.penalties(
            table_of(values, {}),
            self.regularisation.diffusion_variances([dynamics]),
            self.targets.interpolated_at_the_money(priced.volatility)[None],
        )
        misfit = float(losses.sum())
        others = np.append(ridge, math.sqrt(max(misfit, self._least_misfit)) * relative)
        cost = misfit + sum_of_squares(np.maximum(excesses, 0.0)) + sum_of_squares(others)
        if not cost < HUGE:
            return Trial.unpriced(values, "its prices overflow")
        limits = len(errors) + np.arange(len(excesses))
        errors = np.concatenate([errors, excesses, others])
        weights = np.concatenate([weights, excesses > 0, np.ones(len(others))])
        return Trial(values, np.empty(0), errors, weights, limits, cost, priced)

    def differences(self, values: Values, priced: ModelVolatilities, moved: Values) -> Floats:
        """Of the errors, [moved value, error], as each value moves alone.

        The jumps' come last. Differences are zero where they cannot be worked out.
        """
        base, jumps, table = priced.dynamics, self.space.jumps, table_of(values, moved)
        nearby = [
            dataclasses.replace(self.diffusion(values | {name: value}) or base, jumps=base.jumps)
            for name, value in moved.items()
            if not (jumps and name in jumps.scalings)
        ]
        of_volatility, work = self.pricer.differences(priced, nearby, self.budget.job)
        self._spend(work, len(moved))
        variances = list(self.regularisation.diffusion_variances([base, *nearby]))
        if jumps:
            own_rows = [0, *range(1 + len(nearby), 1 + len(moved))]
            own = {name: table[name][own_rows] for name in jumps.scalings}
            by_jumps = self.pricer.jump_differences(
                priced, jumps.tabulated(own, self.targets.lives)
            )
            of_volatility = np.vstack([of_volatility, by_jumps])
            variances += [variances[0]] * len(by_jumps)
        of_volatility[~(np.abs(of_volatility) < HUGE)] = 0.0

        at_the_money, shifts = map(
            self.targets.interpolated_at_the_money, (priced.volatility, of_volatility)
        )
        *absolute, relative = self.regularisation.penalties(
            table, np.array(variances), np.vstack([at_the_money, at_the_money + shifts])
        )
        errors, weights, losses = self._misfit(priced.volatility)
        of_errors = of_volatility
        if self._strips:
            of_strips = self._strips.differences(priced.volatility, of_volatility)
            of_errors = np.hstack([of_volatility, of_strips])
        # The product rule, on sqrt(misfit) x relative.
        root = math.sqrt(max(misfit := float(losses.sum()), self._least_misfit))
        of_root = np.einsum("nr,r->n", of_errors, weights**2 * errors / (root + TINY))
        of_root *= misfit > self._least_misfit
        of_relative = root * (relative[1:] - relative[0]) + np.outer(of_root, relative[0])
        return np.hstack([of_errors, *(each[1:] - each[0] for each in absolute), of_relative])

    def diffusion(self, values: Values) -> Dynamics | None:
        """The model without its jumps. None if sigma is not valid."""
        try:
            dynamics = self.space.diffusion(values, self.periods)
            return dynamics if dynamics.formula else None
        except ValueError:
            return None
