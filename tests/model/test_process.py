import math

import numpy as np
import pytest

from ouvol.model.mean_variance import integrated_variance
from ouvol.model.process import Model
from ouvol.model.reach import reach
from tests.support import REFERENCE, expression


@pytest.mark.parametrize("case", REFERENCE.values(), ids=REFERENCE)
def test_mean_variance_matches_the_reference(case):
    integral = integrated_variance(Model(**case["model"]), case["maturity"])
    assert integral.value / case["maturity"] == pytest.approx(case["average_variance"], rel=2e-9)


def test_mean_variance_follows_a_lognormal_far_out():
    model = Model(alpha=0, k=1, y0=0, sigma={"kind": "scott"})
    assert integrated_variance(model, 16).value == pytest.approx(math.expm1(32) / 2, rel=1e-8)


def test_reach_is_the_envelope_of_the_law_over_time():
    generator = np.random.default_rng(2)
    for alpha, k, y0, mean in generator.uniform([0, 0, -3, -3], [5, 1, 3, 3], (50, 4)):
        model = Model(alpha=alpha, k=k, y0=y0, mean=mean, sigma=expression("1"))
        time = 2 * np.linspace(0, 1, 20_001) ** 2
        centre, spread = model.mean_at(time), 3 * model.deviation_at(time)
        expected = np.min(centre - spread), np.max(centre + spread)
        assert reach(model, 2, 3) == pytest.approx(expected, abs=1e-6)
