"""Other fits to the same quotes, which differ in what European quotes hardly determine.

Each holds alpha away from the best fit's, or is pulled towards another share of jumps in the
variance, and fits all the rest again. That is a profile of the objective in those two directions.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.objective import Objective
from ouvol.calibration.fit.pricer import Precision
from ouvol.calibration.fit.stages import Fit, FitStage, anchored, fit_to, with_levels
from ouvol.calibration.fit.trust_region import StoppingRule
from ouvol.calibration.parameters.named import Values
from ouvol.calibration.parameters.space import Departure, ModelSpace
from ouvol.calibration.parameters.starts import TYPICAL_ALPHA
from ouvol.calibration.parameters.term_structure import TermStructure, middles_of

# An alternative need only fit nearly as well, so it gets a few coarse steps on some of the strikes.
_STAGE = FitStage(
    Precision(5e-3, -1, 2),
    StoppingRule(6, least_reduction=2e-2, jacobian_reach=0.3, worth_a_jacobian=0.12),
)
_STRIKES = 32
_ALPHA_FACTOR = 3.0
# The jumps are pulled to give up half of their share of the variance, or to take a quarter of the
# diffusion's. A move of less than the least would give the best fit again.
_FEWER_JUMPS, _MORE_JUMPS, _LEAST_MOVE = 0.5, 0.25, 0.02


def departures(best: Fit) -> Iterator[Departure]:
    parameters, alpha = best.space.parameters, best.values["alpha"]
    if "alpha" in parameters.free and best.dynamics.has_random_volatility:
        # An alpha near zero is no scale, so a faster one is at least the typical.
        for wanted in (alpha / _ALPHA_FACTOR, max(alpha * _ALPHA_FACTOR, TYPICAL_ALPHA)):
            if (allowed := parameters.bounds["alpha"].clip(wanted)) != alpha:
                yield Departure(allowed)
    if best.space.jumps:
        share = best.jump_share
        for move in (-_FEWER_JUMPS * share, _MORE_JUMPS * (1 - share)):
            if abs(move) >= _LEAST_MOVE:
                yield Departure(alpha, jump_shares=(share, share + move))


def departed(best: Fit, departure: Departure, budget: Budget) -> Fit | None:
    """None if the departure takes Y where sigma is not valid."""
    space, start = best.space.departing(departure), best.values
    if departure.alpha != start["alpha"]:
        objective = Objective(space, space.targets.thinned(_STRIKES), _STAGE.precision, budget)
        start = with_levels(objective, _with_same_variance(best, departure.alpha))
    return _refitted(space, start, budget)


def partway(best: Fit, far: Fit, share: float, budget: Budget) -> Fit | None:
    """With only this share of the far fit's departure. The start is that far between the two."""
    assert far.space.departure
    coordinates = best.space.coordinates(best.space.periods, best.space.held)
    here, there = coordinates.point(best.values), coordinates.point(far.values)
    start = best.values | coordinates.values(here + share * (there - here))
    if shares := far.space.departure.jump_shares:
        shares = shares[0], shares[0] + share * (shares[1] - shares[0])
    return _refitted(best.space.departing(Departure(start["alpha"], shares)), start, budget)


def _refitted(space: ModelSpace, start: Values, budget: Budget) -> Fit | None:
    targets = space.targets.thinned(_STRIKES)
    if Objective(space, targets, _STAGE.precision, budget).trial(start).failure:
        return None
    return anchored(fit_to(space, targets, start, _STAGE, budget), _STAGE, budget)


def _with_same_variance(best: Fit, alpha: float) -> Values:
    """The best fit at another alpha, with the k at which Y's variance V stays about the same.

    Since dV / dt = k^2 - 2 alpha V, k^2 must rise by 2 V for each unit of alpha.
    """
    space, dynamics, values = best.space, best.dynamics, best.values | {"alpha": alpha}
    if "k" not in space.parameters.free or "k" in space.held:
        return values
    periods = space.periods or TermStructure(space.targets.lives, ())
    spans = periods.spans(periods.constant(best.values) | best.values)
    dynamics = dataclasses.replace(dynamics, spans=spans)
    k, halves = dynamics.coefficients.k, middles_of(periods.ends) - dynamics.starts
    variance = dynamics.variance_after(halves, np.array(dynamics.start_variances), k)
    # Where V is falling, it could not fall as fast under a slower alpha.
    squares = np.maximum(k**2 + 2 * (alpha - dynamics.alpha) * variance, (k / _ALPHA_FACTOR) ** 2)
    moved = tuple(
        span._replace(k=math.sqrt(each)) for span, each in zip(spans, squares, strict=True)
    )
    nearest, bounds = (
        periods.nearest(dataclasses.replace(dynamics, spans=moved)),
        space.parameters.bounds["k"],
    )
    return values | {knot: bounds.clip(nearest[knot]) for knot in periods.knots["k"]}
