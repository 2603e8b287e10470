import copy
import math

import pytest
import QuantLib as ql

import ouvol
from ouvol.contracts.greeks import GREEKS
from tests.support import EULER, FOURIER, METHODS, QMC, constant, expression, request

MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.015}
OPTIONS = [(85, 0.7, "put"), (85, 0.7), (102, 0.7), (120, 0.7, "put")]
INPUTS = {
    "delta": ("market", "spot"),
    "rho": ("market", "rate"),
    "theta": ("market", "valuation_time"),
    **{f"d_{name}": ("model", name) for name in ("y0", "alpha", "k", "mean", "correlation")},
}
SKEW = {"alpha": 2, "k": 0.8, "y0": 0.3, "mean": -0.1, "correlation": -0.6}
MODELS = {
    "scott": {**SKEW, "sigma": {"kind": "scott", "scale": 0.2}},
    "uncorrelated_kink": {**SKEW, "correlation": 0, "sigma": expression("0.1*abs(y - 0.3) + 0.03")},
    "schobel_zhu": {**SKEW, "k": 0.2, "mean": 0.2, "sigma": {"kind": "schobel_zhu"}},
    "fast": {**SKEW, "alpha": 40, "k": 2, "sigma": {"kind": "exp_shifted", "c": 0.01}},
    "no_noise": {**SKEW, "k": 0, "sigma": {"kind": "scott", "scale": 0.2}},
    "no_reversion": {**SKEW, "alpha": 0, "k": 0.3, "sigma": {"kind": "scott", "scale": 0.2}},
}


def with_greeks(asked):
    return ouvol.price({**asked, "greeks": True}).results


def prices_after(asked, part, name, change):
    asked = copy.deepcopy(asked)
    asked[part][name] = asked[part].get(name, 0) + change
    return [result.price for result in ouvol.price(asked).results]


def differences(asked, greek, step):
    """Second-order and one-sided, since alpha and k may be at zero."""
    columns = (prices_after(asked, *INPUTS[greek], n * step) for n in range(3))
    return [(4 * b - 3 * a - c) / (2 * step) for a, b, c in zip(*columns, strict=True)]


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize(
    ("strike", "days", "kind"),
    [(90, 45, "put"), (90, 900, "call"), (115, 300, "call"), (115, 3, "put")],
)
def test_quantlib_black_scholes_engine(method, strike, days, kind):
    today, basis = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, basis)) for r in (0.015, 0.03))
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.27, basis)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(process))

    model = {"sigma": constant(0.27), "correlation": -0.5}
    [ours] = with_greeks(request([(strike, days / 365, kind)], MARKET, method, **model))
    assert ours.price == pytest.approx(option.NPV(), rel=1e-12)
    for greek, value in ours.greeks:
        expected = 0 if greek.startswith("d_") else getattr(option, greek)()
        assert value == pytest.approx(
            expected, rel=2e-6 if method is EULER else 1e-10, abs=1e-12
        ), greek


@pytest.mark.parametrize("name", MODELS)
def test_fourier_greeks_match_differences_of_the_price(name):
    asked = request(OPTIONS, MARKET, FOURIER, **MODELS[name])
    ours, precise = with_greeks(asked), {**asked, "method": {**FOURIER, "tolerance": 1e-10}}
    assert [r.price for r in ours] == [r.price for r in ouvol.price(asked).results]
    assert ours[0].greeks_std_error is None
    for greek in INPUTS:
        expected = differences(precise, greek, 0.01 if greek == "delta" else 3e-4)
        assert [getattr(r.greeks, greek) for r in ours] == pytest.approx(expected, 2e-5, 2e-5), (
            greek
        )
    down, same, up = (prices_after(precise, "market", "spot", step) for step in (-0.05, 0, 0.05))
    gammas = [(a - 2 * b + c) / 0.05**2 for a, b, c in zip(down, same, up, strict=True)]
    assert [result.greeks.gamma for result in ours] == pytest.approx(gammas, rel=1e-4)


@pytest.mark.parametrize("k", [0, 0.8])
def test_vega_is_a_parallel_shift_of_sigma(k):
    def shifted(shift):
        sigma = expression("(0.2*exp(y) + shift)^2", shift=shift)
        return request(
            OPTIONS, MARKET, {**FOURIER, "tolerance": 1e-10}, **{**SKEW, "k": k}, sigma=sigma
        )

    down, up = (ouvol.price(shifted(shift)).results for shift in (-1e-4, 1e-4))
    expected = [(b.price - a.price) / 2e-4 for a, b in zip(down, up, strict=True)]
    assert [r.greeks.vega for r in with_greeks(shifted(0))] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "method",
    [{**EULER, "paths": 40_000, "dt": 0.0005}, {**QMC, "tolerance": 2e-3}],
    ids=["euler", "qmc"],
)
def test_simulated_greeks_match_fouriers_within_their_errors(method, name):
    asked = request(OPTIONS, MARKET, method, **MODELS[name])
    for ours, exact in zip(
        with_greeks(asked), with_greeks({**asked, "method": FOURIER}), strict=True
    ):
        for greek, value in exact.greeks:
            error = getattr(ours.greeks_std_error, greek)
            # Standard errors leave out the time step's bias.
            bias = (0.02 if method["kind"] == "euler" else 0.002) * abs(value) + 1e-5
            assert abs(getattr(ours.greeks, greek) - value) <= 4.5 * error + bias, greek
            assert error <= 0.02 * abs(value) + (0.001 if greek in ("delta", "gamma") else 0.15), (
                greek
            )


@pytest.mark.parametrize("rule", ["left", "right"])
def test_euler_greeks_are_the_slopes_of_its_own_price(rule):
    """Fresh noise between bumps would swamp differences this small."""
    method = {**EULER, "rule": rule, "dt": 0.03, "antithetic": True}
    asked = request(OPTIONS, MARKET, method, **{**MODELS["scott"], "correlation": 0})
    ours = with_greeks(asked)
    for greek in ("theta", "d_y0", "d_alpha", "d_k", "d_mean"):
        expected = differences(asked, greek, 1e-5)
        assert [getattr(r.greeks, greek) for r in ours] == pytest.approx(expected, 1e-4, 1e-5), (
            greek
        )


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_at_expiry_greeks_are_the_payoffs_or_null(method):
    inside, outside, on = with_greeks(request([(90, 0), (110, 0), (100, 0)], MARKET, method))
    nothing = dict.fromkeys(GREEKS, 0)
    assert dict(inside.greeks) == pytest.approx({**nothing, "delta": 1, "theta": 1.5 - 2.7})
    assert dict(outside.greeks) == nothing
    assert dict(on.greeks) == dict.fromkeys(GREEKS)


def test_a_series_carries_no_greeks_and_changes_none():
    asked = request(OPTIONS, MARKET, EULER, **MODELS["scott"])
    alone = with_greeks(asked)
    both = with_greeks({**asked, "convergence": {"dt": [0.01], "paths": [2000]}})
    assert [result.greeks for result in both] == [result.greeks for result in alone]
    assert math.isclose(both[0].convergence.by_dt[0].price, alone[0].price, rel_tol=0.02)
