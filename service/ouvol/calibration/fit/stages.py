"""The way to a fit: several starts on a sample of the quotes, then the best of them on all."""

import contextlib
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.free_parameters import FreeParameters
from ouvol.calibration.fit.objective import Objective, Trial
from ouvol.calibration.fit.pricer import Precision
from ouvol.calibration.fit.trust_region import Minimum, StoppingRule, minimise, sum_of_squares
from ouvol.calibration.parameters.extrapolation import at_the_money, horizons
from ouvol.calibration.parameters.identifiability import TOO_FEW_QUOTES
from ouvol.calibration.parameters.jump_structure import JUMP_SHARE_LIFE
from ouvol.calibration.parameters.named import Values
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.starts import Starts
from ouvol.calibration.quotes.targets import NO_QUOTE, Targets
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import OutOfTime
from ouvol.wire.errors import unpriceable


class FitStage(NamedTuple):
    precision: Precision
    rule: StoppingRule


class _Schedule(NamedTuple):
    on_sample: FitStage
    on_all: FitStage


# Fits take 5 to 25 steps. One that has not settled by this many will not.
_MOST_STEPS = 80
# A Jacobian from farther away than this leads to another point than the minimum.
_REACH = 0.1
# Quotes with no spreads may be exact, and then a constant model is recovered to many digits.
_TO_MANY_DIGITS = StoppingRule(_MOST_STEPS, least_reduction=2e-5)
_EXACT = _Schedule(
    on_sample=FitStage(Precision(1e-3, 0, 1), _TO_MANY_DIGITS),
    on_all=FitStage(Precision(5e-6, None, 1), _TO_MANY_DIGITS),
)
# With spreads or periods, the parameters are not determined to many digits anyway.
_TO_THE_NOISE = StoppingRule(
    _MOST_STEPS, least_reduction=3e-3, jacobian_reach=_REACH, worth_a_jacobian=3e-3
)
_NOISY = _Schedule(
    # The sample's minimum is only a start for all the quotes, so it need not be reached.
    on_sample=FitStage(Precision(1e-2, -1, 2), _TO_THE_NOISE._replace(worth_a_jacobian=2e-2)),
    on_all=FitStage(Precision(1e-3, 0, 2), _TO_THE_NOISE),
)
# For a start whose shape is still held.
_ROUGHLY = _TO_THE_NOISE._replace(worth_a_jacobian=0.2)
# Once it is freed, a start that takes more steps than these is on its way to another's basin.
_STEPS_IN_A_BASIN = 7
_CHECKED = Precision(1e-3, None, 1)
# Pricing errors below this share of the fit's own errors change its misfit by about 2%.
_HARMLESS_ERROR = 0.15
# After the last expiry, a volatility strays if it is this factor from that expiry's. The
# manual promises 1.2, and an anchor gives way a little to the quotes.
_STRAY = 1.15


class Fit(NamedTuple):
    space: ModelSpace
    values: Values
    converged: bool
    targets: Targets  # the space's, and any anchors
    volatility: Floats  # at those, as the optimiser saw it
    price_tolerance: float  # with which it was fitted
    is_exact: bool
    is_stalled: bool
    rule: StoppingRule

    @property
    def dynamics(self) -> Dynamics:
        return self.space.dynamics(self.values, self.space.periods)

    @property
    def jump_share(self) -> float:
        dynamics, life = self.dynamics, min(JUMP_SHARE_LIFE, self.space.targets.lives.item(-1))
        if dynamics.jumps is None:
            return 0.0
        jumps = float(dynamics.jumps.counts(np.array([life]))[0] @ dynamics.jumps.mean_squares)
        return jumps and jumps / (jumps + variance_to(dynamics.until(life), life))


def _schedule(space: ModelSpace) -> _Schedule:
    return _NOISY if space.periods or space.targets.by_spread else _EXACT


