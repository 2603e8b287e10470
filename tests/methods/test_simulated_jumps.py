"""Jumps in qmc and euler."""

import json
import math

import numpy as np
import pytest
import QuantLib as ql
from fastapi.testclient import TestClient
from scipy import stats

import ouvol
from ouvol.api.app import create_app
from ouvol.contracts.greeks import GREEKS
from ouvol.methods.qmc.hedged import Hedged
from ouvol.runtime.settings import Settings
from tests.support import EULER, FOURIER, QMC, ROOT, black_scholes, constant, request, results

CASES = {case["name"]: case for case in json.loads((ROOT / "tests/data/jumps.json").read_text())}
MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
SCOTT = {"alpha": 2, "k": 0.6, "y0": 0.1, "correlation": -0.5}
SCOTT["sigma"] = {"kind": "scott", "scale": 0.2}
FAST = {"alpha": 20, "k": 0.7, "y0": 0.4, "mean": 0.3, "correlation": -0.85}
FAST["sigma"] = {"kind": "schobel_zhu"}
OPTIONS = [(70, 0.5, "put"), (100, 0.5), (120, 0.5)]
HOUR = 1 / 8760
BOTH = pytest.mark.parametrize("method", [QMC, EULER], ids=["qmc", "euler"])


def jumps(*rows):
    return [dict(zip(("intensity", "mean", "deviation"), row, strict=True)) for row in rows]


CRASH = jumps((0.4, -0.2, 0.15))
EIGHT = jumps(
    *((0.01, -1, 0.6), (0.1, -0.3, 0.25), (0.7, -0.08, 0.1), (20, 0, 0.01)),
    *((0.3, 0.05, 0.1), (2, -0.03, 0), (4, 0.02, 0.02), (1, -0.1, 0.03)),
)
PERIODS = [
    {"until": 0.1, "level": 1.3, "intensities": [3]},
    {"until": 0.3, "intensities": [0]},
    {"until": 1},
]
EDGES = {
    "no_deviation": (0.5, {"jumps": jumps((2, -0.1, 0))}),
    "wipe_out": (0.5, {"jumps": jumps((0.05, -50, 0))}),
    "rare_and_large": (0.5, {"jumps": jumps((1e-4, -2, 0.5), (1e-4, 1.5, 0.5))}),
    "an_hour": (HOUR, {"jumps": CRASH}),
    "eight": (0.5, {"jumps": EIGHT}),
    "frequent": (0.5, {"jumps": jumps((1e6, -1e-4, 2e-4), (1e5, 5e-4, 0))}),
    "periods": (0.5, {"jumps": CRASH, "periods": PERIODS}),
    "later": (0.5, {"jumps": CRASH, "periods": PERIODS[1:]}),
}


def merton(strike, life, volatility, intensity, mean, deviation):
    growth, count = math.exp(mean + deviation**2 / 2), intensity * life
    return sum(
        stats.poisson.pmf(n, count)
        * black_scholes(
            100 * growth**n * math.exp(-count * (growth - 1)),
            strike,
            life,
            math.sqrt(volatility**2 + n * deviation**2 / life) or 1e-100,
            0.03,
            0.01,
        )
        for n in range(80)
    )


def with_greeks(options, method, **model):
    return ouvol.price({**request(options, MARKET, method, **model), "greeks": True}).results


def assert_near(result, truth, largest_std_error):
    if result.error_estimate is None:
        assert abs(result.price - truth) <= 4 * result.std_error <= 4 * largest_std_error
    else:
        assert abs(result.price - truth) <= result.error_estimate <= 1e-3


@pytest.mark.parametrize("name", CASES)
@BOTH
def test_the_reference_prices(name, method):
    case = CASES[name]
    for row in (row for row in case["prices"] if "kind" not in row["option"]):
        option, chosen = row["option"], method
        if method is EULER:
            chosen = {**EULER, "paths": 8000, "dt": option["maturity"] / 800}
        (result,) = results([option], case["market"], chosen, **case["model"])
        assert_near(result, row["price"], 0.05)


