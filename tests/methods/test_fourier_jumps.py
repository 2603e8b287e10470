"""Jumps in `fourier`, against a separate solver, Merton's formula, QuantLib and differences."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr
from scipy.stats import poisson

import ouvol
from tests.support import constant

CASES = json.loads((Path(__file__).parents[1] / "data" / "jumps.json").read_text())
MARKET = {"spot": 100, "rate": 0.0}
HOUR = 1 / 8760
SKEWED = {"alpha": 3, "k": 0.9, "y0": 0.1, "correlation": -0.7}
SCOTT = {**SKEWED, "sigma": {"kind": "scott", "scale": 0.2}}
CONTRACTS = [
    {"strike": 90, "maturity": 0.5, "type": "put"},
    {"strike": 108, "maturity": 0.5},
    {"kind": "digital", "strike": 95, "maturity": 0.5},
    {"kind": "digital", "strike": 104, "maturity": 0.5, "type": "put"},
    {"kind": "forward_start", "strike": 0.95, "start": 0.2, "maturity": 0.5},
    {"kind": "variance_swap", "strike": 0.2, "maturity": 0.5},
    {"kind": "volatility_swap", "strike": 0.2, "maturity": 0.5},
]


def jump(intensity, mean, deviation):
    return {"intensity": intensity, "mean": mean, "deviation": deviation}


TWO = [jump(0.4, -0.25, 0.15), jump(3, 0.02, 0.04)]


def answer(options, model, market=MARKET, **more):
    asked = {"market": market, "model": model, "options": options, "method": {"kind": "fourier"}}
    return ouvol.price(asked | more)


def prices(*arguments):
    return np.array([result.price for result in answer(*arguments).results])


def flat(volatility, jumps):
    return {**SKEWED, "sigma": constant(volatility), "jumps": jumps}


def all_but_flat(volatility, jumps):
    """Its volatility counts as random, so it is priced by the transform."""
    sigma = {"kind": "schobel_zhu"}
    return {"alpha": 0, "k": 1e-9, "y0": volatility, "sigma": sigma, "jumps": jumps}


def mixture(jumps, life):
    """Probability, and the jumps' mean and variance in the log stock, for each set of counts."""
    probability, mean, variance = np.ones(1), np.zeros(1), np.zeros(1)
    for each in jumps:
        count, square = each["intensity"] * life, each["deviation"] ** 2
        n = np.arange(int(count + 10 * count**0.5 + 20))
        weights, drift = poisson.pmf(n, count), count * math.expm1(each["mean"] + square / 2)
        probability = np.outer(probability, weights / weights.sum()).ravel()
        mean = np.add.outer(mean, n * each["mean"] - drift).ravel()
        variance = np.add.outer(variance, n * square).ravel()
        kept = probability > 1e-17
        probability, mean, variance = probability[kept], mean[kept], variance[kept]
    return probability, mean, variance


def merton(strike, life, volatility, jumps):
    """A put and a digital put on a forward of 1."""
    probability, mean, variance = mixture(jumps, life)
    mean, variance = mean - volatility**2 * life / 2, variance + volatility**2 * life
    deviation = np.sqrt(variance) + 1e-30
    below = (np.log(strike)[..., None] - mean) / deviation
    digital = ndtr(below) @ probability
    stock = (np.exp(mean + variance / 2) * ndtr(below - deviation)) @ probability
    return strike * digital - stock, digital


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_prices(case):
    rows = [
        row for row in case["prices"] if row["option"].get("kind") not in ("american", "barrier")
    ]
    found = answer([row["option"] for row in rows], case["model"], case["market"])
    assert {warning.code for warning in found.warnings} <= {"implied_volatility_undetermined"}
    for row, result in zip(rows, found.results, strict=True):
        scale = 100 if result.kind in ("european", "forward_start") else 1
        assert result.error_estimate <= 1e-8 * scale
        assert abs(result.price - row["price"]) <= result.error_estimate + 3 * scale * row["gap"]
        assert result.fair_strike == pytest.approx(row.get("fair_strike"), abs=1e-8)


