"""Dates, curves, dividends and forwards against QuantLib, at a constant volatility."""

import datetime as dt
import math

import numpy as np
import pytest
import QuantLib as ql

import ouvol
from ouvol.market.curve import Curve
from ouvol.market.market import Market
from tests.support import METHODS, constant, request

TODAY, DAYS, SPOT, VOLATILITY = ql.Date(15, 12, 2023), ql.Actual365Fixed(), 100.0, 0.25
NAMES = ("delta", "gamma", "rho", "theta", "vega")
SIDES = {"c": ql.Option.Call, "P": ql.Option.Put}
EXPIRIES = (20, 77, 182, 300, 366, 900)  # days; 77 is the day after a 29 February
KNOTS, DISCOUNTS, FORWARDS = (30, 182, 500), (0.997, 0.975, 0.94), (100.4, 99.1, 103.0)
DIVIDENDS = ((182, 1.5), (-3, 9.0), (0, 0.5), (60, 1.0), (182, 0.25), (700, 2.0), (2000, 500.0))


def day(days):
    return (TODAY + days).ISO()


def flat(rate):
    return ql.FlatForward(TODAY, rate, DAYS)


def log_linear(discounts):
    curve = ql.DiscountCurve([TODAY + days for days in (0, *KNOTS)], [1.0, *discounts], DAYS)
    curve.enableExtrapolation()
    return curve


def curve(**columns):
    rows = zip(map(day, KNOTS), *columns.values(), strict=True)
    return [dict(zip(("maturity", *columns), row, strict=True)) for row in rows]


def yields(forwards, discounts):
    return log_linear([f * d / SPOT for f, d in zip(forwards, discounts, strict=True)])


def quantlib(side, days, rates, yields, dividends=()):
    ql.Settings.instance().evaluationDate = TODAY
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(yields),
        ql.YieldTermStructureHandle(rates),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), VOLATILITY, DAYS)
        ),
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(SIDES[side], 98.0), ql.EuropeanExercise(TODAY + days)
    )
    paid = ql.DividendVector([TODAY + d for d, _ in dividends], [a for _, a in dividends])
    option.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, paid))
    return [option.NPV(), *(getattr(option, name)() for name in NAMES)]


def priced(market, options, method=None):
    market = {"spot": SPOT, "valuation_date": day(0), **market}
    asked = request(options, market, method, sigma=constant(VOLATILITY))
    return ouvol.price({**asked, "greeks": True}).results


def figures(result):
    return [result.price, *(getattr(result.greeks, name) for name in NAMES)]


