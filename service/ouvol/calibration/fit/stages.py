"""The way to a fit: several starts on a sample of the quotes, then the best of them on all."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.objective import FreeParameters, Objective, Trial
from ouvol.calibration.fit.pricer import Precision
from ouvol.calibration.fit.trust_region import Minimum, StoppingRule, minimise
from ouvol.calibration.parameters.named import Values
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.starts import Candidates
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import unpriceable


class _FitStage(NamedTuple):
    precision: Precision
    rule: StoppingRule


class _Schedule(NamedTuple):
    on_sample: _FitStage
    on_all: _FitStage


_MOST_STEPS = 80
# Quotes with no spreads may be exact, and then a constant model is recovered to many digits.
_EXACT = _Schedule(
    on_sample=_FitStage(Precision(2e-3, 0, 1), StoppingRule(_MOST_STEPS, 1e-4)),
    on_all=_FitStage(Precision(5e-6, None, 1), StoppingRule(_MOST_STEPS, 1e-5)),
)
# With spreads or periods, the parameters are not determined to many digits anyway.
_NOISY = _Schedule(
    on_sample=_FitStage(
        Precision(1e-2, -1, 2), StoppingRule(_MOST_STEPS, 5e-3, jacobian_reach=0.3)
    ),
    on_all=_FitStage(Precision(1e-3, 0, 2), StoppingRule(_MOST_STEPS, 2e-3, jacobian_reach=0.5)),
)
_CHECKED = _NOISY.on_all._replace(precision=Precision(5e-4, None, 2))
# Enough to tell which of two starts leads to the better fit.
_TRIAL_STEPS, _TRIAL_REDUCTION = 8, 1e-2
# Pricing errors below this share of the fit's own errors change its misfit by about 2%.
_HARMLESS_ERROR = 0.15


class Fit(NamedTuple):
    space: ModelSpace
    values: Values
    converged: bool
    volatility: Floats  # at the targets, as the optimiser saw it
    price_tolerance: float  # with which it was fitted
    restrained: dict[str, str]  # the parameters that a penalty holds back, with the reasons


def _schedule(space: ModelSpace) -> _Schedule:
    return _NOISY if space.periods or space.targets.by_spread else _EXACT


def fit(space: ModelSpace, budget: Budget) -> Fit:
    start = space.earlier or _best_start(space, budget)
    return _on_all_quotes(space, start, _schedule(space).on_all, budget)


def is_misled(fitted: Fit, true_volatility: Floats) -> bool:
    """Whether the fit went by unchecked prices, and their errors matter beside its own."""
    targets = fitted.space.targets
    pricing_error, misfit = (
        np.nansum((targets.weight * (true_volatility - other)) ** 2)
        for other in (fitted.volatility, targets.volatility)
    )
    return _schedule(fitted.space) is _NOISY and bool(pricing_error > _HARMLESS_ERROR**2 * misfit)


def refit_with_checked_prices(fitted: Fit, budget: Budget) -> Fit:
    return _on_all_quotes(fitted.space, fitted.values, _CHECKED, budget)


def _minimised(
    objective: Objective, start: Values, held: Collection[str], rule: StoppingRule
) -> Minimum[Trial]:
    problem = FreeParameters(objective, start, held)
    rule = rule._replace(exact=objective.exact, is_out_of_budget=lambda: objective.budget.is_spent)
    return minimise(problem, problem.coordinates.point(start), rule)


def _on_all_quotes(space: ModelSpace, start: Values, stage: _FitStage, budget: Budget) -> Fit:
    objective = Objective(space, space.targets, stage.precision, budget)
    best, converged = _minimised(objective, start, space.held, stage.rule)
    if best.priced is None:
        message = f"no start can be priced: {best.failure}; or give `initial` values"
        raise unpriceable("sigma", message)
    return Fit(
        space,
        best.values,
        converged,
        best.priced.volatility,
        objective.pricer.price_tolerance,
        objective.regularisation.restrained(best.values),
    )


def _lowest(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.cost)


def _with_levels(objective: Objective, values: Values) -> Values:
    """With levels under which the at-the-money volatilities are about right."""
    if (periods := objective.periods) is None:
        return values
    targets, values = objective.targets, periods.constant(values) | values
    for _ in range(2):
        if (priced := objective.trial(values).priced) is None:
            break
        modelled = dataclasses.replace(targets, volatility=priced.volatility).at_the_money
        values = periods.with_levels_matching(values, targets.at_the_money, modelled)
    return values


def _best_start(space: ModelSpace, budget: Budget) -> Values:
    """The best fit to the sample, with levels for all expiries."""
    stage, targets, held = _schedule(space).on_sample, space.targets, space.held
    objective = Objective(space, targets.sample, stage.precision, budget)
    starts = space.starts
    fits = [_multistart(objective, (starts.slow, starts.fast), starts.typical, held, stage.rule)]
    if space.effects.is_nested and not space.is_default:
        # Whatever the start, do no worse than the family's simplest member.
        simplest = _simplest_member(objective, stage.rule)
        fits += simplest, _minimised(objective, simplest.values, held, stage.rule).best
    values = _lowest(fits).values
    if space.periods is None or targets.sample is targets:
        return values
    nearest = space.periods.nearest(objective.dynamics(values))
    values = values | {name: nearest[name] for name in space.periods.levels}
    return _with_levels(Objective(space, targets, stage.precision, budget), values)


def _simplest_member(objective: Objective, rule: StoppingRule) -> Trial:
    """The best fit with all of sigma's optional terms at zero."""
    space = objective.space
    zeros = dict.fromkeys(space.effects.optional, 0.0)
    starts = space.starts_from(space.parameters.sigma.numbers | zeros)
    groups = [group.each(lambda start: start | zeros) for group in (starts.slow, starts.fast)]
    # That member may need the mean, which the whole family can do without.
    needed = {"mean"} if not space.periods and len(objective.targets.lives) > 1 else set()
    return _multistart(
        objective, groups, starts.typical | zeros, {*zeros, *space.held} - needed, rule
    )


def _multistart(
    objective: Objective,
    groups: Sequence[Candidates],
    typical: Values,
    held: Collection[str],
    rule: StoppingRule,
) -> Trial:
    """A few steps from each group's best start, and then the whole way from the best of those."""
    space, leaders = objective.space, {}
    for group in groups:
        group = group.each(lambda start: start | {name: typical[name] for name in held})
        starts = [_with_levels(objective, group.moderate)] if space.periods else group
        leader = _lowest(map(objective.trial, starts))
        leaders[leader.cost] = leader.values  # the user's `initial` may make two starts one
    briefly = rule._replace(most_steps=_TRIAL_STEPS, least_reduction=_TRIAL_REDUCTION)
    fits = [_minimised(objective, start, held, briefly).best for start in leaders.values()]
    # With sigma's shape free too, valleys are long, and the early leader is often not the best.
    is_shape_free = any(n not in held for n in space.parameters.free if n in space.effects.units)
    finalists = fits if is_shape_free and not space.periods else [_lowest(fits)]
    return _lowest(_minimised(objective, each.values, held, rule).best for each in finalists)
