"""The book at other spots and volatilities, and on later days."""

import itertools
import math
import random

import numpy as np
import pytest

import ouvol
from ouvol.contracts.catalogue import BOOKS
from ouvol.contracts.contract import Contract
from ouvol.contracts.digital import Digital
from ouvol.risk import scenarios
from tests.contracts.books import (
    DIGITAL,
    EUROPEAN,
    FORWARD_START,
    MARKET,
    SCOTT,
    TWIN,
    VARIANCE_SWAP,
    VOLATILITY_SWAP,
)
from tests.contracts.test_scheduled import random_terms
from tests.risk.books import (
    AMERICAN,
    BARRIER,
    DIVIDENDS,
    FITTED,
    FLAT,
    KINDS,
    MARKETS,
    STOCK,
    TOUCH,
    VOLATILITY,
    at_the_money,
    price,
    risk,
    scenario,
)
from tests.support import black_scholes


def test_every_field_of_every_kind_has_been_given_its_scenarios():
    """A new field may need a line in its contract's `after` and `rescaled`, and a test here."""
    own = {name for kind in BOOKS for name in kind.model_fields} - set(Contract.model_fields)
    scheduled = {name for option in random_terms(random.Random(0)) for name in option}
    assert own - scheduled == {"start"}
    assert {book.kind for book in BOOKS.values()} == {*KINDS, "scheduled"}


def test_at_a_constant_sigma_scenarios_are_black_scholes():
    moves = {"spot": [-0.2, 0, 0.1], "volatility": [-0.1, 0, 0.3], "days": [0, 30, 100]}
    options = [(1, 105, 1.2, 3), (-1, 95, 0.2, -2)]
    positions = [
        {"type": "call" if sign > 0 else "put", "strike": strike, "maturity": life, "quantity": n}
        for sign, strike, life, n in options
    ]
    answer = risk([*positions, STOCK], FLAT, scenarios=moves)
    for row, move in zip(answer.scenarios, itertools.product(*moves.values()), strict=True):
        assert (row.spot, row.volatility, row.days) == move
        spot, volatility = 100 * (1 + row.spot), VOLATILITY + row.volatility
        expected = spot + sum(
            n * black_scholes(spot, strike, left, volatility, 0.03, 0.01, sign)
            if (left := life - row.days / 365) > 0
            else n * max(sign * (spot - strike), 0)
            for sign, strike, life, n in options
        )
        assert abs(row.value - expected) <= row.error_estimate + 1e-12 < 1e-5
        assert row.profit == pytest.approx(row.value - answer.value, abs=1e-12)


def moved(market, growth):
    """The market at another spot, as the Greeks have it."""
    dividends = growth if market.get("dividend_model") == "proportional" else 1
    return {
        **market,
        "spot": growth * market["spot"],
        "dividends": [
            {**d, "amount": dividends * d["amount"]} for d in market.get("dividends", ())
        ],
        "curve": [{**p, "forward": growth * p["forward"]} for p in market.get("curve", ())],
    }


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_spot_scenario_is_the_price_at_that_spot(kind, market):
    contract, market = KINDS[kind], MARKETS[market]
    for row in risk(
        [contract], SCOTT, market, pillars=[1], scenarios={"spot": [-0.1, 0.2]}
    ).scenarios:
        expected = price(contract, SCOTT, moved(market, 1 + row.spot))
        assert abs(row.value - expected.price) <= row.error_estimate + expected.error_estimate
        assert row.error_estimate < 5e-3


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "swap" not in kind])
def test_a_later_day_is_the_price_on_that_day(kind):
    """The first dividend and the first period are then past."""
    row = scenario(KINDS[kind], FITTED, DIVIDENDS, spot=0.05, days=50)
    later = {**DIVIDENDS, "spot": 105, "valuation_time": 50 / 365}
    expected = price(KINDS[kind], FITTED, later)
    assert abs(row.value - expected.price) <= row.error_estimate + expected.error_estimate


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize(
    "contract",
    [EUROPEAN, {**EUROPEAN, "forward": 103}, {**EUROPEAN, "rate": 0.1}, DIGITAL, FORWARD_START],
)
def test_small_scenarios_agree_with_the_greeks(contract, market):
    moves = {"spot": [-1e-3, 0, 1e-3], "volatility": [-1e-3, 0, 1e-3], "days": [0, 0.05]}
    answer = risk([contract], FITTED, MARKETS[market], pillars=[0.3, 1], scenarios=moves)
    profit = np.reshape([row.profit for row in answer.scenarios], (3, 3, 2))
    (down, none, up), greeks = profit[:, 1, 0], answer.greeks
    assert none == 0
    assert (up - down) / 0.2 == pytest.approx(greeks.delta, rel=1e-4)
    assert (up + down) / 0.01 == pytest.approx(greeks.gamma, rel=1e-3, abs=1e-8)
    vega = (profit[1, 2, 0] - profit[1, 0, 0]) / 2e-3
    assert vega == pytest.approx(greeks.implied_vega, rel=1e-3)
    assert profit[1, 1, 1] * 365 / 0.05 == pytest.approx(greeks.theta, rel=2e-3)


