import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ouvol.market.market import Market
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance, variance_to
from ouvol.model.process import Model
from ouvol.model.reach import reach
from tests.support import REFERENCE


def dynamics(**fields):
    return Dynamics.of(Model(**fields), Market(spot=1).years_to)


def random_periods(generator):
    ends = np.sort(generator.uniform(0, 2.5, generator.integers(0, 5)))
    return [
        {"until": end, "k": generator.choice([0, 0.3, 1]), "level": generator.uniform(0, 2)}
        for end in ends
    ]


def moments(model, times):
    """Y's mean and variance, and the integral of (level x Y)^2, from their own equations."""

    def slopes(time, state):
        span = next(span for span in model.spans if time < span.end)
        mean, variance, _ = state
        pull = model.alpha * (model.mean - mean)
        return pull, span.k**2 - 2 * model.alpha * variance, span.level**2 * (mean**2 + variance)

    options = {"t_eval": times, "rtol": 1e-12, "atol": 1e-14, "method": "DOP853", "max_step": 0.02}
    return solve_ivp(slopes, (0, times[-1]), [model.y0, 0, 0], **options).y


@pytest.mark.parametrize("case", REFERENCE.values(), ids=REFERENCE)
def test_mean_variance_matches_the_reference(case):
    integral = variance_to(dynamics(**case["model"]), case["maturity"])
    assert integral / case["maturity"] == pytest.approx(case["average_variance"], rel=2e-9)


def test_mean_variance_follows_a_lognormal_far_out():
    model = dynamics(alpha=0, k=1, y0=0, sigma={"kind": "scott"})
    assert variance_to(model, 16) == pytest.approx(math.expm1(32) / 2, rel=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_reach_and_mean_variance_follow_the_equations_of_the_moments(seed):
    generator = np.random.default_rng(seed)
    alpha, k, y0, mean = generator.uniform([0, 0, -3, -3], [5, 1, 3, 3])
    sigma, periods = {"kind": "polynomial", "coefficients": [0, 1]}, random_periods(generator)
    model = dynamics(alpha=alpha, k=k, y0=y0, mean=mean, sigma=sigma, periods=periods)
    times = np.union1d(2 * np.linspace(0, 1, 5001) ** 2, np.minimum(model.starts, 2))
    centre, variance, integral = moments(model, times)
    spread = 3 * np.sqrt(np.maximum(variance, 0))
    expected = np.min(centre - spread), np.max(centre + spread)
    assert reach(model, 2, 3) == pytest.approx(expected, abs=1e-5)
    assert model.widest_deviation(2) == pytest.approx(spread.max() / 3, abs=1e-6)
    ours = integrated_variance(model, times[1::100]).value
    assert ours == pytest.approx(integral[1::100], rel=1e-8, abs=1e-10)
