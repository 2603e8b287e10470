"""Kinds of input that have broken other pricers, in every method."""

import math
import re

import pytest

import ouvol
from tests.support import (
    EULER,
    METHODS,
    constant,
    refusal,
    request,
    results,
    uncertainty,
)

SCOTT = {"sigma": {"kind": "scott", "scale": 0.2}, "k": 0.9, "alpha": 3, "correlation": -0.7}


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


@pytest.mark.parametrize("correlation", [0, -0.7])
@pytest.mark.parametrize(
    ("volatility", "market", "option", "price"),
    [
        (0, {"spot": 100, "rate": 0.05, "dividend_yield": 0.02}, (102, 1), 0.994466),
        (0.3, {"spot": 50, "rate": 0.01}, (50, 0.5 / 365), 0.221823),
        (0.25, {"spot": 80, "rate": -0.012}, (85, 2, "put"), 15.583723),
    ],
)
def test_black_scholes_corners(method, volatility, market, option, price, correlation):
    [ours] = results([option], market, method, sigma=constant(volatility), correlation=correlation)
    assert ours.price == pytest.approx(price, abs=5e-7)
    assert ours.implied_volatility == (pytest.approx(volatility, rel=1e-13) if volatility else None)


@pytest.mark.parametrize("k", [0, 1e-10])
@pytest.mark.parametrize("alpha", [0, 1e-9, 5])
def test_vanishing_parameters_do_not_cancel(method, k, alpha):
    model = {"k": k, "alpha": alpha, "y0": 0.2, "mean": 0.2, "sigma": {"kind": "schobel_zhu"}}
    [ours] = results([(100, 1)], {"spot": 100, "rate": 0.03}, method, **model)
    assert ours.price == pytest.approx(9.413403, abs=5e-7)


def test_at_expiry_the_price_is_intrinsic_and_exact(method):
    options = [(90, 2), (110, 2), (110, 2, "put"), (100, 2)]
    ours = results(options, {"spot": 100, "rate": 0.05, "valuation_time": 2}, method)
    assert [result.price for result in ours] == [10, 0, 10, 0]
    assert {(uncertainty(r), r.implied_volatility, r.d1) for r in ours} == {(0, None, None)}
    assert ours[0].average_variance == pytest.approx(0.3)


def test_valuation_time_only_shortens_the_life(method):
    [later] = results([(1, 2.5)], {"spot": 1, "rate": 0.02, "valuation_time": 1.5}, method)
    assert later.price == results(method=method)[0].price


@pytest.mark.parametrize(
    ("market", "option", "field"),
    [
        ({"spot": 1, "valuation_time": 2}, (1, 1), "options[1].maturity"),
        ({"spot": 1}, (0, 1), "options[1].strike"),
        ({"spot": 1}, (-1, 1), "options[1].strike"),
        ({"spot": 0}, (1, 1), "market.spot"),
        ({"spot": 1, "rate": 900}, (1, 1), "market.rate"),
    ],
)
def test_impossible_contracts_are_refused_by_name(client, method, market, option, field):
    response = client.post("/v1/price", json=request([(1, 3), option], market, method))
    assert refusal(response)[0] == field


def test_far_strikes_on_the_last_day_imply_no_volatility_from_noise(method):
    options = [(strike, 1 / 365, kind) for strike in (50, 200) for kind in ("call", "put")]
    response = ouvol.price(request(options, {"spot": 100}, method, **SCOTT))
    for result, intrinsic in zip(response.results, [50, 0, 0, 100], strict=True):
        assert abs(result.price - intrinsic) <= min(uncertainty(result) + 1e-12, 1e-6)
    assert all(result.price >= 0 for result in response.results)
    assert all(result.implied_volatility is None for result in response.results)
    few_steps = ["coarse_time_step"] * (method is EULER)
    assert [w.code for w in response.warnings] == [*few_steps, "implied_volatility_undetermined"]


@pytest.mark.parametrize(
    "sigma", [{"kind": "schobel_zhu"}, SCOTT["sigma"], request()["model"]["sigma"]]
)
def test_thirty_wild_years_stay_within_bounds(method, sigma):
    effort = {"euler": {"dt": 0.01, "paths": 20_000}, "qmc": {"tolerance": 1e-3}}
    method = {**method, **effort.get(method["kind"], {})}
    [ours] = results([(1, 30)], method=method, k=1, correlation=-0.9, sigma=sigma)
    assert 1 - math.exp(-0.6) < ours.price < 1


@pytest.mark.parametrize("alpha", [2000, 2999.5, 1e6])
def test_an_unstable_step_is_refused_with_one_that_works(client, alpha):
    field, message = refusal(client.post("/v1/price", json=request(method=EULER, alpha=alpha)))
    assert field == "method.dt"
    dt = float(re.search(r"dt of (\S+)", message)[1])
    assert ouvol.price(request(method={**EULER, "dt": dt, "paths": 2}, alpha=alpha)).warnings == []


def test_an_oscillating_step_gets_a_warning():
    [warning] = ouvol.price(request(method=EULER, alpha=1500)).warnings
    assert (warning.code, warning.message[:9]) == ("coarse_time_step", "method.dt")


