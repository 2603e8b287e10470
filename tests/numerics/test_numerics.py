import math

import numba
import numpy as np
import pytest
from scipy import special, stats

from ouvol.formula.formula import Formula
from ouvol.numerics import elementary, normals, simd
from ouvol.numerics.jit import kernel
from ouvol.numerics.normals import LANES


@kernel
def draw_words(state, out):
    for i in range(0, out.size, simd.WIDTH):
        simd.store(out, i, normals.next_words(state, i % LANES))


@kernel
def apply_normal_cdf(x):
    for i in range(0, len(x), simd.WIDTH):
        simd.store(x, i, elementary.normal_cdf_and_density(simd.load(x, i))[0])


def draw_two_then_four_rows(state, scale, out):
    normals.fill_normals(state, scale, out, 2)
    normals.fill_normals(state, scale, out, 4)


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


def test_constant_arguments_do_not_compile_a_kernel_again():
    draw_normals(streams(0), 2)
    compiled = normals.fill_normals.signatures
    numba.njit(draw_two_then_four_rows)(streams(0), np.ones(LANES), np.empty(4 * LANES))
    assert normals.fill_normals.signatures == compiled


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
