import dataclasses
import math
import tracemalloc

import numpy as np
import pytest

import ouvol
from ouvol.methods.euler import scheme
from ouvol.numerics import normals
from ouvol.numerics.normals import LANES
from tests.support import EULER, REFERENCE, black_scholes, reference_request, request, results


@pytest.mark.parametrize("rule", ["left", "right"])
@pytest.mark.parametrize("rho", [0, -0.6])
def test_a_numpy_loop_on_the_same_normals_gives_the_same_figures(rule, rho):
    steps, life, state = 40, 0.8, np.empty((4, LANES), np.uint64)
    normals.start_streams(state, scheme.noise_keys(1)[0], 0, 1)
    noise = np.empty((steps, LANES))
    for tile in (noise[:16], noise[16:32], noise[32:]):
        normals.fill_normals(state, np.ones(LANES), tile.reshape(-1), len(tile))
    dt = life / steps
    dz, path = noise[:, :29] * math.sqrt(dt), [np.full(29, 0.1)]
    for increment in dz:
        path.append(path[-1] + 2 * (0.3 - path[-1]) * dt + 0.5 * increment)
    variance = np.abs(path) + 0.2
    average = (variance[:-1] if rule == "left" else variance[1:]).mean(axis=0)
    spots = np.exp(np.sum(rho * np.sqrt(variance[:-1]) * dz - rho**2 / 2 * variance[:-1] * dt, 0))
    volatilities = np.sqrt((1 - rho**2) * average)
    calls = [black_scholes(s, 1.1, life, v, 0.02) for s, v in zip(spots, volatilities, strict=True)]
    d1 = (np.log(spots / 1.1) + 0.02 * life) / (volatilities * math.sqrt(life))

    method = {**EULER, "paths": 29, "dt": dt, "rule": rule}
    [ours] = results([(1.1, life)], method=method, alpha=2, mean=0.3, k=0.5, correlation=rho)
    assert ours.average_variance == pytest.approx(average.mean(), rel=1e-13)
    assert ours.d1 == pytest.approx(np.mean(d1 + volatilities * math.sqrt(life) / 2), abs=1e-13)
    if rho == 0:
        assert ours.price == pytest.approx(np.mean(calls), rel=1e-13)
        assert ours.std_error == pytest.approx(np.std(calls, ddof=1) / math.sqrt(29), rel=1e-11)


@pytest.mark.parametrize("name", REFERENCE)
def test_small_steps_agree_with_the_collocation_reference(name):
    case = REFERENCE[name]
    spot, alpha = case["market"]["spot"], case["model"]["alpha"]
    fast = alpha >= 100
    dt = min(case["maturity"] / 2000, 2e-5 if fast else 0.002)
    method = {**EULER, "dt": dt, "paths": 1000 if fast else 40_000}
    response = ouvol.price(reference_request(name, method))
    for result, call in zip(response.results, case["calls"], strict=True):
        assert abs(result.price - call) < 4 * result.std_error + 1e-5 * spot
        assert result.std_error < 1e-3 * spot


@pytest.mark.parametrize(
    ("life", "dt", "steps"),
    [
        (1, 0.001, 1000),
        (0.3, 0.1, 3),
        (0.07, 0.01, 7),
        (1, 0.3, 4),
        (0.5, 9, 1),
        (1.00001, 0.1, 11),
    ],
)
def test_the_fewest_equal_steps(life, dt, steps):
    assert scheme.count_steps(life, dt) == steps


@pytest.mark.parametrize("rho", [0, -0.5])
def test_a_series_leaves_the_price_alone_and_passes_through_it(rho):
    series = {"dt": [0.01, 0.001, 0.0003], "paths": [100, 1000, 3000]}
    [alone] = results(method=EULER, correlation=rho)
    [ours] = results(method=EULER, correlation=rho, convergence=series)
    assert dataclasses.replace(ours, convergence=None) == alone
    assert ours.convergence.by_dt[1].price == ours.convergence.by_paths[1].price == alone.price
    assert [point.steps for point in ours.convergence.by_dt] == [100, 1000, 3334]
    for point in ours.convergence.by_paths:
        [asked] = results(method={**EULER, "paths": point.paths}, correlation=rho)
        assert (point.price, point.std_error) == pytest.approx(
            (asked.price, asked.std_error), 1e-12
        )


@pytest.mark.parametrize("main_dt", [0.01, 0.0007])
def test_all_steps_share_their_brownian_paths_nested_or_not(main_dt):
    series = {"dt": [0.002, 0.001, 0.00037]}
    [ours] = results(method={**EULER, "dt": main_dt}, k=0.5, correlation=-0.5, convergence=series)
    assert np.ptp([point.price for point in ours.convergence.by_dt]) < 0.1 * ours.std_error


def test_bridged_steps_have_the_law_of_the_scheme():
    """E[Y^2] of the scheme is known, and one step of the method leaves the rest to the bridge."""
    method = {**EULER, "dt": 1, "paths": 200_000}
    model = {"alpha": 0.9, "k": 1, "y0": 0, "sigma": {"kind": "stein_stein"}}
    [ours] = results(method=method, convergence={"dt": [1 / 3, 1 / 7, 1 / 40]}, **model)
    for point in ours.convergence.by_dt:
        decay = (1 - 0.9 / point.steps) ** 2
        squares = (1 - decay ** np.arange(point.steps)) / (1 - decay) / point.steps
        assert point.average_variance == pytest.approx(squares.mean(), rel=0.01)


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("rho", [0, -0.7])
def test_the_standard_error_matches_the_spread_over_seeds(antithetic, rho):
    method = {**EULER, "paths": 200, "dt": 0.02, "antithetic": antithetic}
    runs = [results(method={**method, "seed": seed}, correlation=rho)[0] for seed in range(400)]
    reported = math.sqrt(np.mean([run.std_error**2 for run in runs]))
    assert np.std([run.price for run in runs], ddof=1) == pytest.approx(reported, rel=0.12)


def test_antithetic_pairs_cancel_the_linear_noise():
    model = {"sigma": {"kind": "exp_shifted", "c": 0.2}}
    [plain], [paired] = (results(method={**EULER, "antithetic": a}, **model) for a in (False, True))
    assert paired.std_error < 0.1 * plain.std_error


def test_the_right_rule_shows_the_papers_table_3_used_the_left():
    method = {**EULER, "dt": 0.01}
    [left], [right] = (results(method={**method, "rule": r}, alpha=100) for r in ("left", "right"))
    assert abs(left.price - 0.189047) < 4 * math.sqrt(2) * left.std_error
    assert abs(right.price - 0.189047) > 30 * right.std_error


@pytest.mark.parametrize(("paths", "steps"), [(64, 1_000_000), (3_000_000, 2)])
def test_memory_grows_with_neither_steps_nor_paths(paths, steps):
    results(method=EULER)
    tracemalloc.start()
    ouvol.price(request(method={**EULER, "paths": paths, "dt": 1 / steps}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
