import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from ouvol.model import black_scholes
from ouvol.model.formula import Formula
from ouvol.model.mean_variance import integrated_variance
from ouvol.model.numerics import elementary, normals, simd
from ouvol.model.numerics.jit import kernel
from ouvol.model.numerics.normals import LANES
from ouvol.model.process import Model
from ouvol.model.reach import reach
from tests.support import REFERENCE, expression


@kernel
def draw_words(state, out):
    for i in range(0, out.size, simd.WIDTH):
        simd.store(out, i, normals.next_words(state, i % LANES))


@kernel
def apply_normal_cdf(x):
    for i in range(0, len(x), simd.WIDTH):
        simd.store(x, i, elementary.normal_cdf_and_density(simd.load(x, i))[0])


def streams(seed, first_path=0):
    state = np.empty((4, LANES), np.uint64)
    normals.start_streams(state, normals.stream_key(seed), first_path, 1)
    return state


def draw_normals(state, rows):
    out = np.empty(rows * LANES)
    normals.fill_normals(state, np.ones(LANES), out, rows)
    return out.reshape(rows, LANES)


def test_each_lane_is_numpys_sfc64():
    state, words = streams(7), np.empty((100, LANES), np.uint64)
    starts = state.copy()
    draw_words(state, words)
    for lane in range(LANES):
        generator = np.random.SFC64()
        generator.state = {**generator.state, "state": {"state": starts[:, lane].copy()}}
        assert np.array_equal(words[:, lane], generator.random_raw(100))


def test_normals_are_box_muller_of_those_words():
    words = np.empty((200, LANES), np.uint64)
    draw_words(streams(3), words)
    uniform = (words >> np.uint64(12)) / 2.0**52
    radius, angle = np.sqrt(-2 * np.log(1 - uniform[:100])), np.pi * (uniform[100:] - 0.5)
    side = np.where(words[100:] & np.uint64(1), -1, 1)
    drawn = draw_normals(streams(3), 200)
    np.testing.assert_allclose(drawn[0::2], radius * np.cos(angle) * side, rtol=0, atol=1e-14)
    np.testing.assert_allclose(drawn[1::2], radius * np.sin(angle), rtol=0, atol=1e-14)


def test_normals_pass_moment_tail_and_distribution_tests():
    z = draw_normals(streams(0), 250_000).ravel()
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96), (6, 15, 10170)]:
        assert abs(np.mean(z**power) - mean) < 4 * math.sqrt(variance / z.size)
    for edge in (2, 3, 4, 4.5):
        expected = z.size * special.ndtr(-edge)
        for count in (np.sum(z > edge), np.sum(z < -edge)):
            assert abs(count - expected) < 4 * math.sqrt(expected)
    assert stats.kstest(z[:1_000_000], "norm").pvalue > 0.001


def test_normals_are_uncorrelated_across_steps_paths_and_seeds():
    z, other_seed = draw_normals(streams(0), 40_000), draw_normals(streams(1), 40_000)
    # The first draws of many fresh streams would show weak seeding.
    fresh = np.hstack([draw_normals(streams(0, first), 2) for first in range(0, 200_000, LANES)])
    pairs = [(z[:-lag], z[lag:]) for lag in (1, 2, 16)]
    pairs += [(z[:, :-1], z[:, 1:]), (z, other_seed), (fresh[:, :-1], fresh[:, 1:])]
    for a, b in pairs:
        for power in (1, 2):
            correlation = np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]
            assert abs(correlation) < 4 / math.sqrt(a.size)


@pytest.mark.parametrize("name", ["exp", "log", "tanh", "sqrt"])
def test_elementary_functions_match_numpy(name):
    generator = np.random.default_rng(0)
    ends = [0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1e308, 709.7, 710, -740, -800]
    x = np.concatenate([generator.uniform(-750, 750, 5000), generator.normal(size=5000), ends])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    ours = Formula.bind(f"{name}(y)", {}, gives_variance=True).variance(x)
    np.testing.assert_allclose(ours, expected, rtol=1e-15, atol=1e-323)


def test_normal_cdf_matches_scipy_far_into_the_tail():
    x = np.linspace(-37, 9, 8000)
    ours = x.copy()
    apply_normal_cdf(ours)
    assert np.all(np.abs(ours / special.ndtr(x) - 1) < 1e-15 * (2 + x * x))


def test_black_scholes_and_its_inverse_match_mpmath():
    generator = np.random.default_rng(1)
    deviation = 10 ** generator.uniform(-6, 0.7, 1500)
    distance = generator.uniform(-30, 30, 1500) * generator.choice([0, 0.001, 0.1, 1], 1500)
    stock, cash = np.ones(1500), np.exp(deviation * distance)

    @mpmath.workdps(60)
    def exact(strike, s):
        strike, s, side = mpmath.mpf(strike), mpmath.mpf(s), 1 if strike > 1 else -1
        d1 = -mpmath.log(strike) / s + s / 2
        return float(side * (mpmath.ncdf(side * d1) - strike * mpmath.ncdf(side * (d1 - s))))

    values = np.array([exact(*case) for case in zip(cash, deviation, strict=True)])
    np.testing.assert_allclose(black_scholes.time_value(stock, cash, deviation), values, rtol=1e-12)
    implied = black_scholes.implied_deviation(stock, cash, values)
    np.testing.assert_allclose(implied, deviation, rtol=5e-15)


def test_no_volatility_is_implied_outside_the_bounds():
    values = np.array([-0.1, 0, 1, 1.5, np.nan])
    assert np.isnan(black_scholes.implied_deviation(np.ones(5), np.full(5, 2.0), values)).all()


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
