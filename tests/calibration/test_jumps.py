"""Fits with jumps, and alternatives, on chains from known models."""

import functools
import math

import numpy as np
import pytest

import ouvol
from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.free_parameters import FreeParameters
from ouvol.calibration.fit.objective import Objective
from ouvol.calibration.fit.pricer import Precision
from ouvol.calibration.fit.strips import Strips
from ouvol.calibration.parameters.jump_structure import JumpStructure, typical_jumps
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.quotes.table import read_table
from ouvol.calibration.snapshot import Snapshot
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from tests.calibration.generated import MARKET, SPOT, known_chain, known_model
from tests.calibration.test_optimiser import assert_is_the_slope

DAYS = (5, 16, 58, 184, 366)
JUMPS = [
    {"intensity": 0.5, "mean": -0.12, "deviation": 0.08},
    {"intensity": 0.04, "mean": -0.4, "deviation": 0.2},
]


@functools.cache
def chain(has_jumps, seed=1):
    model = known_model(seed, DAYS) | ({"jumps": JUMPS} if has_jumps else {})
    return model, *known_chain(model, DAYS, strikes=25)


@functools.cache
def fit(has_jumps, seed=1, **more):
    quotes = chain(has_jumps, seed)[1]
    return ouvol.calibrate({"market": MARKET, "quotes": quotes, "term_structure": "full", **more})


def codes(answer):
    return {warning.code for warning in answer.warnings}


def priced(fitted, options):
    asked = {"market": fitted.market, "model": fitted.model, "options": options}
    return ouvol.price(asked | {"alternatives": fitted.alternatives}).results


def test_a_chain_with_known_jumps_is_recovered_within_its_spreads():
    fitted, quotes = fit(True, jumps=True), chain(True)[1]
    pairs = zip(quotes, fitted.quotes, strict=True)
    assert np.mean([q["bid"] <= row.model_price <= q["ask"] for q, row in pairs]) > 0.98
    assert fitted.converged
    jump_variance = sum(j["intensity"] * (j["mean"] ** 2 + j["deviation"] ** 2) for j in JUMPS)
    diffusion = chain(True)[2][-1].average_variance
    assert fitted.jump_share == pytest.approx(jump_variance / (jump_variance + diffusion), abs=0.15)
    options = [{key: q[key] for key in ("type", "strike", "maturity")} for q in quotes]
    prices = [result.price for result in priced(fitted, options)]
    assert [row.model_price for row in fitted.quotes] == pytest.approx(prices, abs=2e-7 * SPOT)


def test_with_jumps_too_volatility_stays_flat_beyond_the_quotes():
    fitted, last = fit(True, jumps=True), DAYS[-1] / 365
    lives = last * np.array([1, 2, 4])
    options = [{"strike": SPOT * math.exp(0.03 * life), "maturity": life} for life in lives]
    swaps = [{"kind": "variance_swap", "strike": 0.2, "maturity": life} for life in lives]
    volatilities = np.array([result.implied_volatility for result in priced(fitted, options)])
    assert volatilities == pytest.approx(volatilities[0], rel=0.04)
    assert all([result.fair_strike for result in priced(fitted, swaps)] < 1.6 * volatilities)


def test_a_chain_without_jumps_gets_few():
    assert fit(False, jumps=True).jump_share < 0.1


def test_a_fit_without_jumps_has_none_and_names_them_if_it_misses_the_wings():
    fitted = fit(True, term_structure="level")
    assert (fitted.model.jumps, fitted.jump_share) == ([], 0)
    assert "`jumps`" in next(w.message for w in fitted.warnings if w.code == "wings_missed")
    assert "wings_missed" not in codes(fit(False)) | codes(fit(True, jumps=True))


def test_a_refit_keeps_the_jumps_unless_told_otherwise():
    first = fit(True, jumps=True)
    asked = {"market": MARKET, "quotes": chain(True)[1], "start_from": first.model}
    again = ouvol.calibrate(asked)
    assert again.jump_share == pytest.approx(first.jump_share, abs=0.05)
    assert again.core_rmse < first.core_rmse + 1e-4
    assert not ouvol.calibrate(asked | {"jumps": False}).model.jumps


def test_mertons_model_is_recovered_without_a_term_structure():
    model = {"alpha": 0, "k": 0, "y0": 0, "sigma": {"kind": "constant", "volatility": 0.15}}
    quotes, _ = known_chain(model | {"jumps": JUMPS[:1]}, DAYS[1:4], strikes=15)
    asked = {"market": MARKET, "quotes": quotes, "sigma": {"kind": "constant"}, "jumps": True}
    fitted = ouvol.calibrate(asked)
    assert fitted.model.periods == []
    assert fitted.core_rmse < 0.002
    assert fitted.model.sigma.volatility == pytest.approx(0.15, abs=0.015)


