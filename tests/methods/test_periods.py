"""A term structure and a signed sigma, in every method."""

import copy
import json
import math

import numpy as np
import pytest
import QuantLib as ql

import ouvol
from tests.methods.test_greeks import INPUTS, differences, with_greeks
from tests.support import (
    EULER,
    FOURIER,
    METHODS,
    ROOT,
    black_scholes,
    constant,
    refusal,
    request,
    results,
)

CASES = {case["name"]: case for case in json.loads((ROOT / "tests/data/periods.json").read_text())}
CUBIC = {"kind": "polynomial", "coefficients": [0.15, 0.08, 0.02, 0.005]}
MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.015}
PERIODS = [
    {"until": 0.1003, "level": 1.3, "k": 1.1, "correlation": -0.4},
    {"until": 0.3107, "level": 0.7, "k": 0.5, "correlation": -0.8},
    {"until": 0.5, "level": 1.1, "k": 0.9, "correlation": 0.2},
]
MODEL = {"alpha": 2, "k": 0.8, "y0": 0.3, "mean": -0.1, "sigma": CUBIC, "periods": PERIODS}
OPTIONS = [(90, 0.7, "put"), (102, 0.7), (101, 0.05), (97, 0.2, "put")]


def asked_of(case, method):
    options = [each["option"] for each in case["prices"]]
    return request(options, case["market"], method, **case["model"])


def changed(periods, **changes):
    return [{**period, **changes} for period in periods]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_fourier_against_the_collocation_reference(case):
    spot = case["market"]["spot"]
    for ours, known in zip(ouvol.price(asked_of(case, None)).results, case["prices"], strict=True):
        assert abs(ours.price - known["price"]) <= ours.error_estimate + known["gap"] * spot
        assert ours.error_estimate <= 1e-8 * spot


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_euler_against_it_with_periods_that_end_between_steps(case):
    for known in case["prices"][1::4]:
        method = {**EULER, "paths": 40_000, "dt": known["option"]["maturity"] / 1013}
        [ours] = ouvol.price(asked_of({**case, "prices": [known]}, method)).results
        assert (
            abs(ours.price - known["price"]) <= 4 * ours.std_error + 1e-5 * case["market"]["spot"]
        )
        assert ours.std_error < 5e-4 * case["market"]["spot"]


def test_quantlibs_piecewise_heston_engine():
    today, basis, days = ql.Date(1, 1, 2025), ql.Actual365Fixed(), [40, 150, 400]
    ql.Settings.instance().evaluationDate = today
    ks, correlations, ends = [0.5, 0.25, 0.35], [-0.3, -0.8, 0.2], [day / 365 for day in days]

    def piecewise(values):
        parameter = ql.PiecewiseConstantParameter(ends[:-1], ql.NoConstraint())
        for place, value in enumerate(values):
            parameter.setParam(place, value)
        return parameter

    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, basis)) for r in (0.03, 0.015))
    terms = [k * k / 4 for k in ks], [4] * 3, [2 * k for k in ks], correlations
    heston = ql.PiecewiseTimeDependentHestonModel(
        *curves,
        ql.QuoteHandle(ql.SimpleQuote(100)),
        0.04,
        *map(piecewise, terms),
        ql.TimeGrid(ends),
    )
    periods = [
        {"until": end, "k": k, "correlation": correlation}
        for end, k, correlation in zip(ends, ks, correlations, strict=True)
    ]
    options = [(strike, day) for strike in (90, 105) for day in (30, 100, 150, 365)]
    model = {"alpha": 2, "y0": 0.2, "sigma": {"kind": "schobel_zhu"}, "periods": periods}
    ours = results([(strike, day / 365) for strike, day in options], MARKET, **model)
    for (strike, day), result in zip(options, ours, strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + day))
        option.setPricingEngine(ql.AnalyticPTDHestonEngine(heston, 1e-11, 100_000))
        assert result.price == pytest.approx(option.NPV(), abs=1e-6)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_equal_periods_give_the_constant_models_prices(method):
    plain = {**MODEL, "correlation": -0.5, "periods": []}
    equal = [{"until": -1, "level": 3}, {"until": 0.1}, {"until": 0.4, "k": 0.8, "level": 1}]
    method = {**method, "tolerance": 0.01} if method["kind"] == "qmc" else method
    ours = results(OPTIONS, MARKET, method, **{**plain, "periods": equal})
    assert ours == results(OPTIONS, MARKET, method, **plain)