EDGES = {
    "usual": (0.2, 1, TWO),
    "an hour": (0.2, HOUR, TWO),
    "one size": (0.1, 0.1, [jump(2, -0.2, 0)]),
    "one size, an hour": (0.2, HOUR, [jump(2, -0.2, 0)]),
    "a lattice": (0.01, 1, [jump(100, -0.05, 0)]),
    "wiped out": (0.2, 2, [jump(0.1, -12, 0.5)]),
    "a million": (0.05, 0.1, [jump(1e6, -1e-4, 3e-4)]),
    "a rare rise": (0.2, 1, [jump(1e-5, 2, 1)]),
    "no volatility": (0, 1, TWO),
    "no volatility, one size": (0, 1, [jump(1, -0.1, 0), jump(2, 0.07, 0)]),
    "no volatility, many": (0, 1, [jump(900, 0.002, 0.004), jump(30, -0.03, 0.02)]),
}


@pytest.mark.parametrize(
    ("edge", "model"),
    [(e, m) for e, m in itertools.product(EDGES, [flat, all_but_flat]) if EDGES[e][0] or m is flat],
)
def test_mertons_formula(edge, model):
    volatility, life, jumps = EDGES[edge]
    strikes = np.array([0.3, 0.8, 0.997, 1, 1.002, 1.25])
    puts, digitals = merton(strikes, life, volatility, jumps)
    terms = [{"strike": strike, "maturity": life, "type": "put"} for strike in strikes.tolist()]
    later = [
        {**each, "kind": "forward_start", "start": 0.5, "maturity": 0.5 + life} for each in terms
    ]
    options = terms + [{**each, "kind": "digital"} for each in terms] + later
    results = answer(options, model(volatility, jumps), {"spot": 1, "rate": 0}).results
    for result, truth in zip(results, [*puts, *digitals, *puts], strict=True):
        assert abs(result.price - truth) <= result.error_estimate + 1e-10
        assert result.error_estimate <= 1e-8


def test_many_kinds_of_jump_and_no_volatility_are_one_kind_with_their_intensities_added():
    several, one = flat(0, [jump(40, -0.01, 0.02)] * 5), flat(0, [jump(200, -0.01, 0.02)])
    pairs = (answer(CONTRACTS, model, greeks=True).results for model in (several, one))
    for result, truth in zip(*pairs, strict=True):
        assert result.price == pytest.approx(truth.price, abs=1e-9)
        assert result.error_estimate < 1e-8
        assert result.greeks.gamma == pytest.approx(truth.greeks.gamma, abs=1e-9)
        assert result.greeks.theta == pytest.approx(truth.greeks.theta, abs=1e-7)


def test_quantlibs_bates_engine():
    today = ql.Settings.instance().evaluationDate
    rate, carry = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed()))
        for each in (0.03, 0.01)
    )
    heston = 0.25**2, 2 * 1.5, 0.3**2 / (2 * 1.5), 2 * 0.3, -0.6
    process = ql.BatesProcess(
        rate, carry, ql.QuoteHandle(ql.SimpleQuote(100)), *heston, 0.8, -0.1, 0.2
    )
    engine = ql.BatesEngine(ql.BatesModel(process), 1e-12, 100_000)
    model = {"alpha": 1.5, "k": 0.3, "y0": 0.25, "correlation": -0.6}
    model |= {"sigma": {"kind": "schobel_zhu"}, "jumps": [jump(0.8, -0.1, 0.2)]}
    for strike, days in itertools.product((70, 100, 125), (30, 730)):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        market = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
        [price] = prices([{"strike": strike, "maturity": days / 365}], model, market)
        assert price == pytest.approx(option.NPV(), abs=1e-6)


@pytest.mark.parametrize("model", [SCOTT, flat(0.2, [])], ids=["random", "flat"])
def test_jumps_that_cannot_come_or_move_change_nothing(model):
    idle = {**model, "jumps": [jump(0, -0.3, 0.1), jump(5, 0, 0)]}
    assert answer(CONTRACTS, idle, greeks=True) == answer(CONTRACTS, model, greeks=True)


