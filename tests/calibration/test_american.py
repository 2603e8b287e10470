"""An American chain from a known model, with a rate of 5% and two dividends."""

import functools
import math

import numpy as np
import pytest

import ouvol
from tests.support import ROOT, black_scholes, constant

DIVIDENDS = [{"time": 0.2, "amount": 1.2}, {"time": 0.7, "amount": 1.2}]
MARKET = {"spot": 100, "rate": 0.05, "dividends": DIVIDENDS, "dividend_model": "proportional"}
PROCESS = {"alpha": 3, "k": 1.6, "y0": 0, "correlation": -0.7}
MODELS = {
    "flat": {**PROCESS, "sigma": constant(0.25)},
    "skewed": {
        **PROCESS,
        "sigma": {"kind": "polynomial", "coefficients": [0.22, 0.12, 0.02, 0.004]},
    },
}


@functools.cache
def chain(name, **market):
    """American quotes, and the Europeans' results."""
    options = [
        {
            "type": kind,
            "strike": round(100 * math.exp(0.25 * math.sqrt(life) * z), 1),
            "maturity": life,
        }
        for life in (0.08, 0.25, 0.5, 1)
        for z in np.linspace(-2, 1.5, 8)
        for kind in ("call", "put")
    ]
    americans = [{**option, "kind": "american"} for option in options]
    asked = {"market": market or MARKET, "model": MODELS[name], "method": {"tolerance": 2e-3}}
    prices, truth = (
        ouvol.price({**asked, "options": each}).results for each in (americans, options)
    )
    quotes = [
        {**option, "bid": max(round(r.price - 0.01, 2), 0), "ask": round(r.price + 0.01, 2)}
        for option, r in zip(americans, prices, strict=True)
    ]
    return quotes, truth


def worst_miss(fitted, truth):
    """Of the European volatilities under the answer's market and model, away from the wings."""
    core = [r for r in truth if r.price > 0.15 and (r.strike > 100) == (r.type == "call")]
    options = [{"type": r.type, "strike": r.strike, "maturity": r.maturity} for r in core]
    ours = ouvol.price({"market": fitted.market, "model": fitted.model, "options": options}).results
    return max(
        abs(a.implied_volatility - b.implied_volatility) for a, b in zip(ours, core, strict=True)
    )


def fit(quotes, market=MARKET, **more):
    return ouvol.calibrate({"market": market, "quotes": quotes, "term_structure": "full", **more})


def on_the_rate(fitted):
    [message] = [w.message for w in fitted.warnings if w.message.startswith("market.rate")]
    return message


def test_early_exercise_is_taken_out_at_a_constant_volatility():
    quotes, truth = chain("flat")
    fitted = fit(quotes, sigma={"kind": "constant"}, term_structure="none")
    assert fitted.model.sigma.volatility == pytest.approx(0.25, abs=2e-4)
    assert "forward_from_parity" not in {warning.code for warning in fitted.warnings}
    for row, quote in zip(fitted.quotes, quotes, strict=True):
        assert quote["bid"] - 0.01 <= row.model_price <= quote["ask"] + 0.01
    as_european = fit([{**q, "kind": "european"} for q in quotes], forwards="given")
    assert worst_miss(as_european, truth) > 0.003


@pytest.mark.slow
@pytest.mark.parametrize(
    "market", [MARKET, {**MARKET, "spot": 101}, {**MARKET, "dividend_yield": 0.02}], ids=range(3)
)
def test_the_european_volatilities_of_a_skewed_model_are_recovered(market):
    quotes, truth = chain("skewed")
    fitted = fit(quotes, market)
    assert worst_miss(fitted, truth) < 0.0015
    escrow = sum(each["amount"] * math.exp(-0.05 * each["time"]) for each in DIVIDENDS)
    assert fitted.expiries[-1].forward == pytest.approx((100 - escrow) * math.exp(0.05), abs=0.1)


@pytest.mark.slow
def test_parity_suggests_the_dividends_that_are_not_given():
    quotes, truth = chain("skewed")
    fitted = fit(quotes, {"spot": 100, "rate": 0.05})
    assert worst_miss(fitted, truth) < 0.003
    assert [each.time for each in fitted.market.dividends] == pytest.approx([0.2, 0.7], abs=0.06)
    assert [each.amount for each in fitted.market.dividends] == pytest.approx([1.2] * 2, abs=0.2)
    assert any(warning.message.startswith("market.dividends") for warning in fitted.warnings)


def test_an_even_yield_is_not_taken_for_cash_dividends():
    market = {"spot": 100, "rate": 0.02, "dividend_yield": 0.06}
    fitted = fit(
        chain("flat", **market)[0], {"spot": 100, "rate": 0.02}, sigma={"kind": "constant"}
    )
    assert not fitted.market.dividends
    assert fitted.expiries[-1].forward == pytest.approx(100 * math.exp(-0.04), abs=0.05)


def test_with_no_rate_parity_suggests_one():
    fitted = fit(
        chain("flat")[0], {"spot": 100, "dividends": DIVIDENDS}, sigma={"kind": "constant"}
    )
    assert fitted.market.rate == pytest.approx(0.05, abs=0.01)
    assert "standard error" in on_the_rate(fitted)
    assert fitted.market.dividend_model == "proportional"


def test_quotes_too_short_to_tell_a_rate_keep_zero_and_say_so():
    fitted = ouvol.calibrate(
        ouvol.read_chain(ROOT / "tests/data/fits/american_rate_zero.csv").request
    )
    assert fitted.market.rate == 0
    assert "0 was kept" in on_the_rate(fitted)


@pytest.mark.parametrize(
    "dividend_model", ["proportional", pytest.param("escrowed", marks=pytest.mark.slow)]
)
def test_an_americans_model_price_is_its_price_under_the_answer(dividend_model):
    quotes, _ = chain("skewed")
    fitted = fit(quotes, {**MARKET, "dividend_model": dividend_model})
    assert fitted.market.dividend_model == dividend_model
    options = [{key: q[key] for key in ("kind", "type", "strike", "maturity")} for q in quotes]
    answer = ouvol.price({"market": fitted.market, "model": fitted.model, "options": options})
    prices = [result.price for result in answer.results]
    assert [row.model_price for row in fitted.quotes] == pytest.approx(prices, abs=3e-5 * 100)


def test_an_americans_implied_volatility_is_that_of_its_own_price():
    quotes = [
        {"kind": "American", "type": "put", "strike": k, "maturity": 1, "implied_volatility": 0.25}
        for k in (90, 100)
    ]
    fitted = fit(
        quotes, {"spot": 100, "rate": 0.05}, sigma={"kind": "constant"}, term_structure="none"
    )
    assert fitted.model.sigma.volatility == pytest.approx(0.25, abs=2e-4)
    assert fitted.quotes[1].model_price > black_scholes(100, 100, 1, 0.25, 0.05, sign=-1) + 0.4
