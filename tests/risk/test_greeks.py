"""A book's value, its Greeks and its vega by expiry."""

import math

import pytest

from tests.contracts.books import EUROPEAN, MARKET, SCOTT, TWIN, codes
from tests.risk.books import (
    AMERICAN,
    FITTED,
    FLAT,
    KINDS,
    STOCK,
    VOLATILITY,
    at_the_money,
    black_vega,
    price,
    risk,
)
from tests.support import constant


def vegas(answer):
    return [pillar.vega for pillar in answer.vega_by_expiry]


def test_a_book_is_the_sum_of_its_prices_as_held():
    contracts = list(KINDS.values())
    held = [
        {**each, "id": i, "quantity": 3 - i, "multiplier": 10} for i, each in enumerate(contracts)
    ]
    answer = risk([{**STOCK, "quantity": -7}, *held])
    stock, *rows = answer.positions
    assert (stock.value, stock.greeks.delta, stock.greeks.skew_delta) == (-700, -7, -7)
    for i, (row, contract) in enumerate(zip(rows, contracts, strict=True)):
        alone, units = price(contract, greeks=True), 10 * (3 - i)
        assert (row.id, row.kind) == (i, alone.kind)
        assert row.value == pytest.approx(units * alone.price, rel=1e-12)
        assert row.error_estimate == pytest.approx(abs(units) * alone.error_estimate)
        for name in ("delta", "gamma", "theta", "rho"):
            assert getattr(row.greeks, name) == pytest.approx(units * getattr(alone.greeks, name))
    assert answer.value == pytest.approx(sum(row.value for row in answer.positions))
    assert answer.error_estimate == pytest.approx(sum(row.error_estimate for row in rows))
    assert answer.greeks.delta == pytest.approx(sum(row.greeks.delta for row in answer.positions))
    assert answer.greeks.implied_vega == pytest.approx(sum(vegas(answer)))


def test_skew_delta_is_the_slope_when_y_moves_with_the_stock():
    first, step = FITTED["periods"][0], 0.01
    volatility = first["level"] * price({"strike": 1, "maturity": 0}).average_volatility
    y_per_spot = first["correlation"] * FITTED["k"] / (volatility * 100)
    above, below = (
        price(
            EUROPEAN,
            {**FITTED, "y0": FITTED["y0"] + side * y_per_spot},
            {**MARKET, "spot": 100 + side},
        ).price
        for side in (step, -step)
    )
    greeks = risk([EUROPEAN], FITTED).greeks
    assert greeks.skew_delta == pytest.approx((above - below) / (2 * step), rel=1e-5)
    assert greeks.skew_delta < greeks.delta - 0.01


@pytest.mark.parametrize(
    ("method", "accuracy"),
    [({}, 1e-5), ({"kind": "pde"}, 1e-3), ({"kind": "qmc"}, 1e-3), ({"kind": "euler"}, 1e-5)],
)
def test_at_a_constant_sigma_vega_is_black_scholes_shared_between_two_pillars(method, accuracy):
    life = 0.8
    answer = risk([{"strike": 110, "maturity": life}], FLAT, method=method)
    whole = black_vega(100 * math.exp(0.02 * life), 110, life, VOLATILITY, math.exp(-0.03 * life))
    # Total variance is linear between the pillars.
    shares = [0, 0, 0, 0.4 * 0.5 / life, 0.6 * 1 / life]
    assert [pillar.maturity for pillar in answer.vega_by_expiry] == [7 / 365, 1 / 12, 0.25, 0.5, 1]
    assert vegas(answer) == pytest.approx([whole * s for s in shares], abs=accuracy * whole)


@pytest.mark.parametrize("model", [FITTED, TWIN], ids=["fitted", "closed form"])
@pytest.mark.parametrize(("place", "life"), [(0, 0.05), (1, 0.3), (2, 1.5)])
def test_at_the_money_on_a_pillar_there_is_blacks_vega_there_and_none_elsewhere(model, place, life):
    option = at_the_money(life)
    implied, forward = price(option, model).implied_volatility, option["strike"]
    expected = [0.0] * 4
    expected[place] = black_vega(forward, forward, life, implied, math.exp(-0.03 * life))
    answer = risk([option], model, pillars=[0.05, 0.3, 1.5, 4])
    assert vegas(answer) == pytest.approx(expected, abs=1e-4 * expected[place])


@pytest.mark.parametrize("method", [{"kind": "pde"}, {"kind": "qmc", "seed": 1}])
def test_other_methods_give_the_vegas_that_fourier_does(method):
    option, pillars = {"type": "put", "strike": 90, "maturity": 0.4}, [0.1, 0.25, 0.5]
    exact = vegas(risk([option], FITTED, pillars=pillars))
    found = vegas(risk([option], FITTED, pillars=pillars, method=method))
    assert found == pytest.approx(exact, abs=3e-3 * sum(exact))


@pytest.mark.parametrize("kind", KINDS)
def test_at_a_constant_sigma_implied_vega_is_the_vega_of_every_kind(kind):
    expected = price(KINDS[kind], FLAT, greeks=True).greeks.vega
    assert risk([KINDS[kind]], FLAT).greeks.implied_vega == pytest.approx(expected, rel=3e-3)


def test_the_last_pillar_goes_on_for_ever_and_pillars_may_be_dates():
    market = {**MARKET, "valuation_date": "2025-01-01", "valuation_time": 3}
    option = {"strike": 100, "maturity": "2026-01-01"}
    answer = risk([option], FLAT, market, pillars=["2025-03-15", 3.5])
    assert [pillar.maturity for pillar in answer.vega_by_expiry] == [3.2, 3.5]
    whole = price(option, FLAT, market, greeks=True).greeks.vega
    # The variance from 0.2 to 0.5 is extended to 1.
    assert vegas(answer) == pytest.approx([whole * -1 / 3, whole * 4 / 3], rel=1e-5)


def test_with_no_variance_to_scale_the_vegas_are_null_and_the_rest_stands():
    answer = risk([EUROPEAN, STOCK], {**SCOTT, "sigma": constant(0)})
    assert codes(answer) == ["vega_undetermined"]
    assert answer.greeks.implied_vega is None
    assert answer.greeks.delta == pytest.approx(1 + math.exp(-0.009))


def test_stock_and_expired_contracts_need_no_pillars():
    answer = risk([STOCK, {**AMERICAN, "maturity": 0}], scenarios={"volatility": [0.1]})
    assert (answer.value, answer.vega_by_expiry, answer.greeks.implied_vega) == (102, [], 0)
    assert answer.scenarios[0].profit == 0
