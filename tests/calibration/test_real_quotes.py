"""Small requests with the faults of real quotes. Prices lie around Black-Scholes at 20%."""

import math

import numpy as np
import pytest

import ouvol
from scripts.recovery import MARKET, quotes_of
from tests.calibration.test_calibration import warnings
from tests.support import black_scholes, expression

SCHOBEL_ZHU = {"kind": "schobel_zhu"}


def quote(strike, life, kind, rate=0.0, dividend_yield=0.0, **more):
    price = black_scholes(100, strike, life, 0.2, rate, dividend_yield, 1 if kind == "call" else -1)
    sides = {"bid": round(price - 0.01, 2), "ask": round(price + 0.01, 2)}
    return {"strike": strike, "maturity": life, "type": kind, **sides, **more}


CLEAN = [
    quote(strike, life, "put" if strike < 100 else "call")
    for life, strikes in {0.02: (97, 100, 103), 0.25: (90, 100, 110)}.items()
    for strike in strikes
]


def fit(quotes, market=None, sigma=SCHOBEL_ZHU, **more):
    market = {"spot": 100} if market is None else market
    return ouvol.calibrate({"market": market, "sigma": sigma, "quotes": quotes, **more})


def at_the_money(fitted, *lives):
    options = [{"strike": 100, "maturity": life} for life in lives]
    return ouvol.price({"market": fitted.market, "model": fitted.model, "options": options}).results


def both_sides(rate, dividend_yield, lives=(0.25, 1), **more):
    return [
        quote(strike, life, kind, rate, dividend_yield, **more)
        for life in lives
        for strike in (90, 100, 110)
        for kind in ("call", "put")
    ]


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        (quote(85, 0.02, "call", bid=14.9, ask=15.2), "intrinsic value"),
        (quote(105, 0.02, "call", bid=4.1, ask=4.4), "arbitrage"),
        (quote(101, 0.02, "call", bid=0.05, ask=0.07), "arbitrage"),
        (quote(60, 0.02, "put", bid=0.01, ask=0.02), "cannot reach"),
    ],
)
def test_one_wide_wrong_or_unreachable_quote_spoils_nothing(odd, reason):
    fitted = fit([*CLEAN, odd])
    assert at_the_money(fitted, 0.02)[0].price == pytest.approx(1.128, abs=0.003)
    assert [row.used for row in fitted.quotes] == [True] * 6 + [False]
    assert reason in fitted.quotes[-1].reason
    assert fitted.inside_spread == 1
    assert fitted.rmse < 5e-4
    assert abs(fitted.model.correlation) < 0.5


def test_without_screening_every_quote_with_a_volatility_counts_alike():
    fitted = fit(
        [*CLEAN, quote(105, 0.02, "call", bid=4.1, ask=4.4)],
        sigma={"kind": "constant"},
        screen=False,
    )
    assert all(row.used for row in fitted.quotes)
    mean = np.mean([row.market_volatility for row in fitted.quotes])
    assert fitted.model.sigma.volatility == pytest.approx(mean, abs=1e-3)
    assert warnings(fitted, "poor_fit") == ["model"]


def test_a_wide_quote_counts_less_than_a_tight_one():
    tight = {"strike": 100, "maturity": 1, "bid_volatility": 0.199, "ask_volatility": 0.201}
    wide = {"strike": 105, "maturity": 1, "bid_volatility": 0.18, "ask_volatility": 0.3}
    fitted = fit([tight, {**wide, "implied_volatility": 0.9}], sigma={"kind": "constant"})
    assert fitted.model.sigma.volatility == pytest.approx(0.2, abs=5e-4)
    row = fitted.quotes[1]
    assert (row.bid_volatility, row.market_volatility, row.ask_volatility) == (0.18, 0.24, 0.3)


def test_a_mistyped_volatility_is_off_the_smile_of_its_neighbours():
    quotes = [
        {"strike": strike, "maturity": 1, "implied_volatility": 0.2 + 0.3 * (1 - strike / 100) ** 2}
        for strike in range(60, 150, 10)
    ]
    quotes[3]["implied_volatility"] += 0.06
    assert [bool(row.reason) for row in fit(quotes).quotes] == [place == 3 for place in range(9)]


def test_a_warning_says_when_core_rmse_is_that_of_quotes_left_out():
    smile = [
        {"strike": strike, "maturity": 1, "implied_volatility": 2.0 if strike == 108 else 0.2}
        for strike in range(100, 118, 2)
    ]
    fitted = fit(smile)
    assert fitted.core_rmse == pytest.approx(1.8 / 3, abs=1e-4)
    [message] = [w.message for w in fitted.warnings if w.code == "quotes_left_out"]
    assert "With 1 of them, `core_rmse` is 60 volatility points" in message


def test_a_forgotten_yield_comes_back_from_parity():
    fitted = fit(both_sides(0.04, 0.03), {"spot": 100, "rate": 0.04})
    assert at_the_money(fitted, 1)[0].price == pytest.approx(8.184, abs=0.005)
    assert [warning.code for warning in fitted.warnings] == ["forward_from_parity"]
    assert fitted.expiries[1].forward == pytest.approx(100 * math.exp(0.01), abs=0.01)
    assert (fitted.market.spot, fitted.expiries[1].discount) == (
        100,
        pytest.approx(math.exp(-0.04)),
    )