def test_all_but_equal_periods_give_them_too_through_the_sweep():
    model = {"alpha": 3, "k": 0.3, "y0": 0.2, "mean": 0.15, "correlation": -0.7}
    periods = [{"until": (i + 1) / 70, "level": 1 + 1e-13 * i} for i in range(50)]
    swept, closed = (
        results(OPTIONS, MARKET, sigma={"kind": "schobel_zhu"}, periods=some, **model)
        for some in (periods, [])
    )
    for ours, exact in zip(swept, closed, strict=True):
        assert abs(ours.price - exact.price) <= ours.error_estimate <= 1e-6


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_levels_on_a_constant_sigma_are_black_scholes(method):
    periods = [{"until": 0.25, "level": 0}, {"until": 0.40007, "level": 2}, {"until": 0.5}]
    ours = results([(100, 0.2), (100, 1)], MARKET, method, sigma=constant(0.2), periods=periods)
    volatility = 0.2 * math.sqrt(4 * 0.15007 + 0.59993)
    assert ours[0].price == pytest.approx(100 * (math.exp(-0.003) - math.exp(-0.006)))
    assert ours[1].price == pytest.approx(
        black_scholes(100, 100, 1, volatility, 0.03, 0.015), 1e-12
    )


def test_periods_may_end_on_dates():
    market = {**MARKET, "valuation_date": "2028-02-01", "valuation_time": 5}
    dated = [{**PERIODS[0], "until": "2028-03-01"}, {**PERIODS[1], "until": "2029-01-31"}]
    counted = [{**PERIODS[0], "until": 29 / 365}, {**PERIODS[1], "until": 1}]
    [ours] = results([(100, "2029-01-31")], market, **{**MODEL, "periods": dated})
    assert ours.price == results([(100, 1)], MARKET, **{**MODEL, "periods": counted})[0].price


STAGED = {
    "random": MODEL,
    "no_noise": {**MODEL, "periods": changed(PERIODS, k=0)},
    "noise_later": {**MODEL, "periods": [{**PERIODS[0], "k": 0}, *PERIODS[1:]]},
    "a_closed_market": {**MODEL, "periods": [PERIODS[0], {**PERIODS[1], "level": 0}, PERIODS[2]]},
}


def shifted_periods(asked, name, step):
    def prices(change):
        moved = copy.deepcopy(asked)
        for period in moved["model"]["periods"]:
            period[name] += change
        return np.array([result.price for result in ouvol.price(moved).results])

    return (4 * prices(step) - 3 * prices(0) - prices(2 * step)) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize("name", STAGED)
def test_fourier_greeks_match_differences_of_the_price(name):
    asked = request(OPTIONS, MARKET, {**FOURIER, "tolerance": 1e-10}, **STAGED[name])
    ours = with_greeks({**asked, "method": FOURIER})
    for greek in INPUTS:
        if greek in ("d_k", "d_correlation"):
            expected = shifted_periods(asked, greek[2:], 3e-4)
        else:
            expected = differences(asked, greek, {"delta": 3e-3, "theta": 3e-5}.get(greek, 3e-4))
        assert [getattr(r.greeks, greek) for r in ours] == pytest.approx(expected, 3e-5, 3e-5), (
            greek
        )


def test_vega_shifts_level_times_sigma():
    def shifted(shift):
        sigma = {"kind": "polynomial", "coefficients": [0.15 + shift / 2, 0.08]}
        model = {**MODEL, "sigma": sigma, "periods": changed(PERIODS, level=2)}
        return request(OPTIONS, MARKET, {**FOURIER, "tolerance": 1e-10}, **model)

    down, up = (ouvol.price(shifted(shift)).results for shift in (-1e-4, 1e-4))
    expected = [(b.price - a.price) / 2e-4 for a, b in zip(down, up, strict=True)]
    assert [r.greeks.vega for r in with_greeks(shifted(0))] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("rule", ["left", "right"])
@pytest.mark.parametrize("name", STAGED)
def test_euler_greeks_match_fouriers(name, rule):
    method = {**EULER, "paths": 20_000, "dt": 0.0007, "rule": rule}
    asked = request(OPTIONS[:2], MARKET, method, **STAGED[name])
    for ours, exact in zip(with_greeks(asked), with_greeks({**asked, "method": None}), strict=True):
        assert abs(ours.price - exact.price) <= 4 * ours.std_error + 5e-3
        for greek, value in exact.greeks:
            error = getattr(ours.greeks_std_error, greek)
            assert abs(getattr(ours.greeks, greek) - value) <= 4.5 * error + 0.01 * abs(value), (
                greek
            )
            assert error <= 0.03 * abs(value) + 0.06, greek


