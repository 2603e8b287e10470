import collections
import json
import math

import numpy as np
import pytest
from fastapi.testclient import TestClient
from scipy import special, stats

import ouvol
from ouvol.api.app import create_app
from ouvol.methods.qmc import components, sobol, variance_forecast
from ouvol.methods.qmc.timeline import Timeline
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.numerics.normals import LANES
from ouvol.runtime.settings import Settings
from scripts import error_coverage
from tests.support import FOURIER, QMC, REFERENCE, ROOT, reference_request, request, results

PERIODS = json.loads((ROOT / "tests/data/periods.json").read_text())
MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
SCOTT = {"alpha": 2, "k": 0.8, "y0": 0.3, "correlation": -0.6}
SCOTT["sigma"] = {"kind": "scott", "scale": 0.2}
# Beyond the plain estimator at the default tolerance, with all the work that it is allowed.
FAST = {"alpha": 20, "k": 0.7, "y0": 0.4, "mean": 0.3, "correlation": -0.85}
FAST["sigma"] = {"kind": "schobel_zhu"}
WITH_ZEROS = [
    {"until": 0.05, "k": 0, "level": 1.4},
    {"until": 0.2, "correlation": 0},
    {"until": 0.2001, "level": 8},
    {"until": 0.31, "level": 0, "k": 1.2},
    {"until": 0.5, "correlation": 0.5},
    {"until": 2, "level": 0.8},
]


def dynamics(**model):
    return Dynamics.of(Model(**model), lambda until, _field: until)


def many_periods(count, life):
    random = np.random.default_rng(count)
    ends = np.sort(life * random.random(count) ** 2)
    rows = np.column_stack([ends, random.uniform([0.5, 0.4, -0.8], [1.5, 1, 0], (count, 3))])
    return [
        dict(zip(("until", "level", "k", "correlation"), r, strict=True)) for r in rows.tolist()
    ]


def assert_meets_fouriers(options, method=QMC, **model):
    response = ouvol.price(request(options, MARKET, method, **model))
    for ours, exact in zip(
        response.results, results(options, MARKET, FOURIER, **model), strict=True
    ):
        assert abs(ours.price - exact.price) <= ours.error_estimate <= response.method.tolerance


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


@pytest.mark.parametrize("case", PERIODS, ids=lambda case: case["name"])
@pytest.mark.parametrize("share", [1e-4, pytest.param(None, marks=pytest.mark.slow)])
def test_collocation_reference_with_periods(case, share):
    spot, options = case["market"]["spot"], [row["option"] for row in case["prices"]]
    method = {**QMC, "tolerance": share and share * spot}
    ours = results(options, case["market"], method, **case["model"])
    for result, row in zip(ours, case["prices"], strict=True):
        assert abs(result.price - row["price"]) <= result.error_estimate <= (share or 1e-5) * spot


def test_periods_may_have_no_level_noise_or_correlation():
    options = [(strike, life) for strike in (90, 110) for life in (0.04, 0.1, 0.3, 0.31, 0.7)]
    assert_meets_fouriers(options, **SCOTT, periods=WITH_ZEROS)


@pytest.mark.parametrize("count", [40, 1000])
def test_many_periods(count):
    periods = many_periods(count, 1)
    assert_meets_fouriers([(100, 1)], {**QMC, "tolerance": 5e-3}, **SCOTT, periods=periods)


def test_periods_before_expiry_count_as_work():
    client = TestClient(create_app(Settings(max_path_steps=2 * 10**7)))
    method, periods = {**QMC, "tolerance": 1}, many_periods(1000, 1)
    early, late = (
        client.post("/v1/price", json=request([(1, life)], None, method, periods=periods))
        for life in (0.001, 1)
    )
    assert (early.status_code, late.json()["code"]) == (200, "limit_exceeded")


@pytest.mark.parametrize(
    "model",
    [
        {**SCOTT, "periods": WITH_ZEROS},
        {
            **SCOTT,
            "periods": WITH_ZEROS[1:],
            "sigma": {"kind": "polynomial", "coefficients": [0.1, 0.2, 0.05]},
        },
        {**FAST, "periods": WITH_ZEROS[4:]},
    ],
    ids=["zeros", "signed", "hedged"],
)
def test_greeks_with_periods_match_fouriers(model):
    asked = {**request([(90, 0.7, "put"), (110, 0.7)], MARKET, **model), "greeks": True}
    simulated = ouvol.price({**asked, "method": {**QMC, "tolerance": 2e-3}}).results
    for ours, exact in zip(
        simulated, ouvol.price({**asked, "method": FOURIER}).results, strict=True
    ):
        for greek, value in exact.greeks:
            error = getattr(ours.greeks_std_error, greek)
            # Standard errors leave out the time step's bias.
            assert abs(getattr(ours.greeks, greek) - value) <= 4.5 * error + 0.005 * abs(value), (
                greek
            )
            assert error <= 0.02 * abs(value) + (1e-4 if greek in ("delta", "gamma") else 0.1), (
                greek
            )


