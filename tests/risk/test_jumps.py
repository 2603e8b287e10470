"""A book's risk under a model with jumps."""

import pytest

import ouvol
from tests.contracts.books import MARKET, SCOTT
from tests.risk.books import FLAT, KINDS, VOLATILITY, price, risk
from tests.support import constant

JUMPS = [{"intensity": 2, "mean": -0.1, "deviation": 0.08}]
MODELS = {"random": SCOTT, "flat": FLAT, "jumps alone": {**FLAT, "sigma": constant(0)}}


@pytest.mark.parametrize("name", MODELS)
def test_vega_and_shifts_are_of_the_implied_volatility_with_its_jumps(name):
    model, market = {**MODELS[name], "jumps": JUMPS}, {"spot": 100, "rate": 0}
    option = {"strike": 100, "maturity": 0.5}
    [priced] = ouvol.price({"market": market, "model": model, "options": [option]}).results
    black = {**FLAT, "sigma": constant(priced.implied_volatility)}
    found, truth = (
        risk([option], each, market, pillars=[0.25, 0.5], scenarios={"volatility": [0.03]})
        for each in (model, black)
    )
    assert found.vega_by_expiry[0].vega == pytest.approx(0, abs=1e-3)
    assert found.greeks.implied_vega == pytest.approx(truth.greeks.implied_vega, rel=1e-4)
    assert found.scenarios[0].profit == pytest.approx(truth.scenarios[0].profit, abs=1e-4)


def test_a_swap_realises_no_jump_while_the_spot_stays():
    swap, model = {**KINDS["variance_swap"], "strike": 0.2, "maturity": 1}, {**FLAT, "jumps": JUMPS}
    found = risk([swap], model, {"spot": 100, "rate": 0}, scenarios={"days": [73, 365]})
    squares = 2 * (0.1**2 + 0.08**2)
    truth = [VOLATILITY**2 + left * squares - 0.2**2 for left in (0.8, 0)]
    assert [row.value for row in found.scenarios] == pytest.approx(truth, abs=1e-12)


def test_a_later_volatility_swap_is_the_same_by_both_of_its_formulas():
    noisy = {"alpha": 0, "k": 1e-9, "y0": VOLATILITY, "sigma": {"kind": "schobel_zhu"}}
    found, truth = (
        risk(
            [KINDS["volatility_swap"]], {**model, "jumps": JUMPS}, MARKET, scenarios={"days": [30]}
        )
        for model in (noisy, FLAT)
    )
    assert found.scenarios[0].value == pytest.approx(truth.scenarios[0].value, abs=1e-8)
    assert found.greeks.implied_vega == pytest.approx(truth.greeks.implied_vega, rel=1e-3)


def test_a_book_on_grids_is_fouriers():
    model, option = {**SCOTT, "jumps": JUMPS}, {"type": "put", "strike": 95, "maturity": 0.4}
    asked = {
        "pillars": [0.2, 0.4],
        "scenarios": {"spot": [-0.1], "volatility": [0.02], "days": [30]},
    }
    found, truth = (
        risk([option], model, **asked, **how) for how in ({"method": {"kind": "pde"}}, {})
    )
    assert "tolerance_not_met" not in [warning.code for warning in found.warnings]
    assert abs(found.value - truth.value) <= found.error_estimate
    [moved], [expected] = found.scenarios, truth.scenarios
    assert abs(moved.value - expected.value) <= moved.error_estimate <= 2e-3
    for name in ("delta", "gamma", "theta", "implied_vega"):
        assert getattr(found.greeks, name) == pytest.approx(getattr(truth.greeks, name), rel=3e-3)


@pytest.mark.parametrize("kind", ["american", "barrier"])
def test_a_scenario_on_a_grid_is_the_price_at_that_spot(kind):
    model = {**FLAT, "jumps": JUMPS}
    [moved] = risk([KINDS[kind]], model, scenarios={"spot": [-0.08]}).scenarios
    alone = price(KINDS[kind], model, {**MARKET, "spot": 0.92 * MARKET["spot"]})
    assert abs(moved.value - alone.price) <= moved.error_estimate + alone.error_estimate <= 4e-3
