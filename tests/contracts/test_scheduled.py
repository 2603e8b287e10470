"""Asians, cliquets, autocallables and monitored barriers: their prices, edges and refusals."""

import itertools
import json
import math
import random

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import multivariate_normal

import ouvol
from tests.support import ROOT, constant, refusal

CASES = json.loads((ROOT / "tests/data/paths.json").read_text())
TWIN, JUMPY = ({key: case[key] for key in ("market", "model")} for case in CASES)
FLAT = {**TWIN, "model": {**TWIN["model"], "sigma": constant(0.3)}}
DIVIDENDS = [{"time": 0.25, "amount": 3}, {"time": 0.8, "amount": 2}]
QUARTERS = [0.25, 0.5, 0.75, 1]

ASIAN = {"kind": "asian", "strike": 100, "fixings": QUARTERS, "maturity": 1}
CLIQUET = {"kind": "cliquet", "resets": QUARTERS, "local_cap": 0.05, "maturity": 1}
TOUCH = {"kind": "touch", "barrier": {"lower": 85}, "monitoring": QUARTERS, "maturity": 1}
BARRIER = {**TOUCH, "kind": "barrier", "strike": 100}
NOTE = {
    "kind": "autocallable",
    "initial": 100,
    "observations": [{"time": time, "autocall": 1, "coupon": 0.02} for time in QUARTERS],
    "knock_in": 0.7,
    "maturity": 1,
}


def answer(options, setting=TWIN, tolerance=None, **more):
    method = {"seed": 1, "tolerance": tolerance}
    return ouvol.price({**setting, "options": options, "method": method, **more})


def priced(*arguments, **more):
    return answer(*arguments, **more).results


def exact(options, setting):
    return np.array(
        [result.price for result in ouvol.price({**setting, "options": options}).results]
    )


def with_market(setting, **fields):
    return {**setting, "market": {**setting["market"], **fields}}


def assert_covers(result, truth, most_error):
    assert abs(result.price - truth) <= result.error_estimate <= most_error


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_prices(case):
    found = answer([row["option"] for row in case["prices"]], {key: case[key] for key in TWIN})
    assert not found.warnings
    for result, row in zip(found.results, case["prices"], strict=True):
        scale = 100 if result.kind in ("asian", "barrier") else 1
        assert (result.kind, result.method) == (row["option"]["kind"], "paths")
        assert 0 < result.std_error < result.error_estimate <= 1e-4 * scale
        assert result.price == pytest.approx(row["price"], abs=(1e-4 + 3 * row["gap"]) * scale)


@pytest.mark.parametrize("setting", [FLAT, TWIN], ids=["constant", "twin"])
@pytest.mark.parametrize(("side", "past"), [("call", []), ("put", [104.0, 97.0])])
def test_geometric_asians_agree_with_quantlib(setting, side, past):
    today, days = ql.Date(2, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    rate, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.05, 0.01)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    if setting is FLAT:
        volatility = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, days)
        )
        process = ql.BlackScholesMertonProcess(spot, dividends, rate, volatility)
        engine = ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process)
    else:
        process = ql.HestonProcess(rate, dividends, spot, 0.04, 4, 0.04, 0.8, -0.7)
        engine = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(process, 200.0)
    dates = [today + 90 * quarter for quarter in range(1, 5)]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if side == "call" else ql.Option.Put, 102)
    theirs = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric,
        math.prod(past),
        len(past),
        dates,
        payoff,
        ql.EuropeanExercise(dates[-1]),
    )
    theirs.setPricingEngine(engine)
    terms = {"type": side, "strike": 102, "average": "geometric", "past_fixings": past}
    assert_covers(priced([{**ASIAN, **terms}], setting)[0], theirs.NPV(), 0.01)


@pytest.mark.parametrize("dividend_model", ["escrowed", "proportional"])
def test_one_fixing_is_a_european_even_on_an_ex_date(dividend_model):
    setting = with_market(JUMPY, dividends=DIVIDENDS, dividend_model=dividend_model)
    europeans = [{"type": side, "strike": 97, "maturity": 0.8} for side in ("call", "put")]
    asians = [{**option, "kind": "asian", "fixings": [0.8]} for option in europeans]
    for result, truth in zip(priced(asians, setting), exact(europeans, setting), strict=True):
        assert_covers(result, truth, 0.01)


