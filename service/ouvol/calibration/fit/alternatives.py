"""Other fits to the same quotes, which differ in what European quotes hardly determine.

Each holds alpha away from the best fit's, or weighs the jumps' share of the variance differently,
and fits all the rest again. That is a profile of the objective along those two directions.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.objective import Objective
from ouvol.calibration.fit.pricer import Precision
from ouvol.calibration.fit.stages import Fit, FitStage, anchored, fit_to, with_levels
from ouvol.calibration.fit.trust_region import StoppingRule
from ouvol.calibration.parameters.starts import TYPICAL_ALPHA

# An alternative need only fit nearly as well, so it gets a few coarse steps on some of the strikes.
_STAGE = FitStage(Precision(5e-3, -1, 2), StoppingRule(6, least_reduction=2e-2, jacobian_reach=0.3))
_STRIKES = 24
# Factors on alpha. The nearer one is tried only if the quotes reject the farther.
_FAR, _NEAR = 3.0, 1.7
# Factors on the penalty for the jumps' share: as few jumps as will do, and as many as help.
_FEWER_JUMPS, _MORE_JUMPS = 2.5, 0.0
# An alternative's core error is within this factor of the best fit's, or within so much volatility.
_WORSE_BY_FACTOR, _WORSE_BY = 1.5, 3e-4


class Departure(NamedTuple):
    """How an alternative differs from the best fit."""

    alpha: float
    jump_aversion: float = 1.0


def departures(best: Fit) -> Iterator[list[Departure]]:
    """For each direction, the ones to try in turn until one fits nearly as well."""
    parameters, alpha = best.space.parameters, best.values["alpha"]
    if "alpha" in parameters.free and best.dynamics.has_random_volatility:
        # An alpha near zero is no scale, so faster ones are reckoned from at least a slow one.
        faster = [factor * max(alpha, TYPICAL_ALPHA / _FAR) for factor in (_FAR, _NEAR)]
        for wanted in ([alpha / _FAR, alpha / _NEAR], faster):
            allowed = dict.fromkeys(map(parameters.bounds["alpha"].clip, wanted))
            yield [Departure(each) for each in allowed if each != alpha]
    if best.space.jumps:
        yield [Departure(alpha, _FEWER_JUMPS)]
        yield [Departure(alpha, _MORE_JUMPS)]


def refit(best: Fit, departure: Departure, budget: Budget) -> Fit | None:
    """None if the departure takes Y where sigma is not valid."""
    space = best.space.holding_alpha(departure.jump_aversion)
    targets = space.targets.thinned(_STRIKES)
    start = best.values | {"alpha": departure.alpha}
    objective = Objective(space, targets, _STAGE.precision, budget)
    if departure.alpha != best.values["alpha"]:
        if objective.trial(start).failure:
            return None
        start = with_levels(objective, start)
    return anchored(fit_to(space, targets, start, _STAGE, budget), _STAGE, budget)


def fits_nearly_as_well(error: float, best_error: float) -> bool:
    return error <= max(_WORSE_BY_FACTOR * best_error, best_error + _WORSE_BY)