def test_an_unstable_step_in_a_series_is_named(client):
    asked = request(alpha=100, convergence={"dt": [0.001, 0.1]})
    assert refusal(client.post("/v1/price", json=asked))[0] == "convergence.dt[1]"


@pytest.mark.parametrize("sigma", [{"kind": "scott"}, {"kind": "exp_shifted", "c": 0.2}])
def test_overflow_is_refused(client, method, sigma):
    response = client.post("/v1/price", json=request(method=method, sigma=sigma, y0=800))
    assert "overflows at y = 800" in refusal(response)[1]


@pytest.mark.parametrize(
    ("changes", "field", "price"),
    [
        ({"market": {"spot": 1, "rate": 5}}, "market.rate", 1 - math.exp(-5)),
        (
            {"options": [{"strike": 1, "maturity": 1, "rate": 5}]},
            "options[0].rate",
            1 - math.exp(-5),
        ),
        ({"sigma": constant(20)}, "model.sigma.volatility", 1),
    ],
)
def test_a_percentage_is_priced_as_given_with_a_warning(method, changes, field, price):
    response = ouvol.price(request(method=method, **changes))
    assert response.results[0].price == pytest.approx(price, abs=1e-8)
    assert response.warnings[0].code == "looks_like_percentage"
    assert response.warnings[0].message.startswith(field)


def test_seed_zero_is_an_ordinary_seed(client, method):
    method = {**method, "seed": 0} if "seed" in method else method
    first, second = (client.post("/v1/price", json=request(method=method)) for _ in range(2))
    assert first.content == second.content
    assert first.json()["method"].get("seed", 0) == 0


def test_a_mixed_book_is_priced_as_if_each_option_were_alone(method):
    options = [(1.1, 2, "put"), (0.9, 0.5), (1.1, 2), (0.9, 0.5, "put"), (1, 1), (0.9, 0.5)]
    market = {"spot": 1, "rate": 0.03, "dividend_yield": 0.01}
    book = results(options, market, method, **SCOTT)
    for option, ours in zip(options, book, strict=True):
        [alone] = results([option], market, method, **SCOTT)
        assert (ours.strike, ours.maturity) == option[:2]
        assert abs(ours.price - alone.price) <= uncertainty(ours) + uncertainty(alone)
    for call, put in ((book[2], book[0]), (book[1], book[3])):
        forward = math.exp(-0.01 * call.maturity) - call.strike * math.exp(-0.03 * call.maturity)
        assert call.price - put.price == pytest.approx(forward, abs=1e-15)


def test_an_option_may_have_its_own_rates(method):
    own = {"strike": 1, "maturity": 1, "rate": 0.05, "dividend_yield": 0}
    [ours] = results([own], {"spot": 1, "rate": 0.01, "dividend_yield": 0.03}, method)
    assert ours.price == results(market={"spot": 1, "rate": 0.05}, method=method)[0].price


def test_a_stock_that_may_be_no_martingale_gets_a_warning_and_keeps_parity(method):
    asked = request(
        [(1.2, 1), (1.2, 1, "put")], {"spot": 1}, method, **{**SCOTT, "correlation": 0.7}
    )
    response = ouvol.price(asked)
    assert [warning.code for warning in response.warnings] == ["not_a_martingale"]
    assert response.results[1].price - response.results[0].price == pytest.approx(0.2)
    assert ouvol.price(request(method=method, correlation=0.7)).warnings == []


def test_six_hours_in_one_euler_step_gets_a_warning_whose_advice_mends_it():
    model = {"alpha": 5, "k": 0.5, "y0": 0.15, "mean": 0.18, "correlation": -0.7}
    terms = [(5050, 6 / 8760)], {"spot": 5000, "rate": 0.05}
    asked = request(*terms, {**EULER, "paths": 100_000}, sigma={"kind": "schobel_zhu"}, **model)
    [warning] = ouvol.price(asked).warnings
    assert (warning.code, warning.message[:9]) == ("coarse_time_step", "method.dt")
    asked["method"]["dt"] = float(re.search(r"dt of (\S+)", warning.message)[1])
    mended = ouvol.price(asked)
    assert mended.warnings == []
    assert abs(mended.results[0].price - 0.017171) < 4 * mended.results[0].std_error < 0.002


def test_far_strikes_keep_the_signs_and_bounds_of_every_model(method):
    strikes = (2500, 3500, 4000, 4300, 5400, 5600, 6000, 10_000)
    options = [(strike, 7 / 365, kind) for strike in strikes for kind in ("call", "put")]
    model = {**SCOTT, "alpha": 5, "k": 2, "y0": 0, "sigma": {"kind": "scott", "scale": 0.15}}
    asked = request(options, {"spot": 5000, "rate": 0.05}, method, **model)
    for result in ouvol.price({**asked, "greeks": True}).results:
        sign = 1 if result.type == "call" else -1
        assert result.greeks.gamma >= 0
        assert 0 <= sign * result.greeks.delta <= 1
        assert 0 <= sign * result.greeks.rho <= result.strike * result.maturity