def test_an_uncapped_cliquet_is_a_sum_of_forwards():
    setting = with_market(JUMPY, dividends=DIVIDENDS, dividend_model="proportional")
    surface = ouvol.surface({**setting, "maturities": QUARTERS, "moneyness": [1]}).expiries
    forwards = np.array([100, *(expiry.forward for expiry in surface)])
    returns = (forwards[1:] / forwards[:-1] - 1) * math.exp(-0.04)
    plain = {"kind": "cliquet", "maturity": 1}
    schedules = [QUARTERS, [0, *QUARTERS], {"count": 4}]
    results = priced([{**plain, "resets": resets} for resets in schedules], setting)
    for result, truth in zip(results, [returns[1:], returns, returns], strict=True):
        assert_covers(result, truth.sum(), 1e-4)


def test_a_floored_cliquet_is_a_sum_of_forward_starts():
    """Without correlation, jumps or rates, the stock at the start does not bear on a return."""
    setting = {"market": {"spot": 1}, "model": {**TWIN["model"], "correlation": 0}}
    calls = [
        {"kind": "forward_start", "strike": 1, "start": start, "maturity": end}
        for start, end in itertools.pairwise(QUARTERS)
    ]
    [result] = priced([{**CLIQUET, "local_cap": None, "local_floor": 0}], setting, 3e-4)
    assert_covers(result, exact(calls, setting).sum(), 3e-4)


def test_a_one_date_autocallable_is_a_bond_digitals_and_a_put():
    row = {"time": 1, "autocall": 1.05, "coupon": 0.06, "coupon_barrier": 0.9}
    [note] = priced([{**NOTE, "observations": [row], "strike": 0.95}], JUMPY)
    digital = {"kind": "digital", "maturity": 1}
    parts = [{**digital, "strike": 90}, {**digital, "type": "put", "strike": 70}]
    parts += [{"type": "put", "strike": 70, "maturity": 1}, {**digital, "strike": 105}]
    earns, knocks_in, put, is_called = exact(parts, JUMPY)
    assert_covers(note, math.exp(-0.04) + 0.06 * earns - (put + 25 * knocks_in) / 95, 1e-4)
    assert note.call_probabilities == pytest.approx([is_called * math.exp(0.04)], abs=2e-3)
    assert note.expected_life == 1


def test_triggers_on_many_dates_agree_with_the_multivariate_normal_distribution():
    times = np.array([0.1, 0.15, 0.6, 1])
    law = (0.04 - 0.045) * times, 0.09 * np.minimum.outer(times, times)
    below = [
        multivariate_normal(law[0][:n], law[1][:n, :n], abseps=1e-6, seed=1).cdf(
            np.full(n, math.log(1.1))
        )
        for n in range(1, 5)
    ]
    first_touches = -np.diff(below, prepend=1)
    touch = {**TOUCH, "barrier": {"upper": 110}, "monitoring": times.tolist()}
    note = {**NOTE, "observations": [{"time": time, "autocall": 1.1} for time in times]}
    paid, untouched, called = priced([touch, {**touch, "pays": "if_untouched"}, note], FLAT, 2e-4)
    assert_covers(paid, first_touches @ np.exp(-0.05 * times), 2e-4)
    assert_covers(untouched, below[-1] * math.exp(-0.05), 2e-4)
    assert called.call_probabilities == pytest.approx(first_touches, abs=2e-3)
    assert called.expected_life == pytest.approx(first_touches @ times + below[-1], abs=2e-3)


def test_denser_monitoring_tends_to_the_continuous_price():
    """The gap falls as the root of the spacing (Broadie, Glasserman and Kou, 1997)."""
    option = {**BARRIER, "barrier": {"upper": 115}, "rebate": 1, "maturity": 0.5}
    limit = exact([{**option, "monitoring": None}], TWIN)[0]
    dense = [{**option, "monitoring": {"count": count}} for count in (16, 64, 256)]
    gaps = [result.price - limit for result in priced(dense, tolerance=0.02)]
    assert gaps[0] > gaps[1] > gaps[2] > 0.05
    assert abs(2 * gaps[2] - gaps[1]) < 0.04


def test_a_knock_in_and_a_knock_out_add_up_to_the_european():
    for side, levels in itertools.product(
        ("call", "put"), ({"lower": 90}, {"lower": 80, "upper": 115})
    ):
        both = [{**BARRIER, "type": side, "barrier": levels, "knock": k} for k in ("in", "out")]
        knock_in, knock_out = priced(both, JUMPY, 0.03)
        european = exact([{"type": side, "strike": 100, "maturity": 1}], JUMPY)[0]
        assert knock_in.price + knock_out.price == pytest.approx(european, abs=0.06)
        assert min(knock_in.price, knock_out.price) > 0.1