def test_a_sigma_that_is_undefined_beyond_ys_reach_counts_as_zero_there():
    """Y's deviation is 0.1, and widened paths go well beyond six of them."""
    sigma = {"kind": "expression", "volatility": "sqrt(y + 0.61)"}
    model = {"alpha": 0, "k": 0.05, "y0": 0, "correlation": -0.9, "sigma": sigma}
    assert_meets_fouriers([(50, 4), (200, 4)], {**QMC, "tolerance": 0.01}, **model)


@pytest.mark.parametrize("periods", [WITH_ZEROS, many_periods(50, 1), many_periods(200, 1)])
def test_the_components_of_periods_are_orthogonal(periods):
    model = dynamics(**SCOTT, periods=periods)
    points = components.points(model, Timeline.of(model, 1, 1024), np.empty(0), 1)
    identity = np.eye(len(points.components))
    assert points.components @ points.components.T == pytest.approx(identity, abs=1e-13)
    assert (points.edges[0], points.edges[-1]) == (0, 1024)
    assert np.diff(points.edges).min() > 0


def test_the_variance_forecast_is_the_closed_form_where_sigma_is_y():
    model = dynamics(**{**FAST, "alpha": 1.5, "mean": 0})
    ahead = variance_forecast.forecast_variance(model, 2, Timeline.of(model, 2, 1024), 4)
    y, memory, limit = np.array([-0.5, 0.1, 0.9]), -math.expm1(-3 * 1.5) / 3, 0.7**2 / 3
    z = (y - 0.4 * math.exp(-1.5 * 0.5)) / ahead.scale
    ours = np.polynomial.polynomial.polyval(z, ahead.polynomials[1, variance_forecast.VARIANCE])
    assert ours == pytest.approx(1.5 * limit + (y * y - limit) * memory, rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [{}, {"correlation": 0.85}, {"periods": [{"until": 3, "level": 0.6}, {"until": 9, "k": 0.5}]}],
)
def test_twenty_fast_reverting_years_meet_the_default_tolerance(changes):
    assert_meets_fouriers([(strike, 20) for strike in (3, 150, 10_000)], **{**FAST, **changes})


@pytest.mark.slow
def test_more_strikes_than_are_hedged_at_once():
    assert_meets_fouriers([(strike, 3) for strike in range(60, 200, 2)], **FAST)


@pytest.mark.slow
def test_a_hedged_standard_error_matches_the_spread_over_seeds():
    runs = [results([(100, 3)], MARKET, {**QMC, "seed": s}, **FAST)[0] for s in range(60)]
    [exact] = results([(100, 3)], MARKET, FOURIER, **FAST)
    reported = np.sqrt(np.mean([run.std_error**2 for run in runs]))
    assert np.std([run.price for run in runs], ddof=1) == pytest.approx(reported, rel=0.3)
    assert sum(abs(run.price - exact.price) > run.error_estimate for run in runs) <= 1


def test_hedged_prices_are_the_same_bytes_on_any_number_of_threads():
    asked = request([(80, 3), (120, 3)], MARKET, QMC, **FAST, periods=WITH_ZEROS)
    asked["method"] = {**QMC, "tolerance": 3e-3}
    clients = (TestClient(create_app(Settings(threads=threads))) for threads in (1, 3))
    one, three = (client.post("/v1/price", json=asked).raise_for_status() for client in clients)
    assert one.content == three.content


@pytest.mark.slow
def test_errors_are_honest_on_a_slice_of_the_random_models():
    counts = sum((error_coverage.check(seed, 0.1) for seed in range(48)), collections.Counter())
    assert counts["fourier: prices covered"] == counts["prices"]
    assert counts["fourier: models within tolerance"] == 48
    assert counts["qmc: prices covered"] >= 0.99 * counts["prices"]
    assert counts["qmc: models within tolerance"] >= 47
    assert (
        counts["fourier: models free of arbitrage"] == counts["qmc: models free of arbitrage"] == 48
    )
