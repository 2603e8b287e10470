"""The way to a fit: several starts on a few quotes, then the best of them on all."""

import dataclasses
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ouvol.calibration.objective import Budget, Objective
from ouvol.calibration.problem import Problem
from ouvol.calibration.search import Fit
from ouvol.calibration.surface import CHECKED, FINE, QUICK, ROUGH, SKETCHY, Grade
from ouvol.calibration.term_structure import TermStructure, Values
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import unpriceable

# A search has settled when a step can win less than this share of the misfit.
_GAINS = {ROUGH: 1e-4, FINE: 1e-5, SKETCHY: 5e-3, QUICK: 2e-3, CHECKED: 2e-3}
_SCOUTING_STEPS, _SCOUTING_GAIN, _MOST_STEPS = 8, 1e-2, 80
# Of the volatilities that a search goes by, as a share of their miss.
_TOLERABLE_ERROR = 0.15


class Fitted(NamedTuple):
    values: Values
    converged: bool
    held: dict[str, str]  # with the reasons
    on_bounds: dict[str, float]
    volatility: Floats  # at the targets, as the search saw it
    tolerance: float  # of the prices that it was fitted with


def _best(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.trial.misfit)


def _with_levels(objective: Objective, periods: TermStructure, values: Values) -> Values:
    """Levels under which the at-the-money volatilities are about right."""
    targets, values = objective.surface.targets, periods.flat(values) | values
    for _ in range(2):
        if (comparison := objective.at(values).comparison) is None:
            break
        modelled = dataclasses.replace(targets, volatility=comparison.volatility).at_the_money
        values = periods.matched(values, targets.at_the_money, modelled)
    return values


class _Scout:
    """Finds the way on the few quotes."""

    def __init__(self, problem: Problem, grade: Grade, budget: Budget) -> None:
        self._problem, self._gain = problem, _GAINS[grade]
        self.periods = problem.periods and problem.periods.on(problem.few.lives)
        self._objective = problem.objective(problem.few, self.periods, grade, budget)

    def _settle(self, start: Values, still: Collection[str]) -> Fit:
        search = self._problem.search(self.periods, still)
        return search.descend(self._objective, start, _MOST_STEPS, self._gain)

    def _from(self, groups: list[list[Values]], still: Collection[str]) -> Fit:
        """The best of a short search from each group's best start."""
        objective, search = self._objective, self._problem.search(self.periods, still)
        kept, leaders = {name: groups[0][1][name] for name in still}, {}
        for group in groups:
            starts = [start | kept for start in group]
            if self.periods:
                starts = [_with_levels(objective, self.periods, starts[1])]
            leader = min(map(objective.at, starts), key=lambda trial: trial.misfit)
            leaders[leader.misfit] = leader.values  # the user's starts may coincide
        fits = [
            search.descend(objective, s, _SCOUTING_STEPS, _SCOUTING_GAIN) for s in leaders.values()
        ]
        # With sigma's shape free too, valleys are long, and the early leader is often not the best.
        if self.periods or not self._problem.parameters.of_sigma.keys() & search.free:
            fits = [_best(fits)]
        return _best(self._settle(fit.values, still) for fit in fits)

    def best(self) -> Values:
        problem = self._problem
        fits = [self._from(problem.groups, problem.held)]
        if problem.shape.is_rich and not problem.is_default:
            # Whatever the start, do no worse than the family's simplest member.
            zeros = dict.fromkeys(problem.shape.optional, 0.0)
            groups = problem.starts(problem.parameters.of_sigma | zeros).groups
            # That member may need the mean, which the whole family can do without.
            needed = {"mean"} if not self.periods and len(problem.few.lives) > 1 else set()
            still = {*zeros, *problem.held} - needed
            simplest = self._from([[start | zeros for start in group] for group in groups], still)
            fits += simplest, self._settle(simplest.values, problem.held)
        return _best(fits).values


class Fitter:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self._is_loose = bool(problem.periods) or problem.targets.by_spread

    def run(self) -> Fitted:
        start = self._problem.earlier or self._from_no_guess()
        return self._finish(start, QUICK if self._is_loose else FINE)

    def mended(self, fitted: Fitted, volatility: Floats) -> Fitted | None:
        """A better fit, if its true volatilities show that the unchecked ones misled the search."""
        targets = self._problem.targets
        error, miss = (
            np.nansum((targets.scale * (volatility - other)) ** 2)
            for other in (fitted.volatility, targets.volatility)
        )
        if not self._is_loose or self._budget.is_spent or error <= _TOLERABLE_ERROR**2 * miss:
            return None
        return self._finish(fitted.values, CHECKED)

    def _from_no_guess(self) -> Values:
        problem, periods = self._problem, self._problem.periods
        scout = _Scout(problem, SKETCHY if self._is_loose else ROUGH, self._budget)
        values = scout.best()
        if not periods or problem.few is problem.targets:
            return values
        nearest = periods.nearest(problem.parameters.dynamics(values, scout.periods))
        values = values | {name: nearest[name] for name in periods.levels}
        return _with_levels(
            problem.objective(problem.targets, periods, SKETCHY, self._budget), periods, values
        )

    def _finish(self, start: Values, grade: Grade) -> Fitted:
        problem = self._problem
        objective = problem.objective(problem.targets, problem.periods, grade, self._budget)
        search = problem.search(problem.periods, problem.held)
        fit = search.descend(objective, start, _MOST_STEPS, _GAINS[grade])
        if (comparison := fit.trial.comparison) is None:
            refusal = self._budget.refusal
            why = refusal.errors[0].message if refusal else "its prices overflow"
            raise unpriceable("sigma", f"no start can be priced: {why}; or give `initial` values")
        # An odd term that the default polynomial has no use for ends on its bound, and is no news.
        quiet = {"c3", "c5"} - problem.parameters.bounded if problem.is_default else set()
        return Fitted(
            fit.values,
            fit.converged,
            problem.held_at(fit.values),
            {name: end for name, end in search.on_bounds(fit.values).items() if name not in quiet},
            comparison.volatility,
            objective.surface.tolerance,
        )