def fit(space: ModelSpace, budget: Budget) -> Fit:
    """When the budget runs out, this is the best fit so far."""
    stage = _schedule(space).on_all
    start = space.earlier or best_start(space, budget)
    return anchored(fit_to(space, space.targets, start, stage, budget), stage, budget)


def anchored(fitted: Fit, stage: FitStage, budget: Budget) -> Fit:
    """The same fit, unless it is of a constant model that strays outside the quoted lives."""
    space = fitted.space
    # Exact quotes of several expiries do determine a constant model.
    if space.periods or (fitted.is_exact and len(space.targets.lives) > 1):
        return fitted
    with contextlib.suppress(OutOfTime):
        if not budget.is_spent and (targets := _anchored_targets(fitted, budget)):
            return fit_to(space, targets, fitted.values, stage, budget)
    return fitted


def _anchored_targets(fitted: Fit, budget: Budget) -> Targets | None:
    """A constant model has no periods to keep it flat before the first expiry and after the last.
    If it strays there, these targets also hold it near the nearest expiry's volatility."""
    first, last = fitted.targets.lives[[0, -1]]
    lives = np.unique([min(first / 2, 1 / 365), first, last, *horizons(last)])
    volatility = at_the_money(fitted.dynamics, lives, budget.job)
    is_outside = (lives < first) | (lives > last)
    nearest = volatility[lives.searchsorted(lives.clip(first, last))][is_outside]
    # Short volatilities do move sharply, and a longer term structure tells more of how.
    factor = np.where(lives < first, _STRAY**2 * (last / first) ** 0.25, _STRAY)[is_outside]
    lowest, highest = nearest / factor, nearest * factor
    if not ((volatility[is_outside] < lowest) | (volatility[is_outside] > highest)).any():
        return None
    return fitted.targets.with_anchors(lives[is_outside], lowest, highest)


def is_misled(fitted: Fit, true_volatility: Floats) -> bool:
    """Whether the fit went by unchecked prices, and their errors matter or have stalled it.

    `true_volatility` is the model's at every quote.
    """
    targets = fitted.targets
    weight = targets.weight * (targets.positions != NO_QUOTE)
    pricing_error, misfit = (
        np.nansum((weight * (true_volatility[targets.positions] - other)) ** 2)
        for other in (fitted.volatility, targets.volatility)
    )
    is_harmful = fitted.is_stalled or bool(pricing_error > _HARMLESS_ERROR**2 * misfit)
    return is_harmful and (bool(fitted.space.jumps) or _schedule(fitted.space) is _NOISY)


def refit_with_checked_prices(fitted: Fit, budget: Budget) -> Fit:
    return fit_to(
        fitted.space, fitted.targets, fitted.values, FitStage(_CHECKED, fitted.rule), budget
    )


def minimised(
    objective: Objective, start: Values, held: Collection[str], rule: StoppingRule
) -> Minimum[Trial]:
    problem = FreeParameters(objective, start, held)
    rule = rule._replace(exact=objective.exact, is_out_of_budget=lambda: objective.budget.is_spent)
    try:
        return minimise(problem, problem.start, rule)
    except OutOfTime:
        return Minimum(Trial.unpriced(start), converged=False)


def fit_to(
    space: ModelSpace, targets: Targets, start: Values, stage: FitStage, budget: Budget
) -> Fit:
    objective = Objective(space, targets, stage.precision, budget)
    # Anchors can tell the long-run mean, where there were too few quotes for it.
    tells_mean = NO_QUOTE in targets.positions and space.held.get("mean") == TOO_FEW_QUOTES
    held = space.held.keys() - ({"mean"} if tells_mean else set())
    best, converged, is_stalled = minimised(objective, start, held, stage.rule)
    if best.failure:
        message = f"no start can be priced: {best.failure}; or give `initial` values"
        raise unpriceable("sigma", message)
    volatility = best.priced.volatility if best.priced else np.full(targets.options.size, np.nan)
    is_exact = best.cost < sum_of_squares(stage.precision.tolerance * targets.weight)
    tolerance = objective.pricer.price_tolerance
    return Fit(
        space,
        best.values,
        converged,
        targets,
        volatility,
        tolerance,
        is_exact,
        is_stalled and not is_exact,
        stage.rule,
    )


