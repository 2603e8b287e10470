import collections

import numpy as np
import pytest
from fastapi.testclient import TestClient
from scipy import special, stats

import ouvol
from ouvol.api.app import create_app
from ouvol.methods.qmc import sobol
from ouvol.numerics.normals import LANES
from ouvol.runtime.settings import Settings
from scripts import error_coverage
from tests.support import FOURIER, QMC, REFERENCE, reference_request, request, results


def scrambled_normals(key, count):
    table = np.empty((sobol.DIMENSIONS, sobol.TABLE_WORDS), np.uint64)
    sobol.scramble(sobol.direction_numbers(), np.uint64(key), count, table)
    groups = np.empty((count // LANES, sobol.DIMENSIONS, LANES))
    for index, group in enumerate(groups):
        sobol.fill_points(table, index * LANES, group)
    return np.hstack(groups).T


def test_the_direction_numbers_span_scipys_points():
    points = np.zeros((1, sobol.DIMENSIONS), np.uint64)
    for column in sobol.direction_numbers().T[:8]:
        points = np.vstack([points, points ^ column])
    expected = stats.qmc.Sobol(sobol.DIMENSIONS, scramble=False).random(256)
    assert set(map(tuple, points / 2**sobol.INDEX_BITS)) == set(map(tuple, expected))


def test_scrambled_points_are_still_a_net_and_extend_the_shorter_set():
    normals = scrambled_normals(5, 1024)
    uniform = special.ndtr(normals)
    assert np.array_equal(np.sort(np.floor(uniform * 1024), axis=0).T[-1], np.arange(1024))
    for bits in range(11):
        cells = np.floor(uniform[:, :2] * [2**bits, 2 ** (10 - bits)])
        assert len(np.unique(cells, axis=0)) == 1024
    assert np.array_equal(scrambled_normals(5, 128), normals[:128])


def test_each_scrambled_point_is_normal():
    draws = np.array([scrambled_normals(key, 64)[37] for key in range(500)])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001


@pytest.mark.parametrize("name", REFERENCE)
def test_collocation_reference(name):
    case = REFERENCE[name]
    response = ouvol.price(reference_request(name, QMC))
    for result, call in zip(response.results, case["calls"], strict=True):
        assert abs(result.price - call) <= result.error_estimate <= 1e-5 * case["market"]["spot"]
        assert 0 < result.std_error < result.error_estimate


def test_seeds_7_and_8_are_different_scrambles():
    [first], [second] = (results(method={**QMC, "seed": seed}) for seed in (7, 8))
    assert 0 < abs(first.price - second.price) < first.error_estimate + second.error_estimate


@pytest.mark.parametrize("correlation", [0, -0.6])
def test_the_standard_error_matches_the_spread_over_seeds(correlation):
    method = {**QMC, "tolerance": 1e-2}
    runs = [
        results(method={**method, "seed": s}, k=1, correlation=correlation)[0] for s in range(200)
    ]
    reported = np.sqrt(np.mean([run.std_error**2 for run in runs]))
    assert np.std([run.price for run in runs], ddof=1) == pytest.approx(reported, rel=0.2)


def test_a_tolerance_beyond_the_limit_on_work_gets_its_true_error_and_a_warning():
    client = TestClient(create_app(Settings(max_path_steps=10**7)))
    answer = client.post("/v1/price", json=request(method={**QMC, "tolerance": 1e-9}, k=1)).json()
    [ours], [exact] = answer["results"], results(method=FOURIER, k=1)
    assert [warning["code"] for warning in answer["warnings"]] == ["tolerance_not_met"]
    assert abs(ours["price"] - exact.price) < ours["error_estimate"] < 1e-3


@pytest.mark.parametrize("sigma", [{"kind": "schobel_zhu"}, {"kind": "scott", "scale": 0.2}])
def test_the_methods_agree_over_thirty_wild_years(sigma):
    model = {"k": 1, "correlation": -0.9, "sigma": sigma}
    [simulated] = results([(1, 30)], method={**QMC, "tolerance": 1e-3}, **model)
    [solved] = results([(1, 30)], method=FOURIER, **model)
    assert abs(simulated.price - solved.price) <= simulated.error_estimate <= 1e-3
    assert solved.error_estimate <= 1e-8


def test_errors_are_honest_on_a_slice_of_the_random_models():
    counts = sum((error_coverage.check(seed, 0.1) for seed in range(48)), collections.Counter())
    assert counts["fourier: prices covered"] == counts["prices"]
    assert counts["fourier: models within tolerance"] == 48
    assert counts["qmc: prices covered"] >= 0.99 * counts["prices"]
    assert counts["qmc: models within tolerance"] >= 44
    assert (
        counts["fourier: models free of arbitrage"] == counts["qmc: models free of arbitrage"] == 48
    )
