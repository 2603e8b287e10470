"""Digitals, forward starts and swaps: against other solvers, and against what must hold."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

import ouvol
from scripts.error_coverage import random_request
from tests.contracts.books import (
    BY_FOURIER,
    CASES,
    CUBIC,
    CURVED,
    DIGITAL,
    FORWARD_START,
    MARKET,
    SCOTT,
    TWIN,
    VARIANCE_SWAP,
    VOLATILITY_SWAP,
    answer,
    codes,
    priced,
)
from tests.market import test_quantlib as peer
from tests.support import black_scholes, constant, expression

KINKED = CASES["paper"]["model"]
CERTAIN = {**SCOTT, "k": 0, "y0": 0.5, "periods": [{"until": 0.3, "level": 1.4}, {"until": 2}]}
MODELS = {"scott": SCOTT, "twin": TWIN, "cubic": CUBIC, "kinked": KINKED, "certain": CERTAIN}
any_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
any_kind = pytest.mark.parametrize("option", BY_FOURIER, ids=lambda option: option["kind"])
FLAT = {**SCOTT, "sigma": constant(peer.VOLATILITY)}
DIVIDENDS = [{"time": 0.1, "amount": 2}, {"time": 0.8, "amount": 8}]
HOUR = 1 / 8760


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_prices(case):
    kinds = {option["kind"] for option in BY_FOURIER}
    known = [each for each in case["prices"] if each["option"]["kind"] in kinds]
    response = answer([each["option"] for each in known], case["model"], case["market"])
    assert codes(response) == []
    for each, result in zip(known, response.results, strict=True):
        scale = case["market"]["spot"] if result.kind == "forward_start" else 1
        assert result.error_estimate <= 1e-8 * scale
        assert abs(result.price - each["price"]) <= result.error_estimate + 2 * each["gap"] * scale
        assert result.fair_strike == pytest.approx(each.get("fair_strike"), abs=1e-8)


def quantlib_process(rates):
    ql.Settings.instance().evaluationDate = peer.TODAY
    volatility = ql.BlackConstantVol(peer.TODAY, ql.NullCalendar(), peer.VOLATILITY, peer.DAYS)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(peer.SPOT)),
        ql.YieldTermStructureHandle(peer.flat(0.02)),
        ql.YieldTermStructureHandle(rates),
        ql.BlackVolTermStructureHandle(volatility),
    )


def dated(**market):
    return {"spot": peer.SPOT, "valuation_date": peer.day(0), "dividend_yield": 0.02, **market}


@pytest.mark.parametrize("side", peer.SIDES)
@pytest.mark.parametrize("rate", [0.05, -0.02])
def test_quantlib_digital_with_escrowed_dividends(side, rate):
    payoff = ql.CashOrNothingPayoff(peer.SIDES[side], 98.0, 1.0)
    expected = ql.VanillaOption(payoff, ql.EuropeanExercise(peer.TODAY + 300))
    paid = ql.DividendVector([peer.TODAY + 60, peer.TODAY + 182], [1.0, 1.5])
    process = quantlib_process(peer.flat(rate))
    expected.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, paid))
    dividends = [{"time": peer.day(60), "amount": 1}, {"time": peer.day(182), "amount": 1.5}]
    option = {"kind": "digital", "type": side, "strike": 98, "maturity": peer.day(300)}
    [result] = priced([option], FLAT, dated(rate=rate, dividends=dividends), greeks=True)
    figures = [expected.NPV(), *(getattr(expected, name)() for name in peer.NAMES)]
    assert peer.figures(result) == pytest.approx(figures, rel=1e-9)


@pytest.mark.parametrize("side", peer.SIDES)
def test_quantlib_forward_start_on_a_curve(side):
    payoff = ql.PlainVanillaPayoff(peer.SIDES[side], 0.0)
    exercise = ql.EuropeanExercise(peer.TODAY + 300)
    expected = ql.ForwardVanillaOption(1.1, peer.TODAY + 77, payoff, exercise)
    process = quantlib_process(peer.log_linear(peer.DISCOUNTS))
    expected.setPricingEngine(ql.ForwardEuropeanEngine(process))
    times = {"start": peer.day(77), "maturity": peer.day(300)}
    option = {**FORWARD_START, "type": side, "strike": 1.1, **times}
    market = dated(curve=peer.curve(discount=peer.DISCOUNTS))
    [result] = priced([option], FLAT, market, greeks=True)
    assert (result.price, result.greeks.vega) == pytest.approx((expected.NPV(), expected.vega()))
    assert result.implied_volatility == pytest.approx(peer.VOLATILITY, rel=1e-12)


@pytest.mark.parametrize("correlation", [-0.9, 0.9])
def test_a_forward_start_is_a_mean_of_closed_forms_under_the_stock_s_measure(correlation):
    """For sigma = y, that measure only changes alpha, here even to below zero."""
    model = {**TWIN, "alpha": 0.2, "k": 0.3, "correlation": correlation}
    start, speed = 4, model["alpha"] - correlation * model["k"]
    mean = model["y0"] * math.exp(-speed * start)
    deviation = model["k"] * math.sqrt(-math.expm1(-2 * speed * start) / (2 * speed))
    z, market = np.linspace(-7, 7, 281), {"spot": 1}
    calls = [
        priced([{"strike": 1.1, "maturity": 2}], {**model, "y0": y}, market)[0].price
        for y in (mean + deviation * z).tolist()
    ]
    option = {**FORWARD_START, "strike": 1.1, "start": start, "maturity": start + 2}
    [result] = priced([option], model, market)
    assert result.price == pytest.approx(
        integrate.trapezoid(calls * stats.norm.pdf(z), z), abs=2e-8
    )
    assert result.error_estimate <= 1e-8


def test_a_variance_swap_with_a_cusp_against_adaptive_quadrature():
    model = {**SCOTT, "alpha": 0, "y0": 0, "sigma": expression("0.01 + 0.1 * sqrt(abs(y))")}
    # E sqrt|Y| is a constant times the root of Y's deviation.
    moment = 2 * integrate.quad(lambda z: math.sqrt(z) * stats.norm.pdf(z), 0, 12, epsabs=1e-14)[0]
    exact = 0.01 + 0.1 * moment * math.sqrt(model["k"]) * 0.9**0.25 / 1.25
    [result] = priced([VARIANCE_SWAP], model, {"spot": 1})
    assert abs(result.price - (exact - 0.04)) <= result.error_estimate <= 1e-8


@pytest.mark.parametrize(
    ("seed", "kind"),
    [(40037, "variance_swap"), (40047, "variance_swap"), (40067, "volatility_swap")],
)
def test_a_swap_at_a_tolerance_beyond_reach_is_no_worse_and_within_the_usual_error(seed, kind):
    request = random_request(seed)
    request["options"] = [{**request["options"][0], "kind": kind, "strike": 0.2}]
    usual, tightest = (
        ouvol.price({**request, "method": {"tolerance": tolerance}}).results[0]
        for tolerance in (1e-8, 1e-13)
    )
    assert abs(usual.price - tightest.price) <= usual.error_estimate <= 1e-8
    assert tightest.error_estimate <= usual.error_estimate


@any_model
def test_a_digital_is_the_slope_in_strike(model):
    strikes, step = (70, 100, 125), 0.01
    for side, sign in (("call", -1), ("put", 1)):
        terms = {"type": side, "maturity": 0.9}
        around = [{**terms, "strike": k + gap} for k in strikes for gap in (-step, step)]
        prices = [r.price for r in priced(around, model, CURVED, method={"tolerance": 1e-9})]
        digitals = priced([{**DIGITAL, **terms, "strike": k} for k in strikes], model, CURVED)
        slopes = sign * np.diff(prices)[::2] / (2 * step)
        assert [result.price for result in digitals] == pytest.approx(slopes, abs=2e-7)


@any_model
@pytest.mark.parametrize(("start", "market"), [(0, CURVED), (1e-10, MARKET)])
def test_a_forward_start_at_time_zero_is_european(model, start, market):
    options = [{**FORWARD_START, "start": start}, {"strike": 105, "maturity": 0.9}]
    starting, european = priced(options, model, market)
    assert starting.price == pytest.approx(european.price, abs=2e-6)
    assert starting.implied_volatility == pytest.approx(european.implied_volatility, abs=1e-7)


@any_model
def test_the_volatility_swap_s_strike_is_at_most_the_variance_swap_s(model):
    for maturity in (HOUR, 0.5, 10):
        swaps = [{**swap, "maturity": maturity} for swap in (VARIANCE_SWAP, VOLATILITY_SWAP)]
        variance, volatility = priced(swaps, model)
        assert variance.fair_strike == pytest.approx(variance.average_volatility)
        gap = 1 - volatility.fair_strike / variance.fair_strike
        assert abs(gap) < 1e-14 if model is CERTAIN else 0 < gap < 0.1
        [fair] = priced([{**swaps[1], "strike": volatility.fair_strike}], model)
        assert fair.price == 0


@any_kind
def test_a_book_agrees_with_its_contracts_one_by_one(option):
    lives = [0.9, 0.401, 30, 0.45, *np.linspace(1, 1.2, 30).tolist()]
    book = [{**option, "maturity": life} for life in lives]
    if "start" in option:
        book += [{**option, "start": start} for start in (0, 0.7)]
    together = priced(book)
    for place in (0, 1, 2, 3, 20, -2, -1):
        [alone], among = priced([book[place]]), together[place]
        assert abs(alone.price - among.price) <= alone.error_estimate + among.error_estimate
        assert alone.average_variance == pytest.approx(among.average_variance)


def moved(model, market, name, step):
    """The request after a step in what a Greek differentiates by."""
    if name == "rho":
        curve = [
            {**point, "discount": point["discount"] * math.exp(-step * point["maturity"])}
            for point in market.get("curve", ())
        ]
        return model, {**market, "rate": market["rate"] + step, "curve": curve}
    if name in ("delta", "theta"):
        field = "spot" if name == "delta" else "valuation_time"
        return model, {**market, field: market.get(field, 0) + step}
    field = name.removeprefix("d_")
    periods = [
        {**period, field: period[field] + step} if field in period else period
        for period in model.get("periods", ())
    ]
    return {**model, field: model[field] + step, "periods": periods}, market


@pytest.mark.parametrize("name", MODELS)
def test_greeks_against_differences(name):
    model, market = MODELS[name], {**MARKET, "dividends": DIVIDENDS}
    book = [*BY_FOURIER, {**DIGITAL, "type": "put"}, {**FORWARD_START, "type": "put"}]
    book.append({**FORWARD_START, "maturity": 0.7})
    results = priced(book, model, market, greeks=True)

    def prices(greek, step):
        changed = moved(model, market, greek, step)
        return np.array([r.price for r in priced(book, *changed)])

    def agrees(greek, slopes):
        found = [getattr(result.greeks, greek) for result in results]
        assert found == pytest.approx(slopes, rel=2e-4, abs=2e-5), greek

    centre = prices("delta", 0)
    agrees("gamma", (prices("delta", 0.2) - 2 * centre + prices("delta", -0.2)) / 0.04)
    for greek in ("delta", "rho", "theta", "d_y0", "d_alpha", "d_k", "d_mean", "d_correlation"):
        step = 0.05 if greek == "delta" else 1e-3
        if greek == "d_k" and model is CERTAIN:
            agrees(greek, (4 * prices(greek, step) - prices(greek, 2 * step) - 3 * centre) / 2e-3)
        else:
            agrees(greek, (prices(greek, step) - prices(greek, -step)) / (2 * step))


@pytest.mark.parametrize("k", [0, 1])
def test_vega_is_the_slope_in_a_polynomial_s_constant_term(k):
    def results(shift, **more):
        sigma = {"kind": "polynomial", "coefficients": [0.2 + shift, 0.1, 0.02]}
        return priced(BY_FOURIER, {**SCOTT, "k": k, "sigma": sigma}, CURVED, **more)

    below, above = ([r.price for r in results(shift)] for shift in (-1e-4, 1e-4))
    found = [result.greeks.vega for result in results(0, greeks=True)]
    assert found == pytest.approx(np.subtract(above, below) / 2e-4, rel=2e-4)


def test_a_strike_set_now_moves_with_the_spot_but_not_with_time():
    option, european = {**FORWARD_START, "start": 0}, {"strike": 105, "maturity": 0.9}
    result, fixed = priced([option, european], market=CURVED, greeks=True)
    low, high = (priced([option], market={**CURVED, "spot": s})[0].price for s in (99, 101))
    assert result.greeks.delta == pytest.approx((high - low) / 2, rel=1e-4)
    assert result.greeks.gamma == pytest.approx(high - 2 * result.price + low, rel=1e-2)
    assert (result.greeks.theta, result.greeks.rho) == pytest.approx(
        (fixed.greeks.theta, fixed.greeks.rho)
    )


def paying(time, amount=2):
    return {"spot": 100, "dividends": [{"time": time, "amount": amount}]}


@pytest.mark.parametrize(("time", "share"), [(0.1, 0.98), (0.4, 0.98), (0.91, 1)])
def test_a_cash_dividend_up_to_the_start_only_shrinks_a_forward_start(time, share):
    [plain], [result] = (priced([FORWARD_START], market=m) for m in ({"spot": 100}, paying(time)))
    assert result.price == pytest.approx(share * plain.price, abs=2e-6)


@pytest.mark.parametrize("time", [0.41, 0.9])
@pytest.mark.parametrize("amount", [1e-6, 2, 30])
def test_a_later_dividend_is_part_of_the_strike(time, amount):
    """Black-Scholes from the start on, for each value of the escrowed stock then."""
    rate, start, life, volatility = 0.05, 0.4, 0.5, peer.VOLATILITY
    escrow = amount * math.exp(-rate * (time - start))
    forward, deviation = 100 * math.exp(rate * start) - escrow, volatility * math.sqrt(start)

    def call(z):
        stock = forward * math.exp(deviation * (z - deviation / 2))
        value = black_scholes(stock, 1.05 * (stock + escrow), life, volatility, rate)
        return value * stats.norm.pdf(z)

    exact = math.exp(-rate * start) * integrate.quad(call, -9, 9, epsabs=1e-11)[0]
    [result] = priced([FORWARD_START], FLAT, {**paying(time, amount), "rate": rate})
    assert abs(result.price - exact) <= result.error_estimate <= 1e-6
    assert result.implied_volatility == pytest.approx(volatility, abs=1e-7)


def test_a_later_dividend_with_correlation_against_simulation():
    """What the dividend adds by being cash, and not a share of the stock, on the same paths."""
    random, steps, dt, amount = np.random.default_rng(1), (80, 100), 0.005, 20
    y, log_stock, marks = np.full(60_000, SCOTT["y0"]), np.zeros(60_000), []
    for count in steps:
        for _ in range(count):
            own, other = math.sqrt(dt) * random.standard_normal((2, len(y)))
            sigma, correlation = 0.2 * np.exp(y), SCOTT["correlation"]
            noise = correlation * own + math.sqrt(1 - correlation**2) * other
            log_stock += sigma * (noise - 0.5 * sigma * dt)
            y += SCOTT["k"] * own - SCOTT["alpha"] * y * dt
        marks.append(np.exp(log_stock))
    early, late = marks[0], (100 - amount) * marks[1]
    with_cash, with_share = (100 - amount) * early + amount, 100 * early
    gains = np.maximum(late - 0.85 * with_cash, 0) - np.maximum(late - 0.85 * with_share, 0)
    hedges = np.array(marks).T - 1
    gains -= hedges @ np.linalg.lstsq(hedges, gains - gains.mean())[0]
    curve = [{"maturity": 0.4, "forward": 100}, {"maturity": 0.9, "forward": 100 - amount}]
    markets = paying(0.6, amount), {"spot": 100, "curve": curve}
    [one], [other] = (priced([{**FORWARD_START, "strike": 0.85}], market=m) for m in markets)
    noise = stats.sem(gains)
    assert abs(one.price - other.price - gains.mean()) < 3 * noise < 0.25 * abs(gains.mean())


def test_at_expiry():
    options = [
        {**DIGITAL, "strike": 99},
        {**DIGITAL, "strike": 99, "type": "put"},
        {**DIGITAL, "strike": 100},
        {**DIGITAL, "strike": 100, "type": "put"},
        {**FORWARD_START, "start": 0},
        {**FORWARD_START, "start": 0, "type": "put"},
        VARIANCE_SWAP,
        VOLATILITY_SWAP,
    ]
    book = [{**option, "maturity": 0} for option in options]
    results, now = priced([*book, *BY_FOURIER], greeks=True)[: len(book)], 0.2 * math.exp(0.1)
    assert results == priced(book, greeks=True)
    expected = [1, 0, 0, 0, 0, 5, now**2 - 0.04, now - 0.2]
    assert [result.price for result in results] == pytest.approx(expected, abs=1e-14)
    assert max(result.error_estimate for result in results) < 1e-14
    assert [result.greeks.delta for result in results[:3]] == [0, 0, None]
    assert (results[-1].greeks.vega, results[-1].greeks.d_y0) == pytest.approx((1, now))


@any_model
def test_an_hour_before_expiry_all_is_nearly_black_scholes(model):
    book = [
        {**DIGITAL, "strike": 100.1},
        {**FORWARD_START, "strike": 1, "start": HOUR / 2},
        VOLATILITY_SWAP,
    ]
    book = [{**option, "maturity": HOUR} for option in book]
    response = answer(book, model)
    flat = {**FLAT, "sigma": constant(response.results[0].average_volatility)}
    assert codes(response) == []
    for result, near in zip(response.results, priced(book, flat), strict=True):
        assert result.price == pytest.approx(near.price, abs=5e-3)


@pytest.mark.parametrize(
    "model", [{**FLAT, "sigma": constant(0)}, {**SCOTT, "sigma": expression("0 * y")}]
)
def test_zero_variance(model):
    book = [{**DIGITAL, "strike": 90}, {**FORWARD_START, "strike": 0.9}, *BY_FOURIER[2:]]
    results = priced(book, model, {"spot": 100, "rate": -0.01}, greeks=True)
    discount = math.exp(0.009)
    expected = [discount, 100 - 90 * math.exp(0.005), -0.04 * discount, -0.2 * discount]
    assert [result.price for result in results] == pytest.approx(expected)
    assert max(result.error_estimate for result in results) < 1e-6
    assert results[0].greeks.delta == 0


def test_where_the_stock_may_lose_value_before_the_start_the_error_says_so():
    """Y explodes under the stock's measure, and a capped sigma shows how likely that is."""
    model = {**SCOTT, "alpha": 0.5, "correlation": 0.9}
    option = {**FORWARD_START, "start": 2, "maturity": 2.5}
    response = answer([option], model)
    assert codes(response)[:2] == ["not_a_martingale", "tolerance_not_met"]
    [result] = response.results
    [capped] = priced([option], {**model, "sigma": expression("min(0.04 * exp(2*y), 9)")})
    assert 0.1 < result.price - capped.price < result.error_estimate < 20