@pytest.mark.parametrize("contract", [AMERICAN, BARRIER, TOUCH], ids=lambda each: each["kind"])
def test_small_scenarios_agree_with_the_greeks_on_grids(contract):
    moves = {"spot": [-0.005, 0, 0.005], "volatility": [-0.005, 0, 0.005]}
    answer = risk([contract], FITTED, MARKETS["forwards"], pillars=[0.2, 0.5], scenarios=moves)
    profit = np.reshape([row.profit for row in answer.scenarios], (3, 3))
    assert profit[2, 1] - profit[0, 1] == pytest.approx(answer.greeks.delta, rel=2e-3)
    assert (profit[2, 1] + profit[0, 1]) / 0.25 == pytest.approx(answer.greeks.gamma, rel=0.03)
    vega = (profit[1, 2] - profit[1, 0]) / 0.01
    assert vega == pytest.approx(answer.greeks.implied_vega, rel=0.01)


@pytest.mark.parametrize("model", [FITTED, TWIN], ids=["fitted", "closed form"])
@pytest.mark.parametrize("shift", [-0.08, 0.05, 1.5])
@pytest.mark.parametrize("life", [7 / 365, 0.25, 2])
def test_a_shift_is_added_to_the_volatility_at_every_pillar(life, shift, model):
    option = at_the_money(life)
    volatility = price(option, model).implied_volatility + shift
    expected = black_scholes(100, option["strike"], life, volatility, 0.03, 0.01)
    row = scenario(option, model, volatility=shift)
    assert abs(row.value - expected) <= row.error_estimate < 1e-4


@pytest.mark.parametrize(
    ("model", "shift", "reason"),
    [
        (FLAT, -0.25 - 1e-9, "cannot fall so far"),
        # At 0.25 the volatility is 50%, and at 0.5 it is 35.4%.
        (
            {**FLAT, "periods": [{"until": 0.25, "level": 2}, {"until": 1, "level": 0.2}]},
            -0.02,
            "pillar of 0.5 years",
        ),
        ({**FLAT, "periods": [{"until": 0.25}, {"until": 1, "level": 0}]}, 0.01, "no variance"),
    ],
)
def test_a_shift_that_no_factor_reaches_is_refused_by_name(model, shift, reason):
    with pytest.raises(ouvol.OuvolError, match=rf"scenarios.volatility\[1\]: .*{reason}"):
        risk([EUROPEAN], model, scenarios={"volatility": [0, shift]})


@pytest.mark.parametrize(
    ("contract", "spot", "paid"),
    [
        (EUROPEAN, 0.1, 10),
        (AMERICAN, -0.1, 12),
        (DIGITAL, 0.05, 1),
        (DIGITAL, 0.03, 0),
        ({**FORWARD_START, "strike": 0.9}, 0.2, 12),
        (BARRIER, 0.1, 10),
        ({**BARRIER, "knock": "in"}, 0.1, 0),
        ({**BARRIER, "type": "put"}, -0.2, 0),
        ({**BARRIER, "type": "put", "knock": "in"}, -0.2, 20),
        ({**BARRIER, "rebate": 3}, -0.2, 3),
        ({**BARRIER, "rebate": 3, "knock": "in"}, 0.1, 3),
        (TOUCH, -0.2, 1),
        (TOUCH, 0.1, 0),
        ({**TOUCH, "pays": "if_untouched"}, 0.1, 1),
        ({**TOUCH, "pays": "if_untouched"}, -0.2, 0),
        (STOCK, 0.1, 114),
    ],
)
def test_what_expires_meanwhile_pays_at_the_scenarios_spot(contract, spot, paid):
    row = scenario(contract, FLAT, DIVIDENDS, spot=spot, days=365)
    assert row.value == pytest.approx(paid, abs=1e-12)


