"""How `paths` cuts its variance: each device must save work, and leave the price alone."""

import numpy as np
import pytest
from scipy.special import ndtr

from ouvol.contracts.touch import Touch
from ouvol.market.market import Market
from ouvol.methods.paths import control_means, hedge_fit, pilot, sampling
from ouvol.methods.paths.branches import NoiseSource
from ouvol.methods.paths.draws import Draw, Simulated
from ouvol.methods.paths.hedge import Hedge
from ouvol.methods.paths.hedge_tables import Forecasts
from ouvol.methods.paths.observation import Forwards
from ouvol.methods.paths.regression import Regression
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from tests.contracts.test_scheduled import ASIAN, CLIQUET, JUMPY, NOTE, TOUCH, TWIN, priced
from tests.methods.test_paths import JUMPS, drawn, work_on

FAST = {**JUMPY, "model": {**JUMPY["model"], "alpha": 150, "k": 8}}


def test_importance_sampling_and_controls_change_the_work_and_not_the_price(monkeypatch):
    rows = [{"time": 0.25 * n, "autocall": 1, "coupon": 0.02} for n in range(1, 9)]
    option = {**NOTE, "observations": rows, "knock_in": 0.6, "maturity": 2}
    fast, work = work_on([option], JUMPY)
    monkeypatch.setattr(pilot.Pilot, "_tilt", lambda *_: None)
    monkeypatch.setattr(pilot.Pilot, "_branched", lambda *_: None)
    monkeypatch.setattr(control_means, "put_prices", lambda *_: {})
    plain, plain_work = work_on([option], JUMPY)
    assert fast.price == pytest.approx(plain.price, abs=1.3e-4)
    assert fast.call_probabilities == pytest.approx(plain.call_probabilities, abs=3e-3)
    assert work < 0.7 * plain_work


def test_a_fund_controls_an_asian_under_any_sigma_and_jumps(monkeypatch):
    options = [{**ASIAN, "fixings": {"count": 12}}]
    result, work = work_on(options, JUMPY, tolerance=3e-3)
    assert result.std_error < 1e-3
    monkeypatch.setattr(control_means, "put_prices", lambda *_: {})
    plain, plain_work = work_on(options, JUMPY, tolerance=3e-3)
    assert result.price == pytest.approx(plain.price, abs=4e-3)
    assert work < 0.5 * plain_work


def test_puts_on_returns_control_a_cliquet(monkeypatch):
    options = [{**CLIQUET, "resets": {"count": 6}, "local_floor": -0.08, "global_cap": 0.25}]
    result, work = work_on(options, JUMPY, tolerance=4e-5)
    monkeypatch.setattr(control_means, "put_prices", lambda *_: {})
    plain, plain_work = work_on(options, JUMPY, tolerance=4e-5)
    assert result.price == pytest.approx(plain.price, abs=6e-5)
    assert work < 0.5 * plain_work


def test_controls_that_differ_on_one_sample_alone_are_not_used_together():
    """Their difference would take a huge slope, and ruin the next path on which it is large."""
    first, noise = np.random.default_rng(1).standard_normal((2, 256))
    second, payoff = first.copy(), first + 0.1 * noise
    second[0], payoff[0] = first[0] + 1e-3, payoff[0] + 2
    regression = Regression.of(np.array([payoff, first, second]))
    assert sorted(regression.on(regression.is_trusted).slopes) == pytest.approx([0, 1], abs=0.03)


@pytest.mark.parametrize("other_dates", [[], [0.01, 0.11, 0.33]])
def test_each_term_of_a_hedge_has_no_mean(other_dates):
    """On long steps, with jumps, and with so much noise in Y that looking ahead would gain."""
    model = Model(**{**JUMPY["model"], "k": 2 * JUMPY["model"]["k"]})
    dynamics = Dynamics.of(model, lambda years, _: years)
    terms = {"barrier": {"lower": 94, "upper": 107}, "monitoring": {"count": 5}, "maturity": 0.5}
    payoff = Touch(kind="touch", **terms).payoff(Market(spot=100), 0.5, "touch")
    forwards = Forwards(np.full(5, 100.0), np.zeros(5), np.ones(5), 1.0)
    hedge = Hedge.unfitted(
        Forecasts(dynamics, payoff.times).tables(*payoff.knock_outs, forwards, 1)
    )
    steps = StepGrid.of(dynamics, np.union1d(payoff.times, other_dates), 1)
    simulated = Simulated.of(dynamics, steps.dates).hedged(0.5)
    sample = Draw.of(steps, drawn(dynamics, steps, 2**17)).sample(simulated, Job(Threads(1)))
    seen = sample.observer().seen_by(payoff)
    terms = hedge.terms(seen)
    assert (terms.std(axis=1) > 0).all()
    assert np.abs(terms.mean(axis=1) / terms.std(axis=1)).max() < 4 / 2**8.5
    coefficients = np.random.default_rng(1).standard_normal(hedge.coefficients.shape)
    gains = Hedge(hedge.tables, coefficients)(seen)
    assert gains == pytest.approx(coefficients.ravel() @ terms, abs=1e-9)