@pytest.mark.parametrize(
    ("volatility", "jump"),
    [(0.2, (1, -0.1, 0.2)), (0.2, (20, 0.03, 0)), (0, (2, -0.1, 0.1)), (0, (2, -0.1, 0))],
)
@BOTH
def test_a_constant_volatility_gives_mertons_formula(method, volatility, jump):
    model = {"sigma": constant(volatility), "correlation": -0.5, "jumps": jumps(jump)}
    for result in results([(60, 1), (100, 1), (115, 1)], MARKET, method, **model):
        assert result.price == pytest.approx(merton(result.strike, 1, volatility, *jump), abs=1e-11)
        assert result.std_error == 0
        assert result.average_variance == pytest.approx(volatility**2)


@BOTH
def test_quantlibs_bates_engine(method):
    today, days = ql.Date(1, 1, 2030), ql.Actual365Fixed()
    rate, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, days)) for each in (0.03, 0.01)
    )
    alpha, k, y0, correlation, jump = 1, 0.3, 0.25, -0.4, (0.8, -0.12, 0.2)
    heston = y0**2, 2 * alpha, k * k / (2 * alpha), 2 * k, correlation
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(rate, dividends, spot, *heston, *jump)))
    model = {"alpha": alpha, "k": k, "y0": y0, "correlation": correlation, "jumps": jumps(jump)}
    options = [(75, 1), (100, 1), (130, 1)]
    for result in results(options, MARKET, method, **model, sigma={"kind": "schobel_zhu"}):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, result.strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        option.setPricingEngine(engine)
        assert_near(result, option.NPV(), 0.15)


@pytest.mark.parametrize("name", EDGES)
@BOTH
def test_prices_and_greeks_at_the_edges_are_fouriers(name, method):
    life, changes = EDGES[name]
    options = [(80, life, "put"), (100, life), (100 + 25 * math.sqrt(life), life)]
    if method is EULER:
        method = {**EULER, "paths": 4000, "dt": life / 500}
    model = {**SCOTT, **changes}
    exact = with_greeks(options, FOURIER, **model)
    for ours, truth in zip(with_greeks(options, method, **model), exact, strict=True):
        assert_near(ours, truth.price, 0.03 * truth.price)
        for greek in GREEKS:
            scale = max(abs(getattr(each.greeks, greek)) for each in exact)
            miss = abs(getattr(ours.greeks, greek) - getattr(truth.greeks, greek))
            noise = getattr(ours.greeks_std_error, greek)
            assert miss <= 4 * noise + 0.005 * scale, greek
            # In an hour, correlation does less than the noise of euler's paths.
            assert noise <= (10 if (life, greek) == (HOUR, "d_correlation") else 0.5) * scale, greek


@pytest.mark.parametrize("changes", [{"jumps": EIGHT}, {"jumps": CRASH, "periods": PERIODS}])
def test_greeks_are_exact_where_volatility_is_not_random(changes):
    model = {**SCOTT, "k": 0, **changes}
    answers = (with_greeks(OPTIONS, method, **model) for method in (QMC, EULER, FOURIER))
    for qmc, euler, truth in zip(*answers, strict=True):
        assert abs(qmc.price - truth.price) <= qmc.error_estimate + truth.error_estimate <= 1e-4
        assert euler.greeks.d_k == qmc.greeks.d_k
        for greek in GREEKS:
            expected = pytest.approx(getattr(truth.greeks, greek), rel=1e-4, abs=1e-6)
            assert getattr(qmc.greeks, greek) == expected, greek


@BOTH
def test_jumps_that_overwhelm_the_stock_leave_a_call_worth_the_forward(method):
    alone = [[(1e6, 5, 5)], [(1e6, -50, 0)], [(1, 5, 5)], [(1e6, 0, 5)]]
    for rows in (*alone, [(1e6, -12.5, 5), (1e4, 0, 0.01), (1e6, -12.5, 5)]):
        for result in with_greeks([(100, 2)], method, **SCOTT, jumps=jumps(*rows)):
            assert result.price == pytest.approx(100 * math.exp(-0.02), abs=1e-6)
            assert result.greeks.delta == pytest.approx(math.exp(-0.02), abs=1e-6)