def test_too_few_quotes_carry_no_jump_and_that_is_said():
    quotes = [{"strike": k, "maturity": 1, "implied_volatility": 0.2} for k in (90, 100, 110)]
    fitted = ouvol.calibrate({"market": {"spot": 100}, "quotes": quotes, "jumps": True})
    assert not fitted.model.jumps
    assert any(warning.message.startswith("jumps: none") for warning in fitted.warnings)


def test_the_jumps_part_of_the_jacobian_is_that_of_the_errors():
    request = ouvol.CalibrationRequest(market=MARKET, quotes=chain(True)[1], term_structure="full")
    snapshot = Snapshot.of(request, read_table(request.market, request.quotes))
    targets = snapshot.targets(True, True, has_jumps=True)
    jumps = JumpStructure(typical_jumps(2, 0.17), targets.lives, np.array([0.05, 0.5]), 0.17)
    space = ModelSpace(request, targets, None).with_jumps(jumps, targets)
    objective = Objective(space, targets, Precision(1e-6, 1, 1), Budget(1e12, Job(Threads(1))))
    problem = FreeParameters(
        objective, space.periods.constant(space.typical) | jumps.start, space.held
    )
    at, count = problem.evaluate(problem.start), len(jumps.start)
    steps = 1e-4 * np.eye(len(at.point))
    for column, step in zip(problem.jacobian(at)[-count:], steps[-count:], strict=True):
        assert_is_the_slope(column, problem, at, step)


def test_alternatives_agree_on_the_quotes_and_differ_on_a_forward_start():
    fitted = fit(False, alternatives=True)
    alphas = [other.model.alpha for other in fitted.alternatives]
    assert min(alphas) < fitted.model.alpha < max(alphas)
    for other in fitted.alternatives:
        assert other.core_rmse <= max(1.5 * fitted.core_rmse, fitted.core_rmse + 3e-4)
    options = [
        {"strike": SPOT, "maturity": 184 / 365},
        {"kind": "forward_start", "start": 0.5, "strike": 1, "maturity": 0.6},
    ]
    truth = ouvol.price({"market": MARKET, "model": chain(False)[0], "options": options}).results
    quoted, forward = (result.model_range for result in priced(fitted, options))
    assert quoted.high - quoted.low < 0.003 * truth[0].price
    assert forward.high - forward.low > 0.01 * truth[1].price
    assert forward.low <= truth[1].price <= forward.high


def share_of_jumps(fitted, model):
    """By the variance swaps to a year, with the jumps and without."""
    periods = [period.model_copy(update={"intensities": None}) for period in model.periods]
    asked = {
        "market": fitted.market,
        "options": [{"kind": "variance_swap", "strike": 0.2, "maturity": 1}],
    }
    whole, diffusion = (
        ouvol.price(asked | {"model": each}).results[0].fair_strike
        for each in (model, model.model_copy(update={"jumps": [], "periods": periods}))
    )
    return 1 - (diffusion / whole) ** 2


def test_alternatives_with_jumps_vary_their_share_both_ways():
    fitted = fit(True, jumps=True, alternatives=True)
    same_alpha = [o.model for o in fitted.alternatives if o.model.alpha == fitted.model.alpha]
    fewer, more = (share_of_jumps(fitted, model) for model in same_alpha)
    assert share_of_jumps(fitted, fitted.model) == pytest.approx(fitted.jump_share, abs=1e-3)
    assert fewer + 0.03 < fitted.jump_share < more - 0.03
    for other in fitted.alternatives:
        assert other.core_rmse <= max(1.5 * fitted.core_rmse, fitted.core_rmse + 3e-4)


def test_a_strips_error_is_its_distance_from_the_middle_in_half_spreads():
    quotes = [
        q for q in chain(True)[1] if q["type"] == "put" and q["strike"] < SPOT and q["bid"] > 1
    ]
    request = ouvol.CalibrationRequest(market=MARKET, quotes=quotes)
    snapshot = Snapshot.of(request, read_table(request.market, request.quotes))
    targets = snapshot.targets(True, True, has_jumps=True)
    strips, sides = Strips(targets), snapshot.implied.volatilities
    bid, middle, ask = (strips.errors(side[targets.positions]) / targets.noise for side in sides)
    assert (-bid, middle + 1, ask) == (pytest.approx(1, abs=0.2),) * 3


def test_a_fixed_alpha_is_not_varied():
    quotes = chain(False)[1]
    asked = {"market": MARKET, "quotes": quotes, "fixed": {"alpha": 3}, "alternatives": True}
    assert ouvol.calibrate(asked).alternatives == []


def test_an_alternative_that_cannot_be_priced_is_left_out():
    """With sigma^2 = y, slower mean reversion takes the variance below zero."""
    sigma = {"kind": "expression", "variance": "y"}
    asked = {"market": MARKET, "quotes": chain(False)[1], "sigma": sigma, "alternatives": True}
    fitted = ouvol.calibrate(asked)
    assert all(other.model.alpha > fitted.model.alpha for other in fitted.alternatives)
