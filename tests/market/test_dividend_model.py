"""Proportional dividends, against closed forms in which the stock is lognormal throughout."""

import math

import pytest

import ouvol
from ouvol.market.market import Market
from tests.support import constant, request, results

ESCROWED = {"spot": 100, "rate": 0.05, "dividends": [{"time": 0.5, "amount": 5}]}
PROPORTIONAL = {**ESCROWED, "dividend_model": "proportional"}
KEPT = 1 - 5 * math.exp(-0.025) / 100  # the share of the stock that the ex-date leaves
PLAIN = {"spot": 100, "rate": 0.05}


def priced(market, greeks=False, **option):
    asked = request([{"strike": 100, "maturity": 1, **option}], market, sigma=constant(0.3))
    return ouvol.price({**asked, "greeks": greeks}).results[0]


def test_the_field_is_left_out_unless_given():
    assert "dividend_model" not in Market(**ESCROWED).model_dump()
    assert Market(spot=1, dividend_model="Escrowed").model_dump()["dividend_model"] == "escrowed"


def test_a_european_keeps_its_price_and_its_delta_holds_the_share():
    ours, escrowed = (priced(market, True) for market in (PROPORTIONAL, ESCROWED))
    assert ours.price == escrowed.price
    assert ours.greeks.delta == pytest.approx(KEPT * escrowed.greeks.delta)
    assert ours.greeks.gamma == pytest.approx(KEPT**2 * escrowed.greeks.gamma)
    assert (ours.greeks.rho, ours.greeks.theta) == pytest.approx(
        (escrowed.greeks.rho, escrowed.greeks.theta)
    )


def test_a_forward_start_has_no_cash_in_its_strike():
    terms = {"kind": "forward_start", "start": 0.25}
    ours, plain = priced(PROPORTIONAL, strike=1, **terms), priced(PLAIN, strike=1 / KEPT, **terms)
    assert ours.price == pytest.approx(KEPT * plain.price)


def test_a_call_that_expires_on_the_ex_date_is_a_european_on_the_whole_stock():
    ours = priced(PROPORTIONAL, True, kind="american", maturity=0.5)
    plain = priced(PLAIN, True, maturity=0.5)
    assert abs(ours.price - plain.price) <= ours.error_estimate <= 1e-3
    assert ours.implied_volatility == pytest.approx(0.3, abs=1e-4)
    assert (ours.greeks.delta, ours.greeks.gamma) == pytest.approx(
        (plain.greeks.delta, plain.greeks.gamma), rel=2e-3
    )


def test_a_longer_american_is_never_cheaper():
    calls = [{"kind": "american", "strike": 100, "maturity": life} for life in (0.49, 0.51)]
    shorter, longer = results(calls, PROPORTIONAL, sigma=constant(0.3))
    assert shorter.price == pytest.approx(9.527, abs=1e-3)
    assert longer.price > shorter.price


def test_a_barrier_watches_the_whole_stock_until_the_ex_date():
    terms = {"kind": "barrier", "barrier": {"upper": 130}, "maturity": 0.5}
    ours, plain = priced(PROPORTIONAL, **terms), priced(PLAIN, strike=100 / KEPT, **terms)
    assert abs(ours.price - KEPT * plain.price) <= ours.error_estimate + plain.error_estimate
