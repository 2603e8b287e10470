"""What a fit says where its quotes say nothing."""

import functools
import math

import numpy as np
import pytest

import ouvol
from ouvol.calibration.quotes.targets import Smile
from tests.calibration.generated import MARKET, known_chain, known_model
from tests.support import ROOT

FLAT = {"beyond_last_expiry_up": 0.25, "beyond_last_expiry_down": 0.25, "beyond_one_expiry": 0.15}


@functools.cache
def fit_file(name, **changes):
    request = ouvol.read_chain(ROOT / f"tests/data/fits/{name}.csv").request
    return ouvol.calibrate(request.model_copy(update=changes))


def priced(fitted, options):
    return ouvol.price({"market": fitted.market, "model": fitted.model, "options": options})


def at_the_money(fitted, lives):
    options = [{"strike": fitted.market.spot, "maturity": life} for life in lives]
    return np.array([each.implied_volatility for each in priced(fitted, options).results])


def swap_strikes(fitted, lives):
    options = [{"kind": "variance_swap", "strike": 0.2, "maturity": life} for life in lives]
    return np.array([each.fair_strike for each in priced(fitted, options).results])


def on_alpha(fitted):
    return [w.message for w in fitted.warnings if w.message.startswith("alpha")]


@pytest.mark.parametrize("term_structure", ["full", "level", "none"])
@pytest.mark.parametrize("name", FLAT)
def test_volatility_stays_near_the_last_expirys(name, term_structure):
    fitted = fit_file(name, term_structure=term_structure)
    last = fitted.expiries[-1].maturity
    lives = [2 * last, 4 * last, 1, 7]
    volatilities = at_the_money(fitted, lives)
    factor = 1.2 if term_structure == "none" else 1.04
    assert np.abs(np.log(volatilities / FLAT[name])).max() < math.log(factor)
    assert (swap_strikes(fitted, lives) < 1.6 * volatilities).all()
    assert fitted.core_rmse < (0.006 if term_structure == "none" else 0.002)


@pytest.mark.parametrize("jumps", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_steep_wings_do_not_make_a_later_variance_swap_explode(jumps):
    fitted = fit_file("variance_swap_explodes", jumps=jumps)
    assert at_the_money(fitted, [1]) == pytest.approx([0.25], abs=0.025)
    assert swap_strikes(fitted, [1]) < 0.4


def test_variance_past_the_last_strike_is_restrained_unless_the_quotes_show_it():
    """The quotes come from a model whose variance is mostly in a tail that they do not reach."""
    sigma = {"kind": "polynomial", "coefficients": [0.15, 0.05, 0, 0, 0, 0.004]}
    model = {"alpha": 4, "k": 5, "y0": 0, "correlation": -0.3, "sigma": sigma}
    options = [
        {"strike": 100 * math.exp(0.2 * z * math.sqrt(life)), "maturity": life}
        for life in (0.05, 0.1, 0.15, 0.2)
        for z in np.linspace(-0.7, 0.7, 11)
    ]
    truth = ouvol.price({"market": {"spot": 100}, "model": model, "options": options}).results
    assert truth[-6].average_volatility > 1.8 * truth[-6].implied_volatility
    noise = 0.002 * np.random.default_rng(0).standard_normal(len(options))
    quotes = [
        {**option, "implied_volatility": result.implied_volatility + error}
        for option, result, error in zip(options, truth, noise, strict=True)
    ]
    asked = {"market": {"spot": 100}, "quotes": quotes, "term_structure": "level"}
    fitted = ouvol.calibrate({**asked, "start_from": model})
    assert (swap_strikes(fitted, [0.2, 0.4, 1]) < 1.6 * at_the_money(fitted, [0.2, 0.4, 1])).all()
    assert fitted.rmse < 0.004  # twice the noise


def test_a_smiles_strip_is_the_variance_swap_of_the_model_that_made_it():
    model = {"alpha": 3, "k": 0.3, "y0": 0.2, "mean": 0.2, "correlation": -0.7}
    x = np.linspace(-1.2, 0.5, 60)
    options = [{"strike": math.exp(each), "maturity": 0.5} for each in x]
    asked = {"market": {"spot": 1}, "model": {**model, "sigma": {"kind": "schobel_zhu"}}}
    results = ouvol.price({**asked, "options": options}).results
    smile = Smile(0.5, x, np.array([each.implied_volatility for each in results]))
    variance = 0.04 + 0.3**2 / 6 * (1 - (1 - math.exp(-3)) / 3)
    assert smile.swap_strike == pytest.approx(math.sqrt(variance), rel=0.005)


def test_a_fit_says_where_its_quotes_end_and_a_later_contract_is_warned():
    fitted = fit_file("beyond_one_expiry", term_structure="full")
    assert fitted.model.quoted_until == 0.025
    for maturity, codes in ((0.025, []), (0.03, ["beyond_quotes"])):
        answer = priced(fitted, [{"strike": 100, "maturity": maturity}])
        assert [warning.code for warning in answer.warnings] == codes


def test_alpha_is_the_typical_one_where_the_quotes_do_not_mind_and_that_is_said():
    quotes = [
        {"strike": strike, "maturity": life, "implied_volatility": 0.2 + 0.001 * math.sin(strike)}
        for life in (0.1, 0.5, 1)
        for strike in range(90, 111, 4)
    ]
    fitted = ouvol.calibrate({"market": {"spot": 100}, "quotes": quotes, "term_structure": "full"})
    assert fitted.model.alpha == pytest.approx(4, rel=0.25)
    assert "typical 4 a year" in on_alpha(fitted)[0]


def test_quotes_can_reject_the_typical_alpha():
    days = (16, 58, 184, 730)
    model = {**known_model(1, days), "alpha": 0.5, "k": 0.8, "correlation": -0.7, "periods": []}
    quotes, _ = known_chain(model, days, strikes=15)
    asked = {"market": MARKET, "quotes": quotes, "sigma": {"kind": "scott"}}
    fitted = ouvol.calibrate({**asked, "term_structure": "level"})
    assert fitted.model.alpha == pytest.approx(0.5, rel=0.3)
    assert not on_alpha(fitted)


def test_a_refit_of_levels_stays_one_though_k_differs_beyond_the_quotes():
    first = fit_file("beyond_last_expiry_up", term_structure="level")
    assert first.model.periods[-1].k < first.model.k
    quotes = ouvol.read_chain(ROOT / "tests/data/fits/beyond_last_expiry_up.csv").request.quotes
    again = ouvol.calibrate({"market": first.market, "quotes": quotes, "start_from": first.model})
    assert again.model.periods[0].k is None