def by_the_term_sheet(option, stock, discount):
    """Today's value on one path. `stock` and `discount` are by time."""
    kind, end, sign = option["kind"], option["maturity"], 1 - 2 * (option.get("type") == "put")
    if kind == "asian":
        fixings = option["past_fixings"] + [stock[time] for time in option["fixings"]]
        mean = (
            np.mean(fixings)
            if option["average"] == "arithmetic"
            else np.exp(np.log(fixings).mean())
        )
        return discount[end] * max(sign * (mean - option["strike"]), 0)
    if kind == "cliquet":
        fixings = [option["last_fixing"], *(stock[time] for time in option["resets"])]
        returns = [later / first - 1 for first, later in itertools.pairwise(fixings) if first]
        total = option["accrued"] + sum(min(max(each, -0.15), 0.1) for each in returns)
        return discount[end] * min(max(total, -0.1), 0.2)
    if kind == "autocallable":
        return _note(option, stock, discount)
    levels = option["barrier"]
    inside = [levels["lower"] < stock[time] < levels["upper"] for time in option["monitoring"]]
    touches = [
        t for t, is_inside in zip(option["monitoring"], inside, strict=True) if not is_inside
    ]
    at_touch = discount[touches[0]] if touches and not option["touched"] else 0
    if_touched = discount[end] * bool(touches or option["touched"])
    if kind == "touch":
        paid = {"at_touch": at_touch, "at_maturity": if_touched}
        return paid.get(option["pays"], discount[end] - if_touched)
    european, if_untouched = (
        max(sign * (stock[end] - option["strike"]), 0),
        discount[end] - if_touched,
    )
    if option["knock"] == "in":
        return if_touched * european + if_untouched * option["rebate"]
    return if_untouched * european + at_touch * option["rebate"]


def _note(option, stock, discount):
    value, owed = 0, option["missed_coupons"]
    for row in option["observations"]:
        owed, share = owed + row["coupon"], stock[row["time"]] / 100
        if share >= row["coupon_barrier"]:
            value, owed = value + discount[row["time"]] * owed, 0
        owed *= option["memory"]
        if row["autocall"] is not None and share >= row["autocall"]:
            return value + discount[row["time"]]
    end = option["maturity"]
    lows = (stock[time] <= 100 * option["knock_in"] for time in option["monitoring"] or [end])
    is_knocked_in = option["knocked_in"] or any(lows)
    return value + discount[end] * (
        min(1, stock[end] / 100 / option["strike"]) if is_knocked_in else 1
    )


TIMES = [0, 0.2, 0.4, 0.6, 0.8, 1]
LEVELS = [70, 80, 90, 100, 110, 120]


def random_terms(pick):
    """Of every kind, with levels on which the stock often lands."""

    def some_times():
        return sorted(pick.sample(TIMES, pick.randint(2, 5)))

    option = {"type": pick.choice(["call", "put"]), "strike": pick.choice(LEVELS)}
    watched = {
        "barrier": {"lower": pick.choice(LEVELS[:3]), "upper": pick.choice(LEVELS[3:]) + 10},
        "monitoring": some_times(),
        "touched": pick.random() < 0.2,
    }
    rows = [
        {
            "time": time,
            "autocall": pick.choice([None, None, 0.9, 1.1, 1.2]),
            "coupon": 0.03,
            "coupon_barrier": pick.choice(LEVELS) / 100,
        }
        for time in some_times()
    ]
    memory = pick.random() < 0.6
    limits = {"local_floor": -0.15, "local_cap": 0.1, "global_floor": -0.1, "global_cap": 0.2}
    kinds = {
        "asian": {
            **option,
            "fixings": some_times(),
            "past_fixings": pick.choice([[], [95, 130]]),
            "average": pick.choice(["arithmetic", "geometric"]),
        },
        "cliquet": {
            **limits,
            "resets": some_times(),
            "last_fixing": pick.choice([None, 95]),
            "accrued": 0.02,
        },
        "barrier": {**option, **watched, "knock": pick.choice(["in", "out"]), "rebate": 2},
        "touch": {**watched, "pays": pick.choice(["at_touch", "at_maturity", "if_untouched"])},
        "autocallable": {
            "initial": 100,
            "observations": rows,
            "memory": memory,
            "missed_coupons": 0.05 * memory,
            "knock_in": pick.choice([0.7, 0.8, 0.9]),
            "knocked_in": pick.random() < 0.2,
            "monitoring": pick.choice([None, some_times()]),
            "strike": pick.choice([0.85, 1, 1.15]),
        },
    }
    return [{"kind": kind, "maturity": 1, **terms} for kind, terms in kinds.items()]