def test_quotes_from_before_a_split_are_left_out_though_they_are_the_most():
    current = [quote(k, 0.25, kind) for k in range(80, 125, 5) for kind in ("call", "put")]
    former = [
        {**each, **{name: 10 * each[name] for name in ("strike", "bid", "ask")}}
        for each in (quote(k, 0.25, kind) for k in range(80, 125) for kind in ("call", "put"))
    ]
    fitted = fit(current + former)
    assert fitted.expiries[0].forward == 100
    assert not any(row.used for row in fitted.quotes[len(current) :])
    assert fitted.expiries[0].used >= 9
    assert fitted.rmse < 1e-3


def test_with_no_market_at_all_parity_gives_the_spot_and_the_rates():
    fitted = fit(both_sides(0.06, 0.01), {})
    assert fitted.market.spot == pytest.approx(100, abs=0.02)
    assert fitted.expiries[1].discount == pytest.approx(math.exp(-0.06), abs=1e-3)
    assert at_the_money(fitted, 0.6)[0].implied_volatility == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(
    ("market", "more", "forward"),
    [
        ({"dividend_yield": 0.03}, {}, 100 * math.exp(0.01)),
        ({}, {"forwards": "given"}, 100 * math.exp(0.04)),
        ({"curve": [{"maturity": 1, "forward": 103}]}, {}, 103),
    ],
)
def test_a_right_or_a_stated_forward_stands(market, more, forward):
    fitted = fit(both_sides(0.04, 0.03, [1]), {"spot": 100, "rate": 0.04, **market}, **more)
    assert fitted.expiries[0].forward == pytest.approx(forward, rel=1e-12)
    assert not warnings(fitted, "forward_from_parity")


def test_quotes_own_forwards_and_rates_stand_and_become_the_curve():
    quotes = [{**each, "rate": 0.04, "forward": 101.02} for each in both_sides(0.04, 0.03, [1])]
    fitted = fit(quotes, {})
    [point] = fitted.market.curve
    assert (point.forward, point.discount) == pytest.approx((101.02, math.exp(-0.04)), rel=1e-12)
    assert at_the_money(fitted, 1)[0].price == pytest.approx(fitted.quotes[2].model_price, abs=1e-5)


def test_the_curve_goes_on_sanely_past_two_close_expiries():
    quotes = both_sides(0.04, 0.03, [0.25, 1]) + both_sides(0.04, 0.0298, [1.0007])
    [far] = at_the_money(fit(quotes, {"spot": 100, "rate": 0.04}), 3)
    assert far.price == pytest.approx(black_scholes(100, 100, 3, 0.2, 0.04, 0.03), rel=0.01)


@pytest.mark.parametrize(
    ("limits", "used"),
    [
        ({"min_maturity": 0.1}, [0, 0, 0, 1, 1, 1]),
        ({"max_maturity": 0.1}, [1, 1, 1, 0, 0, 0]),
        ({"min_delta": 0.3}, [0, 1, 0, 0, 1, 0]),
    ],
)
def test_a_filter_leaves_quotes_out_by_name(limits, used):
    fitted = fit(CLEAN, filter=limits)
    assert [row.used for row in fitted.quotes] == used
    assert all(
        f"filter.{next(iter(limits))}" in row.reason for row in fitted.quotes if not row.used
    )


@pytest.mark.parametrize("kind", ["scott", "schobel_zhu", "exp_shifted", "polynomial"])
def test_one_expiry_gives_sane_volatilities_at_every_other(kind):
    smile = {
        75: 0.935,
        85: 0.885,
        92: 0.868,
        100: 0.865,
        108: 0.88,
        118: 0.905,
        135: 0.965,
        150: 1.02,
    }
    quotes = [{"strike": k, "maturity": 0.04, "implied_volatility": v} for k, v in smile.items()]
    fitted = fit(quotes, sigma={"kind": kind})
    assert fitted.rmse < 0.01
    assert "alpha" in warnings(fitted, "parameter_held")
    assert all(0.6 < r.implied_volatility < 1.2 for r in at_the_money(fitted, 1 / 365, 0.1, 0.3, 1))


@pytest.mark.parametrize(("count", "degree"), [(6, 1), (21, 3)])
def test_the_default_polynomial_has_the_degree_that_the_quotes_can_carry(count, degree):
    truth = {
        "alpha": 3,
        "k": 0.3,
        "y0": 0.2,
        "mean": 0.22,
        "correlation": -0.6,
        "sigma": SCHOBEL_ZHU,
    }
    fitted = fit(quotes_of(truth)[7 : 7 + count], MARKET, sigma=None)
    assert len(fitted.model.sigma.coefficients) == degree + 1
    assert fitted.rmse < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("start", [(0.2, 0.1, 0, 0), (1, 1, 1, 1), (0.1, 0.5, 0.01, 0.001)])
def test_a_rich_expression_holds_one_number_and_beats_its_special_case_from_any_start(start):
    truth = {
        "alpha": 3,
        "k": 1.5,
        "y0": 0.2,
        "correlation": -0.7,
        "sigma": {"kind": "scott", "scale": 0.2},
    }
    quotes, numbers = quotes_of(truth), dict(zip(("a0", "a1", "a3", "a5"), start, strict=True))
    rich = fit(quotes, MARKET, expression("(a0 + a1*y + a3*y^3 + a5*y^5)^2", **numbers))
    assert warnings(rich, "parameter_held") == ["a1"]
    assert rich.rmse < 0.2 * fit(quotes, MARKET, {"kind": "stein_stein"}).rmse