@pytest.mark.parametrize("model", [flat, all_but_flat])
def test_swaps_count_each_square(model):
    volatility, life, n = 0.15, 0.5, np.arange(60)
    variance, root = answer(CONTRACTS[-2:], model(volatility, [jump(3, -0.1, 0)])).results
    assert variance.fair_strike**2 == pytest.approx(volatility**2 + 3 * 0.1**2, abs=1e-12)
    assert variance.average_volatility == pytest.approx(volatility)
    truth = poisson.pmf(n, 3 * life) @ np.sqrt(volatility**2 + n * 0.1**2 / life)
    assert abs(root.fair_strike - truth) <= root.error_estimate <= 1e-8
    tightest = {"kind": "fourier", "tolerance": 1e-12}
    [root] = answer(CONTRACTS[-1:], model(volatility, [jump(3, -0.1, 0)]), method=tightest).results
    assert abs(root.fair_strike - truth) <= root.error_estimate <= 1e-9


@pytest.mark.parametrize("model", [flat(0.2, TWO), all_but_flat(0.2, TWO)], ids=["flat", "random"])
def test_jumps_before_the_start_move_a_strike_that_holds_dividends(model):
    probability, mean, variance = mixture(TWO, 0.2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    logs = (mean - 0.02 * 0.2)[:, None] + np.sqrt(variance + 0.04 * 0.2)[:, None] * nodes
    stock = 90 * np.exp(logs)  # less its escrow
    puts = stock * merton(0.95 * (stock + 10) / stock, 0.3, 0.2, TWO)[0]
    market = {**MARKET, "dividends": [{"time": 0.4, "amount": 10}]}
    [result] = answer([{**CONTRACTS[4], "type": "put"}], model, market).results
    truth = probability @ puts @ weights / weights.sum()
    assert abs(result.price - truth) <= result.error_estimate <= 1e-6


def test_that_strike_is_refused_if_there_is_no_volatility():
    market = {**MARKET, "dividends": [{"time": 0.4, "amount": 10}]}
    with pytest.raises(ouvol.OuvolError, match=r"market\.dividend_model"):
        answer([CONTRACTS[4]], flat(0, TWO), market)


PERIODS = [{"until": 0.1, "intensities": [2, 1]}, {"until": 0.3}, {"until": 1, "level": 1.2}]
MOVING = {
    "random": {**SCOTT, "jumps": TWO, "periods": PERIODS},
    "no noise": {**SCOTT, "k": 0, "jumps": TWO, "periods": PERIODS},
    "faint": {**SCOTT, "k": 0, "sigma": {"kind": "scott", "scale": 1e-3}, "jumps": TWO},
}


@pytest.mark.parametrize(
    ("name", "cash"), [*((name, 0) for name in MOVING), ("random", 3), ("no noise", 3)]
)
def test_greeks_agree_with_differences(name, cash):
    dividends = [{"time": 0.4, "amount": cash}] if cash else None
    model, market = MOVING[name], {"spot": 100, "rate": 0.03, "dividends": dividends}
    results = answer(CONTRACTS, model, market, greeks=True).results
    middle = np.array([result.price for result in results])

    def check(greek, slopes, tolerance=2e-4):
        found = [getattr(result.greeks, greek) for result in results]
        assert found == pytest.approx(slopes, rel=tolerance, abs=2e-6), greek

    below, above = (prices(CONTRACTS, model, {**market, "spot": s}) for s in (99.95, 100.05))
    check("delta", (above - below) / 0.1)
    check("gamma", (above - 2 * middle + below) / 0.05**2, 2e-3)
    times = (prices(CONTRACTS, model, {**market, "valuation_time": t}) for t in (1e-3, 2e-3))
    check("theta", (4 * next(times) - next(times) - 3 * middle) / 2e-3, 1e-3)
    below, above = (prices(CONTRACTS, {**model, "y0": y0}, market) for y0 in (0.099, 0.101))
    check("d_y0", (above - below) / 2e-3)
    if name != "faint":
        once, twice = (
            prices(CONTRACTS, {**model, "k": model["k"] + h}, market) for h in (5e-3, 1e-2)
        )
        check("d_k", (4 * once - twice - 3 * middle) / 1e-2, 2e-3)