def _lowest(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.cost)


def _tried(objective: Objective, values: Values) -> Trial:
    try:
        return objective.trial(values)
    except OutOfTime:
        return Trial.unpriced(values)


def with_levels(objective: Objective, values: Values) -> Values:
    """With levels under which the at-the-money volatilities are about right."""
    if (periods := objective.periods) is None:
        return values
    targets, values = objective.targets, periods.constant(values) | values
    for _ in range(2):
        if (priced := _tried(objective, values).priced) is None:
            break
        modelled = targets.interpolated_at_the_money(priced.volatility)
        values = periods.with_levels_matching(values, targets.at_the_money, modelled)
    return values


def best_start(space: ModelSpace, budget: Budget) -> Values:
    """The best fit to the sample, with levels for all expiries."""
    stage, targets, held = _schedule(space).on_sample, space.targets, space.held
    objective = Objective(space, targets.sample, stage.precision, budget)
    fits = [_multistart(objective, space.starts, held, stage.rule)]
    if space.effects.is_nested and not space.is_default:
        # Whatever the start, do no worse than the family's simplest member.
        simplest = _simplest_member(objective, stage.rule)
        fits += simplest, minimised(objective, simplest.values, held, stage.rule).best
    return _for_all_expiries(objective, _lowest(fits).values)


def rough_fit(space: ModelSpace, budget: Budget) -> Values:
    """From the typical start alone. The default polynomial keeps its shape, as jumps make tails."""
    objective = Objective(space, space.targets.sample, _NOISY.on_sample.precision, budget)
    held = {*space.held, *space.basin_parameters}
    best = minimised(objective, with_levels(objective, space.typical), held, _TO_THE_NOISE).best
    return _for_all_expiries(objective, best.values)


def _for_all_expiries(objective: Objective, values: Values) -> Values:
    """From a fit to the sample."""
    space, targets = objective.space, objective.space.targets
    if space.periods is None or targets.sample is targets:
        return values
    nearest = space.periods.nearest(objective.dynamics(values))
    values = values | {name: nearest[name] for name in space.periods.levels}
    return with_levels(
        Objective(space, targets, objective.pricer.precision, objective.budget), values
    )


def _simplest_member(objective: Objective, rule: StoppingRule) -> Trial:
    """The best fit with all of sigma's optional terms at zero."""
    space = objective.space
    zeros = dict.fromkeys(space.effects.optional, 0.0)
    starts = space.starts_from(space.parameters.sigma.numbers | zeros).each(lambda s: s | zeros)
    # That member may need the mean, which the whole family can do without.
    needed = {"mean"} if not space.periods and len(objective.targets.lives) > 1 else set()
    return _multistart(objective, starts, {*zeros, *space.held} - needed, rule)


def _multistart(
    objective: Objective, starts: Starts, held: Collection[str], rule: StoppingRule
) -> Trial:
    """The best of the fits from each group's best start."""
    starts = starts.each(lambda start: start | {name: starts.typical[name] for name in held})
    leaders: list[Values] = []
    for group in starts.groups:
        leader = _lowest(_tried(objective, with_levels(objective, start)) for start in group)
        # What is held or given may make two starts one.
        leaders += [leader.values] if leader.values not in leaders else []
    if (basin := objective.space.basin_parameters) and len(leaders) > 1:
        # Until k and the correlation are about right, a free shape would slide out of its basin.
        kept = {*held, *basin}
        leaders = [minimised(objective, start, kept, _ROUGHLY).best.values for start in leaders]
        rule = rule._replace(most_steps=_STEPS_IN_A_BASIN)
    return _lowest(minimised(objective, start, held, rule).best for start in leaders)