def test_a_hedged_double_touch_agrees_with_quadrature():
    """At a constant volatility, the untouched paths' density is convolved from date to date."""
    volatility, count, lower, upper = 0.2, 60, 88, 115
    setting = {
        "market": {"spot": 100},
        "model": {**TWIN["model"], "sigma": {"kind": "constant", "volatility": volatility}},
    }
    option = {**TOUCH, "barrier": {"lower": lower, "upper": upper}, "pays": "if_untouched"}
    option |= {"monitoring": {"count": count}, "maturity": 0.5}
    nodes, weights = np.polynomial.legendre.leggauss(200)
    half, deviation = np.log(upper / lower) / 2, volatility * (0.5 / count) ** 0.5
    x = np.log(lower / 100) + half * (1 + nodes)

    def step_from(starts):
        scores = (x - starts[:, None]) / deviation + deviation / 2
        return np.exp(-(scores**2) / 2) / (deviation * (2 * np.pi) ** 0.5) * half * weights

    truth = (step_from(np.zeros(1)) @ np.linalg.matrix_power(step_from(x), count - 1)).sum()
    found, work = work_on([option], setting, tolerance=2e-4)
    assert abs(found.price - truth) <= found.error_estimate <= 2e-4
    # Without a hedge it takes over 4e9.
    assert work < 1.5e9


@pytest.mark.parametrize("setting", [TWIN, JUMPY], ids=["twin", "jumps"])
def test_a_hedge_cuts_the_work_on_a_daily_touch(setting, monkeypatch):
    option = {**TOUCH, "barrier": {"lower": 92}, "monitoring": {"count": 63}, "maturity": 0.25}
    hedged, work = work_on([option], setting, tolerance=3e-4)
    monkeypatch.setattr(hedge_fit, "finest_first", lambda *_: ())
    plain, plain_work = work_on([option], setting, tolerance=3e-4)
    assert hedged.price == pytest.approx(plain.price, abs=4.3e-4)
    assert work < 0.6 * plain_work


def test_branches_cut_the_work_where_y_takes_many_steps(monkeypatch):
    options = [{**TOUCH, "barrier": {"lower": 90}}]
    branched, work = work_on(options, FAST)
    monkeypatch.setattr(sampling, "COUNTS", [1])
    plain, plain_work = work_on(options, FAST)
    assert branched.price == pytest.approx(plain.price, abs=1.4e-4)
    assert work < 0.75 * plain_work


def test_a_hedged_and_branched_note_with_one_date_agrees_with_fourier(monkeypatch):
    """Its other date changes nothing, and it gets no puts that would give the answer away."""
    monkeypatch.setattr(control_means, "put_prices", lambda *_: {})
    rows = [{"time": 0.5, "coupon": 1, "coupon_barrier": 0.95}, {"time": 1}]
    digital = {"kind": "digital", "strike": 95, "maturity": 0.5}
    setting = {**FAST, "market": {"spot": 100}}
    [note] = priced([{**NOTE, "observations": rows, "knock_in": None}], setting)
    [truth] = priced([digital], setting)
    assert abs(note.price - 1 - truth.price) <= note.error_estimate <= 1e-4


def test_a_paths_branches_are_spread_evenly_and_owe_nothing_to_its_y():
    steps, branches = StepGrid.of(JUMPS, np.ones(1), 2), 8
    source = NoiseSource.of(Simulated.of(JUMPS, steps.dates), steps, branches)
    draw = source.draw(steps, sampling.stream_keys(1)[:1], 0, 4096)
    cells = (ndtr(draw.stock_noise[0]) * 2 * branches).astype(int).reshape(-1, branches)
    assert (np.sort(cells // 2) == np.arange(branches)).all()
    # In Sobol's own order, this digit of a branch would be the same as the first of its path.
    rises = draw.y_noise.sum(axis=0) > 0
    assert np.abs((rises[:, None] == cells % 2).mean(axis=0) - 0.5).max() < 0.04
    assert np.abs((rises[:, None] == np.sort(cells) % 2).mean(axis=0) - 0.5).max() < 0.04