@pytest.mark.parametrize("sigma", [CUBIC, {"kind": "schobel_zhu"}, {"kind": "stein_stein"}])
@pytest.mark.parametrize("periods", [[], PERIODS])
def test_crowded_maturities_are_each_as_if_asked_alone(sigma, periods):
    lives = np.random.default_rng(0).permutation(np.linspace(0, 1, 401)).tolist()
    options = [(100 + 20 * math.sin(i) * math.sqrt(life), life) for i, life in enumerate(lives)]
    model = {**MODEL, "correlation": -0.6, "sigma": sigma, "periods": periods}
    asked = request(options, MARKET, **model)
    book = with_greeks(asked)
    assert max(result.error_estimate for result in book) <= 1e-6
    for place in range(0, 401, 67):
        [alone] = with_greeks({**asked, "options": [asked["options"][place]]})
        assert (
            abs(book[place].price - alone.price)
            <= book[place].error_estimate + alone.error_estimate
        )
        assert book[place].average_variance == pytest.approx(alone.average_variance, rel=1e-8)
        assert dict(book[place].greeks) == pytest.approx(dict(alone.greeks), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_signed_expression_is_the_polynomial_and_not_its_absolute_value(method):
    method = {**method, "tolerance": 3e-3} if method["kind"] == "qmc" else method

    def price(**sigma):
        return results([(110, 1)], MARKET, method, k=1.5, correlation=-0.7, sigma=sigma)[0].price

    signed = price(kind="expression", volatility="a + 0.2*y", parameters={"a": 0.1})
    assert signed == pytest.approx(price(kind="polynomial", coefficients=[0.1, 0.2, 0]), abs=1e-6)
    assert abs(signed - price(kind="expression", variance="(0.1 + 0.2*y)^2")) > 0.05


@pytest.mark.parametrize(
    ("coefficients", "correlations", "is_martingale"),
    [
        ([0.2, 0.1, 0, 0.01], [-0.5], True),
        ([0.2, 0.1, 0, 0.01], [0.5], False),
        ([0.2, 0.1, 0, -0.01], [0.5], True),
        ([0.2, 0.1, 0, -0.01], [-0.5], False),
        ([0.2, 0.1, 0.01], [-0.5], False),
        ([0.2, 0.1, 0.01], [0], True),
        ([0.2, 0.1], [0.5], True),
        ([0.2, 0.1, 0, 0.01], [-0.5, 0.5], False),
        ([0.2, 0.1, 0, 0.01], [-0.5, -0.5, 0.5], True),
    ],
)
def test_the_martingale_warning_knows_sigmas_sign(coefficients, correlations, is_martingale):
    periods = [{"until": 0.5 * (i + 1), "correlation": c} for i, c in enumerate(correlations)]
    sigma = {"kind": "polynomial", "coefficients": coefficients}
    codes = [
        warning.code for warning in ouvol.price(request(sigma=sigma, periods=periods)).warnings
    ]
    assert codes == ([] if is_martingale else ["not_a_martingale"])


@pytest.mark.parametrize(
    ("changes", "field", "says"),
    [
        ({"periods": PERIODS[::-1]}, "model.periods[1].until", "in order"),
        ({"periods": PERIODS[:1] * 2}, "model.periods[1].until", "in order"),
        ({"periods": [{"until": "2025-01-01"}]}, "model.periods[0].until", "valuation_date"),
        ({"periods": [{"until": 1, "level": -1}]}, "model.periods[0].level", "at least 0"),
        ({"periods": [{"until": i} for i in range(1001)]}, "model.periods", "limit is 1,000"),
        ({"sigma": {**CUBIC, "coefficients": [1] * 9}}, "model.sigma.coefficients", "at most 8"),
        ({"sigma": {"kind": "expression"}}, "model.sigma.variance", "required"),
        ({"sigma": {"kind": "expression", "volatility": "z"}}, "model.sigma.volatility", "'z'"),
        (
            {"sigma": {"kind": "expression", "volatility": "y", "variance": "y"}},
            "model.sigma.variance",
            "keep one",
        ),
        ({"sigma": {"kind": "expression", "volatility": "sqrt(y)"}}, "model.sigma", "undefined"),
    ],
)
def test_a_bad_model_is_refused_by_name(client, changes, field, says):
    named, message = refusal(client.post("/v1/price", json=request(**changes)))
    assert named == field
    assert says in message


def test_the_studies_refuse_periods_by_name(client):
    asked = request(k=0, periods=PERIODS)
    shared = {key: asked[key] for key in ("market", "model")}
    studies = {
        "deterministic": {"options": asked["options"]},
        "discretization-error": {"option": asked["options"][0], "dt": [0.1], "reference_dt": 0.01},
    }
    for name, more in studies.items():
        response = client.post(f"/v1/studies/{name}", json={**shared, **more})
        assert refusal(response)[0] == "model.periods"
