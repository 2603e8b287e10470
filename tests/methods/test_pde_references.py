"""The pde method against figures that owe nothing to it."""

import json
import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import simpson

import ouvol
from tests.market.test_quantlib import (
    DAYS,
    DISCOUNTS,
    FORWARDS,
    SPOT,
    TODAY,
    VOLATILITY,
    curve,
    day,
    flat,
    log_linear,
    yields,
)
from tests.support import REFERENCE, ROOT, constant, reference_request, request, results

CASES = json.loads((ROOT / "tests/data/contracts.json").read_text())
PDE = {"kind": "pde"}
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_contracts(case):
    rows = [row for row in case["prices"] if row["option"]["kind"] in ("american", "barrier")]
    response = ouvol.price(
        request([row["option"] for row in rows], case["market"], **case["model"])
    )
    spot = case["market"]["spot"]
    assert response.method.kind == "pde"
    for row, result in zip(rows, response.results, strict=True):
        assert result.error_estimate <= 1e-5 * spot
        assert abs(result.price - row["price"]) <= result.error_estimate + 2 * row["gap"] * spot


@pytest.mark.parametrize("name", list(REFERENCE)[::2])
def test_reference_europeans(name):
    asked = reference_request(name, PDE)
    exact = ouvol.price({**asked, "method": {"kind": "fourier"}}).results
    for result, truth in zip(ouvol.price(asked).results, exact, strict=True):
        assert (
            abs(result.price - truth.price)
            <= result.error_estimate
            <= 1e-5 * asked["market"]["spot"]
        )


def black_scholes_process(rates, paid):
    ql.Settings.instance().evaluationDate = TODAY
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), VOLATILITY, DAYS)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *map(ql.YieldTermStructureHandle, (paid, rates)),
        ql.BlackVolTermStructureHandle(volatility),
    )


