"""Minimises a sum of losses within bounds, by Gauss-Newton steps in a trust region.

Each step treats the losses as weighted squares of the errors, with weights that follow the point:
iteratively reweighted least squares (Holland and Welsch, 1977). The radius follows the ratio of the
actual reduction to the predicted one, as in Nocedal and Wright, Numerical Optimization, algorithm
4.1. SciPy's `least_squares` does not serve, because a Jacobian costs as much as many trials: this
one keeps it for several steps, corrects a step for curvature before it gives up on it, and can stop
at any time with its best point.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ouvol.calibration.fit.step import DampedStep, LinearModel
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats, Integers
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
    def cost(self) -> float:
        """The sum of the errors' losses. Not finite at a point that is infeasible."""

    @property
    def weights(self) -> Floats:
        """Here, the sum of (weight x error)^2 has the same gradient as the cost."""

    @property
    def limits(self) -> Integers:
        """The places of the errors whose loss is their square if positive, and otherwise 0."""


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
    least_reduction: float  # converged, once a step can win less than this share of the cost
    exact: float = 0.0  # or once the cost is below this
    jacobian_reach: float = 0.0  # how far the point may move before the Jacobian is renewed
    # Or once a Jacobian that is due for renewal promises less than this share of the cost.
    worth_a_jacobian: float = 0.0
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
    if len(start) and np.isfinite(latest.best.cost):
        with contextlib.suppress(OutOfTime):
            for iterate in _iterates(problem, latest.best, rule):
                latest = iterate
    return latest


def _iterates(
    problem: LeastSquares[_Evaluation], here: _Evaluation, rule: StoppingRule
) -> Iterator[Minimum[_Evaluation]]:
    def promise(jacobian: Floats) -> float:
        """The share of the cost that a large step should win."""
        return _planned_step(problem, here, jacobian, _FIRST_RADIUS).reduction / (here.cost + TINY)

    jacobian, radius, travelled, has_met_infeasible = None, _FIRST_RADIUS, 0.0, False
    for _ in range(rule.most_steps):
        yield Minimum(here, converged=(cost := here.cost) < rule.exact)
        if cost < rule.exact or rule.is_out_of_budget():
            return
        if jacobian is not None and travelled > rule.jacobian_reach:
            if rule.worth_a_jacobian and promise(jacobian) < rule.worth_a_jacobian:
                yield Minimum(here, not has_met_infeasible)
                return
            jacobian = None
        if jacobian is None:
            jacobian, travelled, has_met_infeasible = problem.jacobian(here), 0.0, False
        planned = _planned_step(problem, here, jacobian, radius)
        predicted, length = planned.reduction, float(np.linalg.norm(planned.step.move))
        if predicted < rule.least_reduction * cost * min(radius, 1.0) or radius < _LEAST_RADIUS:
            break
        end = problem.evaluate(here.point + planned.step.move)
        trial = _corrected(problem, here, planned, end, enough=cost - _GOOD * predicted)
        has_met_infeasible = has_met_infeasible or not np.isfinite(trial.cost)
        ratio, is_stale = (cost - trial.cost) / predicted, travelled > 0
        if ratio > 0:
            here, travelled = trial, travelled + length
        # So small a change is lost in the error of the Jacobian. A large rise is not: that step
        # was too long, and a shorter one may still lead on.
        change = max(predicted, end.cost - cost)
        if ratio < _POOR and _POOR * change < rule.least_reduction * cost:
            break
        if ratio < _POOR and is_stale:
            jacobian = None
        elif ratio < _POOR:
            radius = _POOR * min(radius, length)
        elif ratio > _GOOD:
            radius = max(radius, 2 * length)
    else:
        yield Minimum(here, converged=here.cost < rule.exact)
        return
    # Steps that shrink against infeasible points have found no minimum.
    yield Minimum(here, not has_met_infeasible, is_stalled=promise(jacobian) > _POOR)


class _PlannedStep(NamedTuple):
    step: DampedStep
    reduction: float  # that is predicted
    model: LinearModel
    weights: Floats  # of the errors in that model


def _planned_step(
    problem: LeastSquares[_Evaluation], here: _Evaluation, jacobian: Floats, radius: float
) -> _PlannedStep:
    """A limit that is not reached has no weight, so a step would run into it blindly. One that the
    step would pass therefore joins the model, as in an active-set method."""
    weights, limits = here.weights.copy(), here.limits
    while True:
        model = LinearModel(jacobian * weights, here.errors * weights)
        step = model.step(radius, *problem.room(here))
        after = here.errors[limits] + np.einsum("il,i->l", jacobian[:, limits], step.move)
        passed = after * (weights[limits] == 0)
        if not (passed > 0).any():
            # The model counts those that joined below their limits too, where they cost nothing.
            joined = weights[limits] > here.weights[limits]
            before, below = here.errors[limits][joined], np.minimum(after[joined], 0.0)
            reduction = model.reduction(step.move) - sum_of_squares(before) + sum_of_squares(below)
            return _PlannedStep(step, reduction, model, weights)
        weights[limits[passed.argmax()]] = 1.0


def _corrected(
    problem: LeastSquares[_Evaluation],
    here: _Evaluation,
    planned: _PlannedStep,
    end: _Evaluation,
    enough: float,
) -> _Evaluation:
    """The step's end, corrected for as long as that helps and the cost is not below `enough`."""
    step, _, model, weights = planned
    move, best = step.move, end
    for _ in range(_MOST_CORRECTIONS):
        if not enough <= (reached := best.cost) < np.inf:
            break
        move = model.corrected(step, move, weights * best.errors)
        trial = problem.evaluate(here.point + move)
        gain = reached - trial.cost
        best = trial if gain > 0 else best
        # At this pace, two more would not get there.
        if not 2 * gain > reached - enough:
            break
    return best