@pytest.mark.parametrize("seed", range(12))
def test_with_no_volatility_each_kind_pays_by_its_term_sheet(seed):
    """The curve of forwards is then the stock's path."""
    pick = random.Random(seed)
    stock = {time: pick.choice(LEVELS) for time in TIMES}
    curve = [{"maturity": time, "forward": stock[time]} for time in TIMES[1:]]
    market = {"spot": stock[0], "rate": 0.1, "curve": curve}
    options = [option for _ in range(8) for option in random_terms(pick)]
    results = priced(
        options, {"market": market, "model": {**FLAT["model"], "sigma": constant(0)}}, 1
    )
    discount = {time: math.exp(-0.1 * time) for time in TIMES}
    for option, result in zip(options, results, strict=True):
        assert result.price == pytest.approx(by_the_term_sheet(option, stock, discount), abs=1e-9)


def test_what_is_all_fixed_is_exact():
    asian = {"kind": "asian", "strike": 100, "past_fixings": [104, 108], "maturity": 0.5}
    cliquet = {"kind": "cliquet", "accrued": 0.3, "global_cap": 0.2, "maturity": 0.5}
    touch = {**TOUCH, "monitoring": [], "touched": True, "pays": "at_maturity", "maturity": 0.5}
    now = {**asian, "fixings": [0], "maturity": 0}
    found = answer([asian, cliquet, touch, now], JUMPY, greeks=True)
    assert not found.warnings
    for result, amount in zip(found.results, [6, 0.2, 1, 4], strict=True):
        assert_covers(result, amount * math.exp(-0.04 * result.maturity), 1e-10)
        assert result.greeks.delta == pytest.approx((result.maturity == 0) / 3, abs=1e-8)
        assert result.greeks.theta == pytest.approx(
            0.04 * result.price * (result.maturity > 0), abs=1e-6
        )


def test_a_knock_out_that_was_touched_is_worth_exactly_nothing():
    [result] = priced([{**BARRIER, "touched": True, "rebate": 2}], JUMPY, greeks=True)
    assert (result.price, result.greeks.delta, result.greeks.vega) == (0, 0, 0)
    assert result.error_estimate < 1e-10


def test_a_fixing_now_is_the_spot():
    now, past = priced(
        [{**ASIAN, "fixings": [0, *QUARTERS]}, {**ASIAN, "past_fixings": [100]}],
        greeks=True,
        tolerance=0.03,
    )
    assert now.price == pytest.approx(past.price, abs=0.03)
    assert now.greeks.delta == pytest.approx(1.25 * past.greeks.delta, rel=0.03)


def test_a_spot_on_a_trigger_that_is_observed_now_is_called():
    rows = [{"time": 0, "autocall": 1.1, "coupon": 0.02}, {"time": 1}]
    [note] = priced(
        [{**NOTE, "observations": rows}], with_market(TWIN, spot=110), 1e-3, greeks=True
    )
    assert note.price == pytest.approx(1.02, abs=1e-12)
    assert (note.expected_life, note.call_probabilities) == (0, [1, 0])
    assert note.greeks.delta == pytest.approx(0, abs=1e-12)


def test_dates_count_from_the_valuation_date():
    days = ["2025-03-15", "2025-05-27", "2026-01-01"]
    dated = {**ASIAN, "fixings": days, "maturity": days[-1]}
    [one] = priced([dated], with_market(TWIN, valuation_date="2025-01-01"), 0.1)
    later = {**ASIAN, "fixings": [5.2, 5.4, 6], "maturity": 6}
    [other] = priced([later], with_market(TWIN, valuation_time=5), 0.1)
    assert one.price == pytest.approx(other.price, abs=1e-9)


@pytest.mark.slow
def test_five_years_of_daily_dates():
    daily = {"count": 1260}
    asian = {**ASIAN, "fixings": daily, "average": "geometric", "maturity": 5}
    [result] = priced([asian], FLAT)
    times = np.linspace(0, 5, 1261)[1:]
    deviation, mean = 0.3 * np.minimum.outer(times, times).mean() ** 0.5, -0.005 * times.mean()
    forward = 100 * math.exp(mean + deviation**2 / 2)
    assert_covers(
        result, ql.blackFormula(ql.Option.Call, 100, forward, deviation, math.exp(-0.25)), 0.01
    )
    barrier = {**BARRIER, "barrier": {"lower": 80}, "monitoring": daily, "maturity": 5}
    shifted = {"lower": 80 * math.exp(-0.5826 * 0.3 / 252**0.5)}
    continuous = exact([{**barrier, "barrier": shifted, "monitoring": None}], FLAT)[0]
    assert_covers(priced([barrier], FLAT, 0.05)[0], continuous, 0.05)