def quantlib_american(side, strike, days, engine):
    payoff = ql.PlainVanillaPayoff(SIDES[side], strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
    option.setPricingEngine(engine)
    return option.NPV()


def at_constant_volatility(option, days, **market):
    market = {"spot": SPOT, "valuation_date": day(0), **market}
    [result] = results([{**option, "maturity": day(days)}], market, sigma=constant(VOLATILITY))
    assert result.error_estimate <= 1e-5 * SPOT
    return result


@pytest.mark.parametrize(
    ("side", "strike", "days", "rate", "paid"),
    [
        ("put", 100, 365, 0.05, 0.0),
        ("put", 125, 365, 0.05, 0.01),
        ("put", 90, 3650, 0.08, 0.0),
        ("put", 101, 2, 0.05, 0.0),
        ("call", 90, 700, 0.02, 0.06),
        ("call", 85, 365, -0.03, 0.0),
    ],
)
def test_americans_against_quantlib(side, strike, days, rate, paid):
    option = {"kind": "american", "type": side, "strike": strike}
    result = at_constant_volatility(option, days, rate=rate, dividend_yield=paid)
    process = black_scholes_process(flat(rate), flat(paid))
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    assert (
        abs(result.price - quantlib_american(side, strike, days, engine)) <= result.error_estimate
    )
    assert result.implied_volatility == pytest.approx(VOLATILITY, abs=2e-4)


@pytest.mark.parametrize(
    ("side", "strike", "market", "curves", "dividends"),
    [
        ("put", 105, {"rate": 0.05}, (0.05, 0.0), ((60, 1.0), (240, 2.0))),
        ("call", 95, {"rate": 0.05}, (0.05, 0.0), ((60, 1.0), (330, 3.0))),
        ("call", 88, {"rate": 0.03, "dividend_yield": 0.01}, (0.03, 0.01), ((1, 4.0),)),
        # Exercise is in a band here: deep in the money it is better to wait.
        ("put", 140, {"rate": -0.02, "dividend_yield": -0.06}, (-0.02, -0.06), ()),
        ("put", 105, {"curve": curve(discount=DISCOUNTS, forward=FORWARDS)}, None, ()),
    ],
)
def test_americans_against_quantlibs_differences(side, strike, market, curves, dividends):
    paid = [{"time": day(days), "amount": amount} for days, amount in dividends]
    option = {"kind": "american", "type": side, "strike": strike}
    result = at_constant_volatility(option, 365, **market, dividends=paid)
    curves = map(flat, curves) if curves else (log_linear(DISCOUNTS), yields(FORWARDS, DISCOUNTS))
    process = black_scholes_process(*curves)
    vector = ql.DividendVector([TODAY + d for d, _ in dividends], [a for _, a in dividends])

    def theirs(steps):
        settings = ql.FdmSchemeDesc.Douglas(), False, 0.0, ql.FdBlackScholesVanillaEngine.Escrowed
        engine = ql.FdBlackScholesVanillaEngine(process, vector, steps, 1000, 0, *settings)
        return quantlib_american(side, strike, 365, engine)

    # It exercises only at its steps, which is of first order.
    assert abs(result.price - (2 * theirs(1460) - theirs(730))) <= result.error_estimate + 2e-4
    assert result.implied_volatility == pytest.approx(VOLATILITY, abs=3e-4)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize(
    "levels",
    [
        {"lower": 90},
        {"lower": 99.999},
        {"upper": 120},
        {"upper": 100.01},
        {"lower": 80, "upper": 130},
    ],
    ids=str,
)
def test_barriers_against_quantlib(side, knock, levels):
    option = {"kind": "barrier", "type": side, "strike": 102, "barrier": levels, "knock": knock}
    result = at_constant_volatility(option, 300, rate=-0.01, dividend_yield=0.03)
    process = black_scholes_process(flat(-0.01), flat(0.03))
    terms = 0.0, ql.PlainVanillaPayoff(SIDES[side], 102), ql.EuropeanExercise(TODAY + 300)
    if len(levels) == 2:
        kind = getattr(ql.DoubleBarrier, f"Knock{knock.title()}")
        theirs = ql.DoubleBarrierOption(kind, *levels.values(), *terms)
        theirs.setPricingEngine(ql.AnalyticDoubleBarrierEngine(process))
    else:
        kind = getattr(ql.Barrier, ("Down" if "lower" in levels else "Up") + knock.title())
        theirs = ql.BarrierOption(kind, *levels.values(), *terms)
        theirs.setPricingEngine(ql.AnalyticBarrierEngine(process))
    assert abs(result.price - theirs.NPV()) <= result.error_estimate + 1e-12
    assert result.implied_volatility is None


def sine_series(payoff, lower, upper, decay, stocks, start=None):
    """A driftless stock's knock-out. `decay(c)` is the mean of exp(-c x integrated variance)."""
    width, x = (
        math.log(upper / lower),
        np.linspace(math.log((start or lower) / lower), math.log(upper / lower), 4001),
    )
    waves = np.arange(1, 201)[:, None] * math.pi / width
    terms = 2 / width * simpson(payoff(lower * np.exp(x)) * np.exp(-x / 2) * np.sin(waves * x), x=x)
    here = np.log(np.asarray(stocks) / lower)
    weights = terms[:, None] * decay(0.5 * (waves**2 + 0.25))
    return np.exp(here / 2) * (weights * np.sin(waves * here)).sum(axis=0)


def test_double_barrier_against_its_sine_series():
    alpha, k, y0 = 2.0, 0.4, 0.2

    def decay(c):
        """Cameron and Martin's formula, over one year."""
        root = np.sqrt(alpha**2 + 2 * c * k * k)
        fade = np.exp(-2 * root)
        below = root + alpha + (root - alpha) * fade
        return np.sqrt(2 * root / below) * np.exp(
            (alpha - root) / 2 - c * y0**2 * (1 - fade) / below
        )

    [exact] = sine_series(lambda s: s - 95, 80, 125, decay, [100], start=95)
    option = {
        "kind": "barrier",
        "strike": 95,
        "maturity": 1,
        "barrier": {"lower": 80, "upper": 125},
    }
    model = {"alpha": alpha, "k": k, "y0": y0, "sigma": {"kind": "schobel_zhu"}}
    for tolerance in (1e-3, 1e-4):
        [result] = results([option], {"spot": 100}, {**PDE, "tolerance": tolerance}, **model)
        assert abs(result.price - exact) <= result.error_estimate <= tolerance


@pytest.mark.parametrize("ex_date", [1 / 365, 0.2, 0.5])
@pytest.mark.parametrize(("side", "sign"), [("call", 1), ("put", -1)])
def test_barriers_watch_the_stock_with_its_escrow(side, sign, ex_date):
    """With no rates, the barriers on the stock less its escrow step up on the ex-date."""
    amount, lower, upper, life = 3.0, 94.0, 125.0, 0.5

    def after(time):
        return lambda c: np.exp(-c * VOLATILITY**2 * time)

    def later(stocks):
        if ex_date == life:
            return np.maximum(sign * (stocks - 105), 0)
        payoff = lambda s: np.maximum(sign * (s - 105), 0)  # noqa: E731
        return sine_series(payoff, lower, upper, after(life - ex_date), stocks)

    walls = lower - amount, upper - amount
    [exact] = sine_series(later, *walls, after(ex_date), [SPOT - amount], start=lower)
    option = {"kind": "barrier", "type": side, "strike": 105, "maturity": life}
    market = {"spot": SPOT, "dividends": [{"time": ex_date, "amount": amount}]}
    options = [{**option, "barrier": {"lower": lower, "upper": upper}}]
    [result] = results(options, market, {**PDE, "tolerance": 1e-4}, sigma=constant(VOLATILITY))
    assert abs(result.price - exact) <= result.error_estimate + 1e-6 <= 1.01e-4


def test_a_barrier_under_a_growing_escrow_against_simulation():
    rate, amount, ex_date, lower, steps, paths = 0.3, 30.0, 0.9, 88.0, 40, 100_000
    times = np.linspace(0, ex_date, steps + 1)
    escrow, variance = amount * np.exp(-rate * (ex_date - times)), VOLATILITY**2 * times[1]
    random, alive = np.random.default_rng(1), np.ones(paths)
    logs, walls = np.full(paths, math.log(SPOT - escrow[0])), np.log(lower - escrow)
    for step in range(steps):
        before = np.maximum(logs - walls[step], 0)
        logs += random.normal(rate * times[1] - variance / 2, math.sqrt(variance), paths)
        alive *= -np.expm1(-2 * before * np.maximum(logs - walls[step + 1], 0) / variance)
    payoffs = math.exp(-rate * ex_date) * alive * np.maximum(np.exp(logs) - 95, 0)
    noise = payoffs.std() / math.sqrt(paths)
    option = {"kind": "barrier", "strike": 95, "maturity": ex_date, "barrier": {"lower": lower}}
    market = {"spot": SPOT, "rate": rate, "dividends": [{"time": ex_date, "amount": amount}]}
    [result] = results([option], market, sigma=constant(VOLATILITY))
    assert abs(result.price - payoffs.mean()) <= 3 * noise <= 0.02 * result.price
