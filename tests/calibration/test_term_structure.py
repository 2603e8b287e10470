"""Whole chains from a known model with periods."""

import datetime
import itertools
import math
import random
import time

import numpy as np
import pytest

import ouvol
from ouvol.calibration.plan import CalibrationPlan
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from tests.calibration import generated
from tests.calibration.generated import DAYS, RATE, SPOT, YIELD, known_chain, known_model

QUOTES, TRUTH = known_chain(known_model(0))
ASKED = {
    "market": {"spot": 1.012 * SPOT},
    "quotes": generated.corrupted(QUOTES, 0.02, 0),
    "term_structure": "full",
}


@pytest.fixture(scope="module")
def fitted():
    return ouvol.calibrate(ASKED)


def codes(answer):
    return {warning.code for warning in answer.warnings}


def priced(answer, options):
    return ouvol.price({"market": answer.market, "model": answer.model, "options": options})


def test_a_stale_spot_and_corrupted_quotes_do_not_hide_the_true_prices(fitted):
    assert generated.share_recovered(fitted, QUOTES, TRUTH) >= 0.95
    assert fitted.converged
    assert {"stale_spot", "forward_from_parity"} <= codes(fitted)
    assert not {"poor_fit", "not_a_martingale"} & codes(fitted)
    assert fitted.market.spot == pytest.approx(SPOT, abs=0.2)
    assert [period.until for period in fitted.model.periods[: len(DAYS)]] == [d / 365 for d in DAYS]
    for expiry in fitted.expiries:
        assert expiry.forward == pytest.approx(
            SPOT * math.exp((RATE - YIELD) * expiry.maturity), 1e-4
        )
        assert expiry.discount == pytest.approx(math.exp(-RATE * expiry.maturity), abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_nor_do_they_under_other_models(seed):
    quotes, truth = known_chain(known_model(seed))
    answer = ouvol.calibrate({**ASKED, "quotes": generated.corrupted(quotes, 0.02, seed)})
    assert generated.share_recovered(answer, quotes, truth) >= 0.95


def test_screening_leaves_out_corrupted_quotes_and_no_others(fitted):
    pairs = zip(fitted.quotes, ASKED["quotes"], QUOTES, strict=True)
    blamed = [
        sent != clean
        for row, sent, clean in pairs
        if row.reason and ("neighbours" in row.reason or "arbitrage" in row.reason)
    ]
    assert set(blamed) == {True}
    for row, result in zip(fitted.quotes, TRUTH, strict=True):
        if row.used and generated.is_core(result):
            assert row.market_volatility == pytest.approx(result.implied_volatility, abs=0.01)


def test_the_figures_are_those_of_the_answers_market_and_model(fitted):
    options = [{key: quote[key] for key in ("type", "strike", "maturity")} for quote in QUOTES]
    answer = priced(fitted, options)
    assert answer.method.kind == "fourier"
    assert "tolerance_not_met" not in codes(answer)
    prices = np.array([result.price for result in answer.results])
    assert [row.model_price for row in fitted.quotes] == pytest.approx(prices, abs=1e-7 * SPOT)
    used = [row.used for row in fitted.quotes]
    inside = [q["bid"] <= p <= q["ask"] for q, p in zip(ASKED["quotes"], prices, strict=True)]
    assert fitted.inside_spread == pytest.approx(
        np.mean(list(itertools.compress(inside, used))), abs=0.01
    )
    misses = [row.model_volatility - row.market_volatility for row in fitted.quotes if row.used]
    assert fitted.rmse == pytest.approx(math.sqrt(np.mean(np.square(misses))))
    assert sum(expiry.used for expiry in fitted.expiries) == sum(used)
    core = [expiry.core_rmse for expiry in fitted.expiries if expiry.core_rmse is not None]
    assert min(core) < fitted.core_rmse < max(core)


def test_volatilities_are_sane_before_between_and_beyond_the_expiries(fitted):
    options = [{"strike": SPOT, "maturity": day / 365} for day in (0.1, 1, 3, 45, 270, 1000, 1800)]
    ours = priced(fitted, options).results
    true = ouvol.price({"market": generated.MARKET, "model": known_model(0), "options": options})
    for one, other in zip(ours, true.results, strict=True):
        assert one.implied_volatility == pytest.approx(other.implied_volatility, rel=0.15)


def test_shuffled_rows_change_nothing(fitted):
    order = np.random.default_rng(0).permutation(len(QUOTES))
    shuffled = ouvol.calibrate({**ASKED, "quotes": [ASKED["quotes"][i] for i in order]})
    for field in ("market", "model", "rmse", "core_rmse", "inside_spread", "expiries"):
        assert getattr(shuffled, field) == getattr(fitted, field)
    assert shuffled.quotes == [fitted.quotes[i] for i in order]


def test_a_refit_after_every_quote_moves_within_its_spread_stays_put(fitted):
    draw = random.Random(0).uniform

    def moved(quote):
        shift = draw(-0.5, 0.5) * (quote["ask"] - quote["bid"]) * (quote["bid"] > 0)
        return {**quote, "bid": quote["bid"] + shift, "ask": quote["ask"] + shift}

    quotes = list(map(moved, ASKED["quotes"]))
    again = ouvol.calibrate(
        {"market": ASKED["market"], "quotes": quotes, "start_from": fitted.model}
    )
    assert again.model.alpha == pytest.approx(fitted.model.alpha, rel=0.3)
    assert len(again.model.periods) >= len(DAYS)
    for before, after, result in zip(fitted.quotes, again.quotes, TRUTH, strict=True):
        if generated.is_core(result):
            assert abs(after.model_volatility - before.model_volatility) <= 0.001


def work_of(asked, limits, deadline=math.inf):
    job = Job(Threads(1))
    job.deadline = deadline
    return CalibrationPlan(ouvol.CalibrationRequest(**asked), limits).run(job), job.done


def test_start_from_takes_a_fraction_of_the_work(fitted):
    (_, whole), (again, part) = (
        work_of({**ASKED, "start_from": m}, Limits()) for m in (None, fitted.model)
    )
    assert part < whole / 3
    assert again.rmse == pytest.approx(fitted.rmse, rel=0.05)


@pytest.mark.parametrize(("work", "deadline"), [(1.2e8, math.inf), (2e10, 0.0)])
def test_when_work_or_time_runs_out_the_best_fit_so_far_comes_back(work, deadline):
    answer, _ = work_of(ASKED, Limits(max_path_steps=work), time.monotonic() + deadline)
    assert not answer.converged
    assert "start_from" in next(w.message for w in answer.warnings if w.code == "not_converged")
    assert answer.rmse < 0.1


def test_each_term_structure_fits_better_than_the_one_before():
    days = DAYS[3::2]
    quotes, _ = known_chain(known_model(0, days), days, strikes=15)
    asked = {"market": generated.MARKET, "quotes": quotes}
    none, level, full = (
        ouvol.calibrate({**asked, "term_structure": k}) for k in ("none", "level", "full")
    )
    assert none.core_rmse > 1.5 * level.core_rmse > 1.5 * full.core_rmse
    assert none.model.periods == []
    assert {(period.k, period.correlation) for period in level.model.periods[: len(days)]} == {
        (None, None)
    }
    assert len({period.k for period in full.model.periods}) > 1
    assert none.market.model_dump(exclude_defaults=True) == generated.MARKET


@pytest.mark.parametrize("kind", ["constant", "scott", "schobel_zhu"])
def test_levels_follow_an_event_under_any_sigma_and_dates_stay_dates(kind):
    today, variances = datetime.date(2028, 2, 20), {10: 0.04, 11: 0.4, 30: 0.04, 31: 0.3}
    total = np.cumsum(np.diff([0, *variances]) * list(variances.values()))
    quotes = [
        {
            "strike": strike,
            "maturity": str(today + datetime.timedelta(day)),
            "implied_volatility": math.sqrt(w / day),
        }
        for day, w in zip(variances, total, strict=True)
        for strike in (97, 100, 103)
    ]
    market = {"spot": 100, "valuation_date": str(today)}
    answer = ouvol.calibrate(
        {"market": market, "sigma": {"kind": kind}, "quotes": quotes, "term_structure": "level"}
    )
    assert answer.rmse < 1e-4
    assert [period.until for period in answer.model.periods[:2]] == ["2028-03-01", "2028-03-02"]
    assert answer.model.periods[1].level / answer.model.periods[0].level == pytest.approx(
        10**0.5, 0.02
    )
    # The event before the last expiry must not go on for ever.
    [later] = priced(answer, [{"strike": 100, "maturity": "2029-02-20"}]).results
    assert 0.18 < later.implied_volatility < 0.28