def observed(**fields):
    return {**NOTE, "observations": [{"time": 0.5}, {"time": 1, **fields}]}


@pytest.mark.parametrize(
    ("option", "field", "says"),
    [
        ({**ASIAN, "fixings": [-0.1, 1]}, ".fixings[0]", "past_fixings"),
        ({**ASIAN, "fixings": [0.5, 0.5]}, ".fixings[1]", "after the one before"),
        ({**ASIAN, "fixings": [0.5, 1.1]}, ".fixings[1]", "not be after the maturity"),
        ({**ASIAN, "fixings": [0.5, "soon"]}, ".fixings[1]", "finite number of years"),
        ({**ASIAN, "fixings": ["2030-01-01"]}, ".fixings[0]", "valuation_date"),
        ({**ASIAN, "fixings": 12}, ".fixings", '{"count": 12}'),
        ({**ASIAN, "fixings": {"count": 0}}, ".fixings.count", "at least 1"),
        ({**ASIAN, "fixings": {"cont": 3}}, ".fixings.cont", "did you mean 'count'"),
        ({**ASIAN, "fixings": {"count": 10_001}}, ".fixings.count", "at most 10000"),
        ({**ASIAN, "fixings": [1] * 10_001}, ".fixings", "at most 10000"),
        ({**ASIAN, "fixings": {"count": 2}, "maturity": 0}, ".fixings.count", "maturity is now"),
        ({**ASIAN, "fixings": []}, "", "must have fixings"),
        ({**ASIAN, "past_fixings": [0]}, ".past_fixings[0]", "greater than 0"),
        ({**CLIQUET, "resets": [-1, 1]}, ".resets[0]", "last_fixing"),
        ({**CLIQUET, "resets": [1]}, "", "no return to pay"),
        ({**CLIQUET, "local_floor": 0.06}, ".local_cap", "below local_floor"),
        ({**CLIQUET, "global_floor": 0.1, "global_cap": 0}, ".global_cap", "below global_floor"),
        ({**CLIQUET, "strike": 1}, ".strike", "not a known field"),
        ({**BARRIER, "monitoring": [-1]}, ".monitoring[0]", "set touched"),
        ({**BARRIER, "monitoring": []}, "", "no dates in monitoring"),
        ({**TOUCH, "monitoring": None, "touched": True}, ".touched", "needs monitoring"),
        (observed(time=-1), ".observations[1].time", "missed_coupons and knocked_in"),
        (observed(time=0.2), ".observations[1].time", "in order"),
        (observed(autocal=1), ".observations[1].autocal", "did you mean 'autocall'"),
        ({**NOTE, "monitoring": [-1]}, ".monitoring[0]", "knocked_in"),
        ({**NOTE, "monitoring": QUARTERS, "knock_in": None}, ".monitoring", "give that level"),
        ({**NOTE, "missed_coupons": 0.02}, ".missed_coupons", "without memory"),
    ],
)
def test_a_bad_schedule_or_term_is_refused_by_name(client, option, field, says):
    named, message = refusal(client.post("/v1/price", json={**TWIN, "options": [ASIAN, option]}))
    assert named == f"options[1]{field}"
    assert says in message


def test_other_methods_refuse_a_schedule_and_paths_a_continuous_barrier(client):
    for option, method, says in (
        (
            BARRIER,
            "pde",
            "is barrier with a schedule, which pde cannot price; set method.kind to paths",
        ),
        ({**BARRIER, "monitoring": None}, "paths", "is barrier, which paths cannot price"),
    ):
        asked = {**TWIN, "options": [option], "method": {"kind": method}}
        assert refusal(client.post("/v1/price", json=asked))[1].startswith(says)


def test_schedules_count_as_work_and_their_dates_are_limited():
    for count, says in ((150, "path-steps of work"), (1000, "10,000,000 dates in all")):
        with pytest.raises(ouvol.OuvolError, match=says) as raised:
            priced([{**ASIAN, "fixings": {"count": 10_000}}] * count)
        assert raised.value.errors[0].field == "options"


@pytest.mark.parametrize(
    ("option", "field"),
    [
        ({**CLIQUET, "local_cap": 3}, "local_cap"),
        (observed(autocall=105), "observations[1].autocall"),
    ],
)
def test_a_share_that_looks_like_a_percentage_gets_a_warning(option, field):
    [warning] = answer([option], tolerance=0.01).warnings
    assert warning.code == "looks_like_percentage"
    assert warning.message.startswith(f"options[0].{field}: is a share")
