"""The pde method when the stock can jump, against figures that owe nothing to it."""

import json
import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm, poisson

import ouvol
from ouvol.market.carry import Carry
from ouvol.methods.pde.plan import early_exercise_premiums
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from tests.support import ROOT

CASES = json.loads((ROOT / "tests/data/jumps.json").read_text())
MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.01}
GREEKS = ("delta", "gamma", "theta", "vega", "rho")


def merton_model(volatility, intensity, mean, deviation):
    return {
        "alpha": 0,
        "k": 0,
        "y0": 0,
        "sigma": {"kind": "constant", "volatility": volatility},
        "jumps": [{"intensity": intensity, "mean": mean, "deviation": deviation}],
    }


def priced(model, options, market=MARKET, kind="pde", **more):
    asked = {"market": market, "model": model, "options": options, "method": {"kind": kind}}
    return ouvol.price({**asked, **more}).results


def merton_put(strike, life, volatility, intensity, mean, deviation):
    n, growth = np.arange(1000), mean + deviation**2 / 2
    logs = math.log(100) + (0.04 - intensity * math.expm1(growth)) * life + n * growth
    spread = np.sqrt(volatility**2 * life + n * deviation**2) + 1e-100
    d = (math.log(strike) - logs) / spread + spread / 2
    puts = strike * norm.cdf(d) - np.exp(logs) * norm.cdf(d - spread)
    return math.exp(-0.05 * life) * (poisson.pmf(n, intensity * life) * puts).sum()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
@pytest.mark.parametrize("kind", ["european", "american", "barrier"])
def test_references(case, kind):
    rows = [row for row in case["prices"] if row["option"].get("kind", "european") == kind]
    results = priced(case["model"], [row["option"] for row in rows], case["market"])
    assert rows
    for row, result in zip(rows, results, strict=True):
        assert result.error_estimate <= 1e-3
        assert abs(result.price - row["price"]) <= result.error_estimate + 200 * row["gap"]


@pytest.mark.parametrize(
    ("life", "terms"),
    [
        pytest.param(1, (0.2, 0.5, -0.1, 0.15), id="usual"),
        pytest.param(1, (0.2, 0, -0.1, 0.15), id="zero intensity"),
        pytest.param(1, (0.2, 1, -0.1, 0), id="zero deviation"),
        pytest.param(1, (0, 1, -0.1, 0.15), id="zero sigma"),
        pytest.param(1, (0.2, 0.1, -12, 0.5), id="nearly wiped out"),
        pytest.param(1 / 8760, (0.2, 5, -0.1, 0.15), id="an hour"),
        pytest.param(1, (0.1, 300, 0.004, 0.004), id="frequent"),
    ],
)
def test_mertons_formula(life, terms):
    options = [{"type": "put", "strike": strike, "maturity": life} for strike in (80, 100, 115)]
    for option, result in zip(options, priced(merton_model(*terms), options), strict=True):
        assert result.error_estimate <= 1e-3
        truth = merton_put(option["strike"], life, *terms)
        assert abs(result.price - truth) <= result.error_estimate + 1e-10


@pytest.mark.parametrize("volatility", [0, 0.01])
def test_a_jump_crosses_a_barrier_that_diffusion_cannot_reach(volatility):
    """The first jump touches it, so the time of the touch is exponential."""
    touch = {"kind": "touch", "maturity": 1, "barrier": {"lower": 60}, "pays": "at_touch"}
    [result] = priced(merton_model(volatility, 0.2, -2, 0.1), [touch])
    assert abs(result.price - 0.2 / 0.25 * -math.expm1(-0.25)) <= result.error_estimate <= 1e-4


def test_jumps_of_every_size_at_once_as_in_a_fit():
    """Wide ones act on a subset of the nodes, and frequent ones start time with two levels."""
    sizes = (0.08, -0.1, 0.11), (0.04, -0.4, 0.005), (30, 0.003, 0.0035), (0.01, -0.9, 0.35)
    jumps = [dict(zip(("intensity", "mean", "deviation"), row, strict=True)) for row in sizes]
    periods = [{"until": 0.3, "intensities": [0.2, 0, 90, 0]}, {"until": 1, "level": 0.3}]
    model = {**CASES[1]["model"], "jumps": jumps, "periods": periods}
    options = [{"strike": strike, "maturity": 1} for strike in (60, 100, 130)]
    found, truths = (priced(model, options, kind=kind) for kind in ("pde", "fourier"))
    for result, truth in zip(found, truths, strict=True):
        assert abs(result.price - truth.price) <= result.error_estimate <= 1e-3


