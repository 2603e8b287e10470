"""The risk of contracts that have a schedule."""

import math
import random

import pytest

from tests.contracts.test_scheduled import (
    ASIAN,
    FLAT,
    JUMPY,
    NOTE,
    TIMES,
    by_the_term_sheet,
    random_terms,
)
from tests.risk.books import price, risk
from tests.support import constant

SEEDED = {"seed": 1, "tolerance": 1.0}


@pytest.mark.parametrize("seed", range(6))
def test_what_fixes_or_triggers_meanwhile_does_so_at_the_scenarios_spot(seed):
    """With no volatility and no rates, the stock stays there to the end."""
    options = [option for _ in range(3) for option in random_terms(random.Random(seed + 10 * _))]
    model = {**FLAT["model"], "sigma": constant(0)}
    scenarios = {"spot": [-0.3, -0.1, 0, 0.25], "days": [0, 73, 200, 400]}
    positions = [{**option, "quantity": 1 + n} for n, option in enumerate(options)]
    found = risk(positions, model, {"spot": 100}, scenarios=scenarios, method=SEEDED, pillars=[1])
    for row in found.scenarios:
        stock, discount = dict.fromkeys(TIMES, round(100 * (1 + row.spot))), dict.fromkeys(TIMES, 1)
        expected = sum(p["quantity"] * by_the_term_sheet(p, stock, discount) for p in positions)
        assert row.value == pytest.approx(expected, abs=1e-7), (row.spot, row.days)


def test_a_scenario_is_the_price_of_the_contract_as_it_then_stands():
    asian = {**ASIAN, "fixings": {"count": 4}}
    cliquet = {"kind": "cliquet", "resets": {"count": 4}, "local_floor": 0.01, "maturity": 1}
    rest = [0.5, 0.75, 1]
    for option, begun, tolerance in (
        (asian, {"fixings": rest, "past_fixings": [90]}, 0.02),
        (cliquet, {"resets": rest, "last_fixing": 90, "accrued": 0.01}, 4e-4),
    ):
        method = {"seed": 1, "tolerance": tolerance}
        moves = {"spot": [-0.1], "days": [0.3 * 365]}
        [row] = risk(
            [option], JUMPY["model"], JUMPY["market"], scenarios=moves, method=method
        ).scenarios
        market = {**JUMPY["market"], "spot": 90, "valuation_time": 0.3}
        expected = price({**option, **begun}, JUMPY["model"], market, method=method)
        assert row.value == pytest.approx(expected.price, abs=2 * tolerance)
        assert row.error_estimate < 3 * tolerance


def test_vega_by_expiry_agrees_with_fouriers_for_a_european_in_disguise():
    european = {"type": "put", "strike": 92, "maturity": 0.75}
    asian = {**european, "kind": "asian", "fixings": [0.75]}
    ours, truth = (
        risk([option], JUMPY["model"], JUMPY["market"], method={"seed": 1}, pillars=[0.5, 1])
        for option in (asian, european)
    )
    for found, expected in zip(ours.vega_by_expiry, truth.vega_by_expiry, strict=True):
        assert found.vega == pytest.approx(expected.vega, abs=0.01 * truth.greeks.implied_vega)
    for name in ("delta", "gamma", "theta", "rho", "skew_delta"):
        assert getattr(ours.greeks, name) == pytest.approx(getattr(truth.greeks, name), rel=0.02)


def test_a_notes_vega_is_its_profit_in_a_small_scenario():
    moves, method = {"volatility": [-0.02, 0.02]}, {"seed": 1, "tolerance": 2e-4}
    found = risk([NOTE], JUMPY["model"], JUMPY["market"], scenarios=moves, method=method)
    down, up = (row.value for row in found.scenarios)
    assert not found.warnings
    assert math.isclose(found.greeks.implied_vega, (up - down) / 0.04, rel_tol=0.05)
