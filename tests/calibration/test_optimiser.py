"""The optimiser on problems with known answers, and the Jacobian against differences of prices."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import least_squares, lsq_linear

import ouvol
from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.free_parameters import FreeParameters
from ouvol.calibration.fit.objective import Objective
from ouvol.calibration.fit.pricer import Precision
from ouvol.calibration.fit.step import LinearModel
from ouvol.calibration.fit.trust_region import StoppingRule, minimise
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.quotes.table import read_table
from ouvol.calibration.snapshot import Snapshot
from ouvol.runtime.job import Job, OutOfTime
from ouvol.runtime.threads import Threads
from tests.calibration.generated import MARKET, known_chain, known_model

TIGHT = StoppingRule(most_steps=200, least_reduction=1e-12, exact=1e-24)


class At(NamedTuple):
    point: np.ndarray
    errors: np.ndarray
    weights: np.ndarray
    cost: float
    limits: np.ndarray = np.empty(0, int)


class Analytic:
    def __init__(self, residuals, low=-np.inf, high=np.inf):
        self.residuals, self.low, self.high, self.costs = residuals, low, high, []

    def evaluate(self, point):
        point = np.clip(point, self.low, self.high)
        self.costs.append(np.square(self.residuals(point)).sum())
        errors = self.residuals(point)
        return At(point, errors, np.ones(len(errors)), self.costs[-1])

    def jacobian(self, at):
        steps = 1e-20j * np.eye(len(at.point))
        return np.array([self.residuals(at.point + step).imag / 1e-20 for step in steps])

    def room(self, at):
        return self.low - at.point, self.high - at.point


class SoftL1(Analytic):
    def evaluate(self, point):
        at = super().evaluate(point)
        roots = np.hypot(1, at.errors)
        return at._replace(weights=roots**-0.5, cost=2 * (roots - 1).sum())


class WithLimit(Analytic):
    """Its last error counts only while it is positive."""

    def evaluate(self, point):
        at = super().evaluate(point)
        at.weights[-1] = at.errors[-1] > 0
        cost = np.square(at.weights * at.errors).sum()
        return at._replace(cost=cost, limits=np.array([len(at.errors) - 1]))


def rosenbrock(p):
    return np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]])


@pytest.mark.parametrize("reach", [0, 0.1])
def test_it_follows_rosenbrocks_valley(reach):
    rule = TIGHT._replace(jacobian_reach=reach)
    best, converged, _ = minimise(Analytic(rosenbrock), np.array([-1.2, 1.0]), rule)
    assert converged
    assert best.point == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_scipy_on_a_bounded_fit_with_noise(seed):
    random, t = np.random.default_rng(seed), np.linspace(0, 3, 30)
    observed = 2 * np.exp(-1.3 * t) + 0.5 + 0.02 * random.standard_normal(30)

    def residuals(p):
        return p[0] * np.exp(-p[1] * t) + p[2] - observed

    low, high, start = np.zeros(3), random.uniform([1.5, 1, 0.4], [3, 2, 1]), np.full(3, 0.3)
    best, converged, _ = minimise(Analytic(residuals, low, high), start, TIGHT)
    theirs = least_squares(residuals, start, bounds=(low, high), xtol=1e-14, ftol=1e-14, gtol=1e-14)
    assert converged
    assert best.point == pytest.approx(theirs.x, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_scipy_on_a_robust_fit_with_outliers(seed):
    t = np.linspace(0, 3, 60)
    observed = 100 * np.exp(-1.3 * t) + np.random.default_rng(seed).standard_cauchy(60)

    def residuals(p):
        return 100 * p[0] * np.exp(-p[1] * t) - observed

    start = np.full(2, 0.3)
    best, converged, _ = minimise(SoftL1(residuals), start, TIGHT)
    theirs = least_squares(residuals, start, loss="soft_l1", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    assert converged
    assert best.point == pytest.approx(theirs.x, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_is_the_best_on_its_radius_and_with_room_is_the_least_squares_solution(seed):
    random = np.random.default_rng(seed)
    jacobian, residuals, far = random.normal(size=(4, 9)), random.normal(size=9), np.full(4, 1e9)
    model = LinearModel(jacobian, residuals)
    free = model.step(1e6, -far, far).move
    assert free == pytest.approx(lsq_linear(jacobian.T, -residuals).x, abs=1e-9)
    radius = 0.3 * np.linalg.norm(free)
    move = model.step(radius, -far, far).move
    assert np.linalg.norm(move) == pytest.approx(radius, rel=0.02)
    others = random.normal(size=(2000, 4))
    others *= np.linalg.norm(move) / np.linalg.norm(others, axis=1, keepdims=True)
    lowest = np.linalg.norm(residuals + others @ jacobian, axis=1).min()
    after = residuals + move @ jacobian
    assert np.linalg.norm(after) <= lowest
    assert model.reduction(move) == pytest.approx(residuals @ residuals - after @ after)


def test_a_step_goes_along_a_limit_that_it_would_have_passed():
    """The nearest point to (0.6, 0.2) with x + y <= 0.4 is (0.4, 0). One step finds it."""
    problem = WithLimit(lambda p: np.array([p[0] - 0.6, p[1] - 0.2, 1e3 * (p.sum() - 0.4)]))
    best, converged, _ = minimise(problem, np.zeros(2), TIGHT._replace(least_reduction=1e-9))
    assert converged
    assert best.point == pytest.approx([0.4, 0], abs=1e-6)
    assert len(problem.costs) == 2


def test_a_step_that_overshoots_from_a_plateau_does_not_end_the_search():
    """The first step promises 1% of the cost and multiplies it. Nearly all is won at 0.52."""
    problem = Analytic(lambda p: np.hstack([1 - 0.005 * p - 30 * p**4 * (1 - p), 3 * p**8]))
    best, *_ = minimise(problem, np.zeros(1), StoppingRule(80, least_reduction=3e-3))
    assert best.cost < 1e-3


def test_an_infeasible_region_in_the_way_is_not_called_convergence():
    problem = Analytic(lambda p: p - 3 if p[0].real < 1 else np.array([np.inf]))
    best, converged, _ = minimise(problem, np.zeros(1), TIGHT)
    assert not converged
    assert best.point == pytest.approx([1], abs=0.01)


def test_out_of_time_it_gives_its_best_point_so_far():
    def residuals(p):
        if len(problem.costs) > 6:
            raise OutOfTime
        return rosenbrock(p)

    problem = Analytic(residuals)
    best, converged, _ = minimise(problem, np.array([-1.2, 1.0]), TIGHT)
    assert not converged
    assert best.cost < 0.5 * problem.costs[0]


def assert_is_the_slope(column, problem, at, step):
    """Of the errors, and with their weights of the cost."""
    up, down = (problem.evaluate(at.point + each) for each in (step, -step))
    length, weighted = 2 * np.linalg.norm(step), at.weights * column
    missed = at.weights * (up.errors - down.errors) / length - weighted
    assert np.linalg.norm(missed) < 0.005 * np.linalg.norm(weighted)
    terms = 2 * weighted * at.weights * at.errors
    assert (up.cost - down.cost) / length == pytest.approx(
        terms.sum(), abs=0.005 * abs(terms).sum()
    )


@pytest.mark.parametrize("term_structure", ["none", "full"])
def test_the_jacobian_is_that_of_the_errors(term_structure):
    """Each column, penalties included, against central differences of separate solves."""
    days = (16, 93, 366)
    quotes, _ = known_chain(known_model(0, days), days, strikes=15)
    request = ouvol.CalibrationRequest(market=MARKET, quotes=quotes, term_structure=term_structure)
    snapshot = Snapshot.of(request, read_table(request.market, request.quotes))
    space = ModelSpace(request, snapshot.targets(True, term_structure != "none"), None)
    objective = Objective(
        space, space.targets, Precision(1e-7, 1, 1), Budget(1e12, Job(Threads(1)))
    )
    start = space.periods.constant(space.typical) if space.periods else space.typical
    problem = FreeParameters(objective, start | {"k": 0.7 * start["k"], "alpha": 3}, space.held)
    at = problem.evaluate(problem.start)
    jacobian = problem.jacobian(at)
    assert len(jacobian) >= (12 if space.periods else 7)
    for column, step in zip(jacobian, 1e-3 * np.eye(len(jacobian)), strict=True):
        assert_is_the_slope(column, problem, at, step)