def test_greeks_are_those_of_fourier():
    case, options = CASES[1], [{"type": "put", "strike": 95, "maturity": 0.5}]
    [found], [truth] = (
        priced(case["model"], options, case["market"], kind, greeks=True)
        for kind in ("pde", "fourier")
    )
    for name in GREEKS:
        assert getattr(found.greeks, name) == pytest.approx(getattr(truth.greeks, name), rel=2e-3)


@pytest.mark.slow
def test_quantlibs_bates_engine():
    """Schobel-Zhu with a mean of zero is Heston's model."""
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    rate, paid = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, count)) for r in (0.05, 0.01)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.BatesProcess(rate, paid, spot, 0.04, 4, 0.04, 0.8, -0.7, 0.3, -0.15, 0.12)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 100)
    model = ql.BatesModel(process)

    def value(exercise, engine):
        option = ql.VanillaOption(payoff, exercise)
        option.setPricingEngine(engine)
        return option.NPV()

    # Its grid converges slowly, from below, so its European serves as a control variate.
    grid, european = ql.FdBatesVanillaEngine(model, 200, 150, 60), ql.EuropeanExercise(today + 365)
    premium = value(ql.AmericanExercise(today, today + 365), grid) - value(european, grid)
    truth = value(european, ql.BatesEngine(model)) + premium
    american = {"kind": "american", "type": "put", "strike": 100, "maturity": 1}
    [result] = priced(CASES[0]["model"], [american])
    assert result.price == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("jump", [(1e6, 0, 1e-4), (1, 5, 5)], ids=["too many", "too far up"])
def test_jumps_that_no_grid_could_follow_are_refused_by_name(jump):
    american = {"kind": "american", "type": "put", "strike": 100, "maturity": 1}
    with pytest.raises(ouvol.OuvolError, match=r"model\.jumps"):
        priced(merton_model(0.2, *jump), [american])


def test_the_escrow_does_not_jump():
    """A wipe-out leaves the escrow, which is above the barrier until the dividend is paid."""
    touch = {"kind": "touch", "maturity": 1, "barrier": {"lower": 5}, "pays": "at_touch"}
    market = {"spot": 100, "rate": 0.05, "dividends": [{"time": 0.5, "amount": 10}]}
    late = 0.2 / 0.25 * (math.exp(-0.125) - math.exp(-0.25))
    early = {
        "escrowed": -math.expm1(-0.1) * math.exp(-0.025),
        "proportional": 0.2 / 0.25 * -math.expm1(-0.125),
    }
    for name, value in early.items():
        model = merton_model(0.2, 0.2, -6, 0.1)
        [result] = priced(model, [touch], {**market, "dividend_model": name})
        assert abs(result.price - value - late) <= result.error_estimate <= 1e-4


def test_premiums_for_early_exercise():
    case = CASES[0]
    prices = {
        row["option"].get("kind", "european"): row["price"]
        for row in case["prices"]
        if row["option"].get("kind") in (None, "american")
        and (row["option"]["strike"], row["option"]["maturity"]) == (100, 1)
    }
    put = prices["european"] - 100 * (math.exp(-0.01) - math.exp(-0.05))
    carry = Carry(100.0, np.array([0.0, 1.0]), np.full(2, 0.05), np.full(2, 0.04), np.zeros(2))
    dynamics, terms = Dynamics.of(Model(**case["model"])), np.array([[100.0], [-1.0]])
    found = early_exercise_premiums(dynamics, [carry], *terms, 1e-3, Job(Threads(1)), 1e10)
    assert abs(found.values[0] - (prices["american"] - put)) <= found.errors[0] + 3e-4 <= 2e-3