def test_a_barrier_that_is_touched_today_stays_so_when_the_spot_moves_back():
    touched = {**BARRIER, "barrier": {"lower": 101}}
    assert scenario(touched, spot=0.1).value == 0
    european = price({"strike": 100, "maturity": 0.4}, market={**MARKET, "spot": 110})
    knocked_in = scenario({**touched, "knock": "in"}, spot=0.1)
    assert abs(knocked_in.value - european.price) <= knocked_in.error_estimate + 1e-6


@pytest.mark.parametrize("spot", [-0.2, 0.5])
def test_a_touch_that_pays_at_maturity_is_a_bond_once_touched(spot):
    touch = {**TOUCH, "pays": "at_maturity", "barrier": {"lower": 85, "upper": 120}}
    row = scenario(touch, FLAT, spot=spot, days=73)
    assert row.value == pytest.approx(math.exp(-0.03 * 0.2), rel=1e-12)


def test_a_forward_start_fixes_at_the_scenarios_spot():
    row = scenario(FORWARD_START, FLAT, spot=0.2, days=182.5)
    assert row.value == pytest.approx(black_scholes(120, 1.05 * 120, 0.4, VOLATILITY, 0.03, 0.01))


def test_a_stated_forward_is_no_longer_net_of_a_dividend_that_has_been_paid():
    market = {"spot": 100, "dividends": [{"time": 0.1, "amount": 2}]}
    call = {"strike": 1, "maturity": 0.3}
    stated = {**market, "curve": [{"maturity": 0.3, "forward": 98}]}
    assert scenario(call, FLAT, stated, days=50).value == pytest.approx(99)


@pytest.mark.parametrize("days", [73, 365])
@pytest.mark.parametrize(("swap", "power"), [(VARIANCE_SWAP, 2), (VOLATILITY_SWAP, 1)])
def test_a_swap_accrues_the_variance_of_the_days_that_pass(swap, power, days):
    model = {**FLAT, "periods": [{"until": 0.1, "level": 2}, {"until": 1, "level": 1}]}
    volatility = VOLATILITY * math.sqrt((4 * 0.1 + 0.8) / 0.9)
    expected = math.exp(-0.03 * max(0.9 - days / 365, 0)) * (volatility**power - 0.2**power)
    assert scenario(swap, model, days=days).value == pytest.approx(expected, rel=1e-10)


def test_a_volatility_swap_that_has_accrued_agrees_with_simulated_paths():
    market = {"spot": 100, "rate": 0.0}
    swap, steps, paths = {**VOLATILITY_SWAP, "maturity": 1}, 200, 20_000
    row = scenario(swap, TWIN, market, days=182.5)
    alpha, k, dt = TWIN["alpha"], TWIN["k"], 0.5 / steps
    generator, y = np.random.default_rng(1), np.full(paths, float(TWIN["y0"]))
    variance, deviation = 0.5 * y * y, k * math.sqrt(-math.expm1(-2 * alpha * dt) / (2 * alpha))
    for _ in range(steps):
        before, y = y, y * math.exp(-alpha * dt) + deviation * generator.standard_normal(paths)
        variance += dt * (before * before + y * y) / 2
    payoffs = np.sqrt(variance) - 0.2
    assert abs(row.value - payoffs.mean()) < 4 * payoffs.std() / paths**0.5 < 2e-3


def test_a_large_book_is_priced_in_several_orders_with_the_same_result(monkeypatch):
    positions, moves = [EUROPEAN, DIGITAL, {**DIGITAL, "strike": 90}], {"spot": [-0.1, 0.1, 0.2]}
    whole = [row.value for row in risk(positions, scenarios=moves).scenarios]
    monkeypatch.setattr(scenarios, "_MOST_EUROPEANS", 3)
    monkeypatch.setattr(scenarios, "_MOST_OTHERS", 5)
    parted = [row.value for row in risk(positions, scenarios=moves).scenarios]
    assert parted == pytest.approx(whole, abs=2e-6)


def test_a_kind_that_cannot_say_what_becomes_of_it_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(Digital, "after", Contract.after)
    assert risk([STOCK, DIGITAL]).value > 100
    with pytest.raises(ouvol.OuvolError, match=r"positions\[1\].kind: is digital"):
        risk([STOCK, DIGITAL], scenarios={"days": [1]})