@BOTH
def test_jumps_that_cannot_come_change_nothing(method):
    plain = with_greeks(OPTIONS, method, **SCOTT)
    late = [{"until": 0.5, "intensities": [0]}, {"until": 1}]
    assert with_greeks(OPTIONS, method, **SCOTT, jumps=jumps((0, -1, 1), (5, 0, 0))) == plain
    assert with_greeks(OPTIONS, method, **SCOTT, jumps=CRASH, periods=late) == plain
    expired = results([(90, 0)], MARKET, method, **SCOTT, jumps=CRASH)
    assert expired[0].price == 10


@pytest.mark.slow
def test_the_hedged_estimator_prices_jumps(monkeypatch):
    rounds, refine = [], Hedged.refine
    monkeypatch.setattr(Hedged, "refine", lambda *given: rounds.append(refine(*given)))
    options, model = [(80, 3), (130, 3)], {**FAST, "jumps": CRASH}
    exact = results(options, MARKET, FOURIER, **model)
    simulated = results(options, MARKET, {**QMC, "tolerance": 3e-3}, **model)
    assert rounds
    for ours, truth in zip(simulated, exact, strict=True):
        assert abs(ours.price - truth.price) <= ours.error_estimate <= 3e-3


def test_eulers_d1_d2_and_average_variance_leave_jumps_out():
    (ours,), (plain,) = (results([(90, 1)], MARKET, EULER, **SCOTT, jumps=j) for j in (CRASH, []))
    assert ours.price > plain.price + 0.5
    assert ours.average_variance == plain.average_variance
    assert (ours.d1, ours.d2) == pytest.approx((plain.d1, plain.d2), rel=1e-12)


@pytest.mark.parametrize("antithetic", [False, True])
def test_a_convergence_series_has_the_jumps_and_leaves_the_price(antithetic):
    method = {**EULER, "paths": 2000, "dt": 0.004, "antithetic": antithetic}
    series, model = {"dt": [0.002, 0.004], "paths": [100, 20_002]}, {**SCOTT, "jumps": CRASH}
    (result,) = results(OPTIONS[:1], MARKET, method, series, **model)
    assert result.price == results(OPTIONS[:1], MARKET, method, **model)[0].price
    assert result.price == result.convergence.by_dt[1].price
    (few,) = results(OPTIONS[:1], MARKET, {**method, "paths": 100}, **model)
    assert result.convergence.by_paths[0].price == pytest.approx(few.price, rel=1e-12)
    (truth,) = results(OPTIONS[:1], MARKET, FOURIER, **model)
    for point in (*result.convergence.by_dt, *result.convergence.by_paths):
        assert abs(point.price - truth.price) <= 4 * point.std_error <= 0.6 * truth.price


def test_eulers_std_error_is_the_spread_of_its_prices_under_a_rare_crash():
    model = {**SCOTT, "jumps": jumps((1e-4, -1, 0.3))}
    runs = [
        results([(30, 0.25, "put")], MARKET, {**EULER, "seed": seed, "dt": 0.005}, **model)[0]
        for seed in range(30)
    ]
    (truth,) = results([(30, 0.25, "put")], MARKET, FOURIER, **model)
    misses = np.array([(run.price - truth.price) / run.std_error for run in runs])
    assert 0.3 < math.sqrt(np.mean(misses**2)) < 1.5
    assert max(run.std_error for run in runs) < 0.05 * truth.price


@pytest.mark.parametrize("method", [QMC, {**EULER, "paths": 30_000, "dt": 0.005}])
def test_the_same_bytes_on_any_number_of_threads(method):
    asked = {**request(OPTIONS, MARKET, method, **SCOTT, jumps=EIGHT[:4]), "greeks": True}
    clients = (TestClient(create_app(Settings(threads=threads))) for threads in (1, 3))
    one, three = (client.post("/v1/price", json=asked).raise_for_status() for client in clients)
    assert one.content == three.content


@BOTH
def test_the_series_counts_towards_the_limit_on_work(method):
    options = [(60 + i, 0.5) for i in range(80)]
    client = TestClient(create_app(Settings(max_path_steps=10**8)))
    statuses = [
        client.post(
            "/v1/price", json=request(options, MARKET, method, **SCOTT, jumps=j)
        ).status_code
        for j in ([], EIGHT)
    ]
    assert statuses == [200, 422]