CASH = {"dividends": [{"time": day(days), "amount": amount} for days, amount in DIVIDENDS]}
BOTH = {"curve": curve(forward=FORWARDS, discount=DISCOUNTS)}
RATES = {"curve": curve(discount=DISCOUNTS)}
FLAT = [math.exp(-0.04 * days / 365) for days in KNOTS]
# The market, the option's own fields, and QuantLib's rates, yields and dividends.
CASES = {
    "dates": ({}, {}, flat(0.04), flat(0.01)),
    "valuation time": ({"valuation_time": 7.3, **CASH}, {}, flat(0.04), flat(0.01), DIVIDENDS),
    "curve": (BOTH, {}, log_linear(DISCOUNTS), yields(FORWARDS, DISCOUNTS)),
    "discounts": (RATES, {}, log_linear(DISCOUNTS), flat(0.01)),
    "forwards": ({"curve": curve(forward=FORWARDS)}, {}, flat(0.04), yields(FORWARDS, FLAT)),
    "one forward absent": (
        {"curve": curve(forward=(100.4, None, 103), discount=DISCOUNTS)},
        {},
        log_linear(DISCOUNTS),
        yields((100.4, SPOT * math.exp(-0.01 * 182 / 365) / 0.975, 103), DISCOUNTS),
    ),
    "past points": (
        {"curve": [{"maturity": day(d), "forward": 5} for d in (-9, 0)] + RATES["curve"]},
        {},
        log_linear(DISCOUNTS),
        flat(0.01),
    ),
    "dividends": (CASH, {}, flat(0.04), flat(0.01), DIVIDENDS),
    "dividends, discounts": (CASH | RATES, {}, log_linear(DISCOUNTS), flat(0.01), DIVIDENDS),
    "dividends, forwards": (CASH | BOTH, {}, log_linear(DISCOUNTS), yields(FORWARDS, DISCOUNTS)),
    "own rate": (CASH | RATES, {"rate": 0.3}, flat(0.3), flat(0.01), DIVIDENDS),
    "own rate, forwards": (
        BOTH,
        {"rate": 0.04},
        flat(0.04),
        yields(FORWARDS, FLAT),
    ),
    "own yield": (
        CASH | BOTH,
        {"dividend_yield": -0.2},
        log_linear(DISCOUNTS),
        flat(-0.2),
        DIVIDENDS,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_prices_and_greeks_agree_with_quantlibs_analytic_engine(case):
    market, own, *reference = CASES[case]
    book = [(side, days) for side in SIDES for days in EXPIRIES]
    options = [{"type": side, "strike": 98, "maturity": day(days), **own} for side, days in book]
    results = priced({"rate": 0.04, "dividend_yield": 0.01, **market}, options)
    for (side, days), result in zip(book, results, strict=True):
        assert result.type == {"c": "call", "P": "put"}[side]
        assert result.maturity == market.get("valuation_time", 0) + days / 365
        assert figures(result) == pytest.approx(quantlib(side, days, *reference), 1e-6, 1e-7)


@pytest.mark.parametrize("case", [name for name, (_, own, *_) in CASES.items() if not own])
def test_the_curve_answers_with_quantlibs_discounts_and_forwards(case):
    fields, _, rates, *rest = CASES[case]
    market = Market(spot=SPOT, rate=0.04, dividend_yield=0.01, valuation_date=day(0), **fields)
    lives = np.array(EXPIRIES) / 365
    discounts = np.array([rates.discount(TODAY + days) for days in EXPIRIES])
    parity = [
        quantlib("c", d, rates, *rest)[0] - quantlib("P", d, rates, *rest)[0] for d in EXPIRIES
    ]
    assert Curve(market).discount(lives) == pytest.approx(discounts, 1e-13)
    assert Curve(market).forward(lives) == pytest.approx(98 + parity / discounts, 1e-12)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_every_method_follows_quantlib_through_dividends_and_a_curve(method):
    [result] = priced(CASH | RATES, [(98, day(300), "p")], method)
    expected = quantlib("P", 300, log_linear(DISCOUNTS), flat(0.0), DIVIDENDS)
    assert figures(result) == pytest.approx(expected, 1e-5)


def test_options_with_many_rates_each_discount_the_dividends_as_quantlib_does():
    rates = np.random.default_rng(1).uniform(-0.4, 0.4, 40).tolist()
    book = list(zip(rates, EXPIRIES * 7, strict=False))
    results = priced(CASH, [{"strike": 98, "maturity": day(d), "rate": r} for r, d in book])
    expected = [quantlib("c", days, flat(rate), flat(0.0), DIVIDENDS)[0] for rate, days in book]
    assert [result.price for result in results] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("market", [{"rate": 0.04}, CASH | BOTH], ids=["flat", "curve"])
def test_a_forward_agrees_with_quantlibs_black_calculator(side, market):
    life = 182 / 365
    discount = 0.975 if "curve" in market else math.exp(-0.04 * life)
    payoff = ql.PlainVanillaPayoff(SIDES[side], 98.0)
    black = ql.BlackCalculator(payoff, 95.0, VOLATILITY * math.sqrt(life), discount)
    [result] = priced(market, [{"type": side, "strike": 98, "maturity": life, "forward": 95}])
    value, slopes = black.value(), (black.delta(SPOT), black.gamma(SPOT))
    expected = [value, *slopes, -life * value, black.theta(95.0, life), black.vega(life)]
    assert figures(result) == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize(
    ("now", "then", "days"),
    [
        ("2024-02-28", "2024-03-01", ql.Date(1, 3, 2024) - ql.Date(28, 2, 2024)),
        ("2099-12-31", dt.date(2100, 12, 31), ql.Date(31, 12, 2100) - ql.Date(31, 12, 2099)),
        ("2024-03-01T15:45-05:00", "2024-03-15", 14),
        ("2024-03-01T10:00-05:00", "2024-03-01 16:00", 0.25),
        ("2024-03-01T16:00:00-05:00", "2024-03-15T16:00:00-04:00", 14 - 1 / 24),
        (dt.datetime(2024, 3, 1, 23, tzinfo=dt.UTC), "2024-03-02T10:30:00+0530", 0.25),
        ("2024-03-01t00:00:00.5z", "2024-03-01T00:00:01.000Z", 0.5 / 86400),
        ("2024-03-01", dt.datetime(2024, 3, 1, 12), 0.5),
    ],
)
def test_lives_are_actual_365_as_in_quantlib(now, then, days):
    [result] = priced({"valuation_date": now}, [(98, then)])
    assert result.maturity == pytest.approx(days / 365, 1e-15)
