"""Americans, barriers and touches where grids are hardest to trust, against exact figures."""

import math

import pytest

import ouvol
from scripts import pde_coverage, pde_truths
from tests.support import constant, request

MARKET = {"spot": 100, "rate": 0.05}
PUT = {"kind": "american", "type": "put", "strike": 100, "maturity": 1}
CALL = {"kind": "barrier", "type": "call", "strike": 100, "maturity": 1, "knock": "out"}


def priced(option, market=MARKET, volatility=0.2, greeks=False, **model):
    asked = request([option], market, **(model or {"sigma": constant(volatility)}))
    response = ouvol.price({**asked, "greeks": greeks})
    assert "tolerance_not_met" not in [warning.code for warning in response.warnings]
    return response.results[0]


def schobel_zhu(alpha, k, y0, correlation):
    sigma = {"kind": "schobel_zhu"}
    return {"alpha": alpha, "k": k, "y0": y0, "mean": 0, "correlation": correlation, "sigma": sigma}


def test_americans_where_sigma_crosses_zero():
    """The figures are from separate finite differences, and are good to 1e-4."""
    deep = priced({**PUT, "strike": 115, "maturity": 2}, **schobel_zhu(1.5, 0.3, 0.25, -0.8))
    assert abs(deep.price - 15.6715) <= deep.error_estimate + 1e-4
    market = {"spot": 90, "rate": 0.2, "dividend_yield": 0.05}
    carried = priced(PUT, market, **schobel_zhu(0.8375, 0.375, 0.707, 0.9))
    assert abs(carried.price - 20.3395) <= carried.error_estimate + 1e-4


def test_exercise_is_stable_when_steps_span_many_reversions():
    """Y then averages out, and the volatility is all but constant."""
    model = {**schobel_zhu(400, 6, 0.2, -0.85), "mean": 0.2}
    option = {**PUT, "strike": 120, "maturity": 10}
    result = priced(option, **model)
    averaged = pde_truths.american(MARKET, result.average_volatility, option)
    assert result.price == pytest.approx(averaged, rel=0.02)


def test_a_put_at_a_very_low_volatility_is_perpetual():
    result = priced(PUT, volatility=0.001, greeks=True)
    assert result.price == pytest.approx(0.00036788, rel=1e-3)
    assert (result.greeks.gamma, result.greeks.vega) == pytest.approx((368, 0.736), rel=0.01)


@pytest.mark.parametrize(("side", "rate", "paid"), [("put", 0.45, 0.05), ("call", 0.05, 0.45)])
@pytest.mark.parametrize("volatility", [0.01, 0.04, 0.18, 0.2])
def test_implied_volatility_under_high_carry(side, rate, paid, volatility):
    option = {**PUT, "type": side, "strike": 35, "maturity": 2}
    result = priced(option, {"spot": 35, "rate": rate, "dividend_yield": paid}, volatility)
    assert result.implied_volatility == pytest.approx(volatility, rel=2e-3)


def test_greeks_beside_the_exercise_boundary():
    greeks = priced(PUT, {**MARKET, "spot": 81}, greeks=True).greeks
    exact = 0.575, -0.0211, -0.729
    assert (greeks.vega, greeks.theta, greeks.rho) == pytest.approx(exact, rel=0.02)


def test_a_barrier_that_the_forward_just_misses():
    result = priced({**CALL, "barrier": {"upper": 105.2}}, volatility=0.0003)
    assert abs(result.price - 4.82495569) <= result.error_estimate


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("levels", [{"lower": 90}, {"upper": 115}], ids=str)
@pytest.mark.parametrize("strike", [100, 120])
def test_rebates(knock, levels, strike):
    option = {**CALL, "strike": strike, "barrier": levels, "knock": knock, "rebate": 4}
    result = priced(option)
    assert abs(result.price - pde_truths.barrier(MARKET, 0.2, option)) <= result.error_estimate


def test_a_rebate_against_quantlibs_own():
    result = priced({**CALL, "barrier": {"lower": 90}, "rebate": 0.4})
    assert abs(result.price - 8.882167) <= result.error_estimate


@pytest.mark.parametrize("pays", ["at_touch", "at_maturity", "if_untouched"])
@pytest.mark.parametrize(
    ("levels", "volatility"),
    [({"lower": 90}, 0.2), ({"upper": 100.5}, 0.2), ({"upper": 103}, 0.001), ({"lower": 9}, 0.1)],
    ids=str,
)
def test_touches(pays, levels, volatility):
    option = {"kind": "touch", "maturity": 1, "barrier": levels, "pays": pays}
    result = priced(option, volatility=volatility, greeks=True)

    def exact(**changes):
        return pde_truths.touch({**MARKET, **changes}, volatility, option)

    assert abs(result.price - exact()) <= result.error_estimate <= 1e-5
    slopes = [(exact(**{name: MARKET[name] + 1e-5}) - exact()) / 1e-5 for name in ("spot", "rate")]
    assert result.greeks.delta == pytest.approx(slopes[0], rel=5e-3, abs=1e-5)
    assert result.greeks.rho == pytest.approx(slopes[1], rel=5e-3, abs=3e-3)


def test_what_a_touched_barrier_pays():
    levels = {"lower": 100}
    touches = [
        priced({"kind": "touch", "maturity": 1, "barrier": levels, "pays": pays}).price
        for pays in ("at_touch", "at_maturity", "if_untouched")
    ]
    assert touches == pytest.approx([1, math.exp(-0.05), 0])
    assert priced({**CALL, "barrier": levels, "rebate": 3}).price == 3


def test_touches_and_rebates_in_scenarios():
    touch = {"kind": "touch", "maturity": 1, "barrier": {"lower": 90}}
    options = [
        touch,
        {**touch, "pays": "at_maturity"},
        {**CALL, "barrier": {"lower": 90}, "rebate": 3},
    ]
    asked = request(options, MARKET, sigma=constant(0.2))
    book = {"market": MARKET, "model": asked["model"], "scenarios": {"spot": [-0.2, 0.05]}}
    positions = [{**option, "quantity": 1} for option in options]
    for scenario in ouvol.risk({**book, "positions": positions}).scenarios:
        moved = {**MARKET, "spot": 100 * (1 + scenario.spot)}
        value = sum(priced(option, moved).price for option in options)
        assert scenario.value == pytest.approx(value, abs=2e-3)


@pytest.mark.parametrize(
    ("option", "field"),
    [
        ({"kind": "touch", "maturity": 1, "barrier": {"lower": 90}, "strike": 1}, "strike"),
        ({**CALL, "barrier": {"lower": 90}, "rebate": -1}, "rebate"),
    ],
)
def test_refusals(option, field):
    with pytest.raises(ouvol.OuvolError, match=rf"options\[0\]\.{field}"):
        priced(option)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 25, 2))
def test_seeded_hard_cases(seed):
    check = pde_coverage.check(seed)
    assert check.miss <= check.error + check.truth_error + 1e-8
    assert check.error <= pde_coverage.TOLERANCE
