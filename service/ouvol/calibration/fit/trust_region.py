"""Minimises a sum of squares within bounds, by Gauss-Newton steps in a trust region.

The radius follows the ratio of the actual reduction to the predicted one, as in Nocedal and Wright,
Numerical Optimization, algorithm 4.1. SciPy's `least_squares` does not serve, because a Jacobian
costs as much as many trials: this one keeps it for several steps, corrects a step for curvature
before it gives up on it, and can stop at any time with its best point. The Jacobian and the
corrections are of the errors, which are far more nearly linear than a robust loss's residuals.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ouvol.calibration.fit.step import DampedStep, LinearModel
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import OutOfTime

# Coordinates are scaled so that a step of 1 is a large one.
_FIRST_RADIUS, _LEAST_RADIUS = 1.0, 1e-5
# Ratios of actual to predicted reduction, below which the region shrinks and above which it grows.
_POOR, _GOOD = 0.25, 0.6
# Corrections of one step. Each costs a trial, and they converge quickly or not at all.
_MOST_CORRECTIONS = 3


class Evaluation(Protocol):
    @property
    def point(self) -> Floats: ...
    @property
    def errors(self) -> Floats:
        """Smooth functions of the point."""

    @property
    def residuals(self) -> Floats:
        """Each is a function of its error, whose square is the loss. Not finite if infeasible."""

    @property
    def slopes(self) -> Floats:
        """Of each residual by its error."""


_Evaluation = TypeVar("_Evaluation", bound=Evaluation)


class LeastSquares(Protocol[_Evaluation]):
    def evaluate(self, point: Floats) -> _Evaluation:
        """At the nearest point within the bounds."""

    def jacobian(self, at: _Evaluation) -> Floats:
        """Of the errors: [coordinate, error]."""

    def room(self, at: _Evaluation) -> tuple[Floats, Floats]:
        """The moves to each coordinate's lower bound, and to its upper."""


class StoppingRule(NamedTuple):
    most_steps: int
    least_reduction: float  # converged, once a step can win less than this share of the sum
    exact: float = 0.0  # or once the sum is below this
    jacobian_reach: float = 0.0  # how far the point may move before the Jacobian is renewed
    worth_a_jacobian: float = 0.0  # converged then, if the old one promises less than this share
    is_out_of_budget: Callable[[], bool] = lambda: False


class Minimum(NamedTuple, Generic[_Evaluation]):
    best: _Evaluation
    converged: bool
    # The steps have dwindled, yet the Jacobian promises a large reduction: it may be wrong.
    is_stalled: bool = False


def sum_of_squares(residuals: Floats) -> float:
    return float(np.square(residuals).sum())


def minimise(
    problem: LeastSquares[_Evaluation], start: Floats, rule: StoppingRule
) -> Minimum[_Evaluation]:
    """If the problem raises OutOfTime after the start, the best point so far is the result."""
    latest = Minimum(problem.evaluate(start), converged=not len(start))
    if len(start) and np.isfinite(latest.best.residuals).all():
        with contextlib.suppress(OutOfTime):
            for iterate in _iterates(problem, latest.best, rule):
                latest = iterate
    return latest


def _iterates(
    problem: LeastSquares[_Evaluation], here: _Evaluation, rule: StoppingRule
) -> Iterator[Minimum[_Evaluation]]:
    cost, radius = sum_of_squares(here.residuals), _FIRST_RADIUS
    jacobian, travelled, has_met_infeasible = None, 0.0, False
    for _ in range(rule.most_steps):
        yield Minimum(here, converged=cost < rule.exact)
        if cost < rule.exact or rule.is_out_of_budget():
            return
        if jacobian is not None and travelled > rule.jacobian_reach and rule.worth_a_jacobian:
            model = LinearModel(jacobian * here.slopes)
            if _best_share(problem, model, here) < rule.worth_a_jacobian:
                break
        if jacobian is None or travelled > rule.jacobian_reach:
            jacobian, travelled, has_met_infeasible = problem.jacobian(here), 0.0, False
        model = LinearModel(jacobian * here.slopes)
        step = model.step(here.residuals, radius, *problem.room(here))
        predicted = cost - sum_of_squares(model.after(here.residuals, step.move))
        if predicted < rule.least_reduction * cost * min(radius, 1.0) or radius < _LEAST_RADIUS:
            break
        trial = _tried(problem, model, here, step, enough=cost - _GOOD * predicted)
        reached, length = sum_of_squares(trial.residuals), float(np.linalg.norm(step.move))
        has_met_infeasible = has_met_infeasible or not np.isfinite(reached)
        ratio, is_stale = (cost - reached) / predicted, travelled > 0
        if ratio > 0:
            here, cost, travelled = trial, reached, travelled + length
        # So small a reduction is lost in the error of the Jacobian.
        if ratio < _POOR and _POOR * predicted < rule.least_reduction * cost:
            break
        if ratio < _POOR and is_stale:
            jacobian = None
        elif ratio < _POOR:
            radius = _POOR * min(radius, length)
        elif ratio > _GOOD:
            radius = max(radius, 2 * length)
    else:
        yield Minimum(here, converged=cost < rule.exact)
        return
    # Steps that shrink against infeasible points have found no minimum.
    yield Minimum(here, not has_met_infeasible, _best_share(problem, model, here) > _POOR)


def _best_share(problem: LeastSquares[_Evaluation], model: LinearModel, here: _Evaluation) -> float:
    """The share of the sum that the model expects a large step to win."""
    move = model.step(here.residuals, _FIRST_RADIUS, *problem.room(here)).move
    return 1 - sum_of_squares(model.after(here.residuals, move)) / (
        sum_of_squares(here.residuals) + TINY
    )


def _tried(
    problem: LeastSquares[_Evaluation],
    model: LinearModel,
    here: _Evaluation,
    step: DampedStep,
    enough: float,
) -> _Evaluation:
    """The step's end, corrected for as long as that helps and the sum is not below `enough`."""
    move, best = step.move, problem.evaluate(here.point + step.move)
    for _ in range(_MOST_CORRECTIONS):
        if not enough <= (reached := sum_of_squares(best.residuals)) < np.inf:
            break
        move = model.corrected(step, model.after(here.slopes * (best.errors - here.errors), -move))
        trial = problem.evaluate(here.point + move)
        gain = reached - sum_of_squares(trial.residuals)
        best = trial if gain > 0 else best
        if not gain > 0.5 * (reached - enough):
            break
    return best
