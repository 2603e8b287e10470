"""What must hold of the pde method's prices, its Greeks, its edges and its means."""

import copy
import itertools
import math
import pickle
import random
import threading

import numpy as np
import pytest

import ouvol
from ouvol.contracts.european import Option
from ouvol.contracts.greeks import GREEKS
from ouvol.market.carry import carries_of
from ouvol.market.market import Market
from ouvol.methods.pde.plan import early_exercise_premiums
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.pricing.plan import PricePlan
from ouvol.pricing.request import PriceRequest
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from ouvol.wire.validation import validate
from scripts.pde_coverage import random_contract
from tests.pricing.test_extremes import BATCHES, SIZES, extreme_request
from tests.support import constant, request

PDE = {"kind": "pde"}
MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.01}
SCOTT = {
    "alpha": 3,
    "k": 0.9,
    "y0": 0.1,
    "mean": 0,
    "correlation": -0.7,
    "sigma": {"kind": "scott", "scale": 0.2},
}
PERIODS = [{"until": 0.2, "level": 1.3, "k": 0.7}, {"until": 1, "correlation": -0.4}]
DIVIDENDS = [{"time": 0.25, "amount": 1.5}, {"time": 0.6, "amount": 2}]


def european(side="put", strike=100, maturity=0.75, **more):
    return {"type": side, "strike": strike, "maturity": maturity, **more}


def american(*terms, **more):
    return european(*terms, kind="american", **more)


def barrier(*terms, knock="out", **levels):
    return european(*terms, kind="barrier", barrier=levels, knock=knock)


def asking(*options, market=MARKET, method=None, greeks=False, **model):
    return {**request(options, market, method, **{**SCOTT, **model}), "greeks": greeks}


def priced(*options, **changes):
    return ouvol.price(asking(*options, **changes)).results


def planned(asked, **limits):
    return PricePlan(validate(PriceRequest, asked, Limits(**limits)), Limits(**limits))


def codes(asked):
    return [warning.code for warning in ouvol.price(asked).warnings]


@pytest.mark.parametrize("seed", range(1, 13))
def test_what_must_hold(seed):
    """Each price is held from both sides, by Europeans from `fourier`."""
    asked = {**random_contract(5 * seed), "method": {"kind": "auto", "tolerance": 0.01}}
    side, strike, life = (asked["options"][0][name] for name in ("type", "strike", "maturity"))
    # One process for all maturities, and a rate that makes early exercise pay.
    market = {**asked["market"], "dividend_model": "proportional", "curve": None}
    market["rate" if side == "put" else "dividend_yield"] = 0.1
    [plain] = ouvol.price(
        {**asked, "market": market, "options": [european(side, strike, life)]}
    ).results
    deviation = min(plain.average_volatility * math.sqrt(life), 1.0)
    # The put is lost above, and the call below, where each is worth little.
    name, sign = ("upper", 1) if side == "put" else ("lower", -1)
    near, far = (100 * math.exp(sign * deviation * distance) for distance in (0.5, 6))
    options = [
        american(side, strike, life),
        barrier(side, strike, life, **{name: near}),
        barrier(side, strike, life, **{name: near}, knock="in"),
        barrier(side, strike, life, **{name: far}),
        *(european(side, strike, share * life) for share in (0, 0.25, 0.5, 0.75)),
    ]
    early, out, within, safer, *shorter = ouvol.price(
        {**asked, "market": market, "options": options}
    ).results
    assert early.price > plain.price
    assert early.price >= max(each.price for each in shorter) - early.error_estimate
    assert early.price <= plain.price + 0.1 * life * max(strike, 100) + 10 * bool(
        market.get("dividends")
    )
    assert out.price + within.price == pytest.approx(plain.price, abs=2e-4)
    assert 0 < out.price < safer.price <= plain.price + 2e-4
    assert safer.price == pytest.approx(plain.price, rel=0.05, abs=0.01)


def test_a_call_on_a_stock_that_pays_nothing_is_not_exercised():
    early, plain = priced(american("call"), european("call"), market={"spot": 100, "rate": 0.05})
    assert early.price == pytest.approx(plain.price, abs=1e-5)


def _moved(asked, name, size):
    asked = copy.deepcopy(asked)
    market, model = asked["market"], asked["model"]
    if name == "delta":
        for point in market.get("curve", ()):
            point["forward"] *= 1 + size / market["spot"]
        if "forward" in (option := asked["options"][0]):
            option["forward"] *= 1 + size / market["spot"]
        market["spot"] += size
    elif name == "rho":
        market["rate"] += size
        for point in market.get("curve", ()):
            point["forward"] *= math.exp(size * point["maturity"])
    elif name == "theta":
        for point in market.get("curve", ()):
            point["forward"] = 100 * (point["forward"] / 100) ** (1 - size / point["maturity"])
        market["valuation_time"] = size
    elif name == "vega":
        model["sigma"]["coefficients"][0] += size
    else:
        model[name.removeprefix("d_")] += size
    return ouvol.price({**asked, "greeks": False}).results[0].price


@pytest.mark.parametrize(
    ("option", "market"),
    [
        (american("put", 105), MARKET),
        (american("call", 95), {**MARKET, "dividends": DIVIDENDS}),
        (american("put", forward=103), MARKET),
        (barrier("call", lower=90), MARKET),
        (barrier("put", lower=80, upper=120, knock="in"), {**MARKET, "dividends": DIVIDENDS}),
        (
            barrier("call", upper=130),
            {**MARKET, "dividends": DIVIDENDS, "curve": [{"maturity": 0.75, "forward": 99}]},
        ),
    ],
)
def test_greeks_against_differences(option, market):
    sigma = {"kind": "polynomial", "coefficients": [0.22, 0.1, 0.03]}
    asked = asking(option, market=market, greeks=True, sigma=sigma)
    [result] = ouvol.price(asked).results
    asked["method"] = {**PDE, "tolerance": 1e-3}
    sizes = dict(
        zip(GREEKS, (0.5, 1, 0.004, 0.01, 0.004, 0.05, 0.2, 0.05, 0.05, 0.05), strict=True)
    )
    for name, size in sizes.items():
        above, below = (_moved(asked, name.replace("gamma", "delta"), s) for s in (size, -size))
        if name == "gamma":
            difference = (above + below - 2 * _moved(asked, "delta", 0)) / size**2
        else:
            difference = (above - below) / (2 * size)
        close = pytest.approx(difference, rel=0.04 if name == "gamma" else 0.005, abs=2e-4 / size)
        assert getattr(result.greeks, name) == close, name


def test_european_greeks_against_fouriers():
    options = european("put", 90), european("call", 90, 0.3), european("call", 110, forward=101)
    changes = {"market": {**MARKET, "dividends": DIVIDENDS}, "periods": PERIODS, "greeks": True}
    exact = priced(*options, **changes)
    for result, truth in zip(priced(*options, method=PDE, **changes), exact, strict=True):
        assert (result.method, truth.method) == ("pde", "fourier")
        assert result.greeks.model_dump() == pytest.approx(
            truth.greeks.model_dump(), rel=2e-3, abs=2e-4
        )


def test_a_barrier_that_matters_little_has_the_europeans_greeks():
    curve = [{"maturity": 0.1, "discount": 0.998}, {"maturity": 1, "discount": 0.95}]
    market = {**MARKET, "dividends": DIVIDENDS, "curve": curve}
    plain, out = priced(
        european("call"), barrier("call", lower=45), market=market, periods=PERIODS, greeks=True
    )
    assert out.price != plain.price
    assert out.greeks.model_dump() == pytest.approx(plain.greeks.model_dump(), rel=2e-3, abs=5e-4)


@pytest.mark.parametrize("maturity", [0, 0.75])
@pytest.mark.parametrize(
    "levels", [{"lower": 100}, {"lower": 101}, {"upper": 100}, {"lower": 50, "upper": 99}]
)
def test_a_breach_gets_its_knocked_value_and_a_warning(levels, maturity):
    terms = "call", 95, maturity
    asked = asking(
        european(*terms),
        barrier(*terms, **levels),
        barrier(*terms, **levels, knock="in"),
        greeks=True,
    )
    response = ouvol.price(asked)
    plain, out, within = response.results
    assert (out.price, out.error_estimate, out.greeks.delta) == (0, 0, 0)
    assert (within.price, within.greeks.delta) == pytest.approx(
        (plain.price, plain.greeks.delta), abs=1e-5
    )
    [message] = [w.message for w in response.warnings if w.code == "barrier_breached"]
    assert message.startswith("options[1].barrier, options[2].barrier:")


def test_a_dividend_that_is_due_now_may_breach():
    market = {**MARKET, "dividends": [{"time": 0, "amount": 2}]}
    assert codes(asking(barrier("call", lower=99), market=market)) == ["barrier_breached"]
    [cum], [ex] = (
        priced(barrier("call", lower=95), market=m) for m in (market, {**MARKET, "spot": 98})
    )
    assert cum.price == pytest.approx(ex.price, abs=cum.error_estimate)


def test_a_hair_from_the_barrier_the_price_is_in_proportion():
    hairs = 1e-3, 1e-7, 1e-11
    asked = asking(*(barrier("call", lower=100 - hair) for hair in hairs), greeks=True)
    response = ouvol.price(asked)
    assert not response.warnings
    for hair, result in zip(hairs, response.results, strict=True):
        assert result.price == pytest.approx(hair * response.results[0].greeks.delta, rel=0.01)


@pytest.mark.slow
def test_across_the_exercise_boundary():
    strikes = np.arange(118, 130)
    results = priced(*(american("put", strike) for strike in strikes.tolist()), greeks=True)
    waiting = np.array([result.price for result in results]) - (strikes - 100)
    assert max(result.error_estimate for result in results) <= 1e-3
    assert waiting[0] > 0.05
    assert np.diff(waiting).max() <= 0
    assert np.diff(waiting, 2).min() >= -2e-3
    assert all(-1.001 <= result.greeks.delta < -0.8 for result in results)
    assert (waiting[-1], results[-1].implied_volatility) == (0, None)
    assert results[-1].greeks.model_dump() == {**dict.fromkeys(GREEKS, 0), "delta": -1}


@pytest.mark.parametrize("ex_date", [0, 1 / 365])
def test_a_deep_call_is_exercised_before_an_ex_date_that_is_near(ex_date):
    market = {"spot": 100, "rate": 0.05, "dividends": [{"time": ex_date, "amount": 10}]}
    [result] = priced(american("call", 60, 0.25), market=market)
    assert result.price == pytest.approx(
        100 - 60 * math.exp(-0.05 * ex_date), abs=result.error_estimate
    )


def test_a_call_takes_the_dividend_that_goes_on_its_expiry():
    market = {"spot": 100, "rate": 0.05, "dividends": [{"time": 0.75, "amount": 3}]}
    early, lower_strike = priced(american("call"), european("call", 97), market=market)
    assert abs(early.price - lower_strike.price) <= early.error_estimate <= 1e-3


def test_a_put_is_not_exercised_under_a_negative_rate():
    early, plain = priced(american(), european(), market={"spot": 100, "rate": -0.02})
    assert early.price == pytest.approx(plain.price, abs=1e-5)
    assert early.implied_volatility == pytest.approx(plain.implied_volatility, abs=1e-6)


@pytest.mark.parametrize("k", [0, 1e-10])
def test_without_noise_in_y_only_the_total_variance_matters_to_a_driftless_barrier(k):
    terms, market = ("call", 100, 2), {"spot": 100}
    option = barrier(*terms, lower=85, upper=150)
    moving, plain = priced(option, european(*terms), market=market, k=k, y0=0.8)
    [still] = priced(option, market=market, sigma=constant(plain.average_volatility))
    assert abs(moving.price - still.price) <= moving.error_estimate + still.error_estimate <= 2e-3


@pytest.mark.parametrize("alpha", [0, 5])
def test_a_y_that_stands_still_is_a_constant_volatility(alpha):
    [still] = priced(american(), k=0, y0=0, alpha=alpha)
    [exact] = priced(american(), sigma=constant(0.2))
    assert abs(still.price - exact.price) <= still.error_estimate + exact.error_estimate


@pytest.mark.parametrize(
    "model",
    [{"sigma": constant(0)}, {"sigma": constant(1e-9)}, {"periods": [{"until": 1, "level": 0}]}],
)
def test_zero_volatility(model):
    market, times = {"spot": 100, "rate": 0.1, "dividend_yield": 0.05}, np.linspace(0, 20, 200_001)
    best = (100 * np.exp(-0.05 * times) - 90 * np.exp(-0.1 * times)).max()
    forward = 100 * math.exp(-0.05) - 90 * math.exp(-0.1)
    options = [
        american("call", 90, 20),
        *(barrier("call", 90, 1, upper=level) for level in (105, 105.2)),
    ]
    results = priced(*options, market=market, **model)
    for result, exact in zip(results, (best, 0, forward), strict=True):
        assert abs(result.price - exact) <= result.error_estimate + 1e-12 <= 1e-3


def test_expiry_now():
    options = american("put", 110, 0), american("call", 110, 0), barrier("put", 110, 0, lower=99)
    results = priced(*options, european("put", 110, 0), method=PDE, greeks=True)
    assert [(r.price, r.error_estimate) for r in results] == [(10, 0), (0, 0), (10, 0), (10, 0)]
    assert [result.greeks.delta for result in results] == [-1, 0, -1, -1]
    assert results[0].greeks.theta == 0


def test_expiry_in_an_hour():
    terms = "put", 100.1, 1 / 8760
    options = european(*terms), american(*terms), barrier(*terms, lower=99.7)
    method = {"kind": "auto", "tolerance": 1e-5}
    plain, early, out = priced(*options, method=method)
    assert 0 < early.price - plain.price < 100.1 * 0.05 / 8760
    [frozen] = priced(options[2], method=method, sigma=constant(plain.average_volatility))
    assert out.price == pytest.approx(frozen.price, rel=0.02)
    assert max(early.error_estimate, out.error_estimate) <= 1e-5


def test_a_curve_of_forwards_keeps_the_ex_dates():
    market = {"spot": 100, "rate": 0.05, "dividends": DIVIDENDS}
    paid = np.cumsum([each["amount"] * math.exp(-0.05 * each["time"]) for each in DIVIDENDS])
    curve = [
        {"maturity": at, "forward": (100 - gone) * math.exp(0.05 * at)}
        for at, gone in zip((0.5, 0.75), paid.tolist(), strict=True)
    ]
    options = american("call", 90), barrier("call", lower=92)
    stated = priced(*options, market={**market, "curve": curve})
    for one, other in zip(stated, priced(*options, market=market), strict=True):
        assert abs(one.price - other.price) <= one.error_estimate


def test_premiums_alone_agree_with_whole_prices():
    market = Market(**MARKET, dividends=DIVIDENDS)
    terms = [("put", 110, 0.75), ("call", 90, 0.3), ("put", 100, 0)]
    lives, strikes = (np.array([float(each[i]) for each in terms]) for i in (2, 1))
    carries = carries_of(market, [Option(**european(*each)) for each in terms], lives)
    dynamics, signs = Dynamics.of(Model(**SCOTT)), np.array([-1.0, 1.0, -1.0])
    premiums = early_exercise_premiums(
        dynamics, carries, strikes, signs, 0.005, Job(Threads(1)), 1e9
    ).values
    for each, premium in zip(terms, premiums, strict=True):
        early, plain = priced(american(*each), european(*each), market=market)
        assert premium == pytest.approx(early.price - plain.price, abs=0.005)


class _ThroughPickles(Threads):
    def map(self, tasks, job):
        return super().map((pickle.loads(pickle.dumps(task)) for task in tasks), job)


def test_the_same_bytes_wherever_the_tasks_run():
    options = american(), american("call"), barrier(lower=80), european(), european("call")
    asked = asking(
        *options,
        market={**MARKET, "dividends": DIVIDENDS},
        method={**PDE, "tolerance": 0.01},
        greeks=True,
    )
    runners = Threads(1), Threads(3), _ThroughPickles(2)
    assert len({planned(asked).run(Job(runner)).model_dump_json() for runner in runners}) == 1


def test_work_is_costed_first_and_bounded():
    with pytest.raises(ouvol.OuvolError, match="path-steps"):
        planned(asking(*(american(maturity=0.1 * i) for i in range(1, 50))), max_path_steps=10**8)
    asked = asking(american(), method={**PDE, "tolerance": 1e-12})
    response = planned(asked, max_path_steps=10**8).run(Job(Threads(1)))
    assert [warning.code for warning in response.warnings] == ["tolerance_not_met"]
    assert 1e-5 < response.results[0].error_estimate < 0.01


def test_strikes_and_equal_contracts_share_a_solve():
    market, strikes = {**MARKET, "dividends": DIVIDENDS}, np.linspace(80, 130, 26).tolist()
    proportional = {**market, "dividend_model": "proportional"}
    options = [american("put", strike) for strike in strikes]
    one = planned(asking(options[0], market=market)).cost
    assert planned(asking(*options, market=proportional)).cost < 2 * one
    assert planned(asking(*[options[0]] * 26, market=market)).cost < 2 * one
    assert planned(asking(*options, market=market)).cost > 20 * one


@pytest.mark.parametrize(
    "contract",
    [
        lambda factor: american("put", 100 * factor),
        lambda factor: {**barrier("call", 100 * factor, upper=130 * factor), "rebate": 2 * factor},
        lambda factor: {"kind": "touch", "maturity": 0.75, "barrier": {"lower": 80 * factor}},
    ],
    ids=["american", "barrier", "touch"],
)
def test_a_shared_solve_gives_what_each_gets_alone(contract):
    market = {**MARKET, "dividends": DIVIDENDS, "dividend_model": "proportional"}
    options = [contract(factor) for factor in (0.85, 1.0, 1.15)]
    shared = priced(*options, market=market, greeks=True)[-1]
    [alone] = priced(options[-1], market=market, greeks=True)
    assert 0 < abs(shared.price - alone.price) <= shared.error_estimate + alone.error_estimate
    assert shared.greeks.model_dump() == pytest.approx(
        alone.greeks.model_dump(), rel=0.01, abs=1e-4
    )


def test_work_that_some_leave_goes_to_another():
    easy = [american("put", 40, 0.02 + 0.001 * i) for i in range(12)]
    asked = asking(american("put", 115, 3), *easy, method={**PDE, "tolerance": 3e-4})
    # An equal share of this is far too little for the first.
    response = planned(asked, max_path_steps=15 * 10**8).run(Job(Threads(1)))
    assert response.results[0].error_estimate <= 3e-4
    alone = planned({**asked, "options": asked["options"][:1]}, max_path_steps=15 * 10**8 // 13)
    assert alone.run(Job(Threads(1))).results[0].error_estimate > 3e-4


def test_endless_refinement_can_be_cancelled():
    plan = planned(asking(american(), method={**PDE, "tolerance": 1e-12}), max_path_steps=10**14)
    job = Job(Threads(1))
    threading.Timer(0.3, job.cancel).start()
    with pytest.raises(ouvol.OuvolError, match="stopped"):
        plan.run(job)


def extreme_contracts(seed):
    asked, pick = extreme_request(seed), random.Random(-seed)
    option, spot = asked["options"][0], asked["market"]["spot"]

    def gap():
        return 1 + (pick.choice(SIZES) if pick.random() < 0.4 else pick.random())

    kind = pick.choice(["american", "barrier", "european"])
    if kind == "barrier":
        levels = {"lower": spot / gap(), "upper": spot * gap()}
        levels.pop(pick.choice(["lower", "upper", "neither"]), None)
        option.update(barrier=levels, knock=pick.choice(["in", "out"]))
    if pick.random() < 0.4:
        times = [option["maturity"] * pick.choice([0, 1e-12, 0.5, 1 - 1e-16, 1]) for _ in range(2)]
        asked["market"]["dividends"] = [
            {"time": at, "amount": spot * (1 - 1 / gap()) / 2} for at in times
        ]
    method = {**PDE, "tolerance": asked["method"].get("tolerance")}
    return {**asked, "options": [{**option, "kind": kind}], "method": method}


def is_priced(asked):
    """False if it is refused by name. A price must be within its bounds."""
    try:
        plan = planned(asked, max_path_steps=6 * 10**8 if asked["greeks"] else 3 * 10**8)
        [result] = plan.run(Job(Threads(1))).results
    except ouvol.OuvolError:
        return False
    market, life = asked["market"], result.maturity
    stock = market["spot"] * max(math.exp(-market["dividend_yield"] * life), 1)
    cash = result.strike * max(math.exp(-market["rate"] * life), 1)
    assert 0 <= result.price <= (stock if result.type == "call" else cash) * (1 + 1e-9)
    assert 0 <= result.error_estimate < math.inf
    return True


def is_valid(asked):
    """Whether the same market and model give a European a price."""
    [option] = asked["options"]
    plain = european(*(option.get(name, "call") for name in ("type", "strike", "maturity")))
    return is_priced({**asked, "options": [plain], "method": {"kind": "fourier"}, "greeks": False})


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(BATCHES))
def test_extreme_contracts(batch):
    """Most extreme requests are invalid under any method, so only the others count."""
    valid = filter(is_valid, map(extreme_contracts, range(1000 * batch, 1000 * (batch + 1))))
    outcomes = list(map(is_priced, itertools.islice(valid, 25)))
    assert len(outcomes) == 25
    assert sum(outcomes) >= 23


def test_grids_that_disagree_claim_nothing():
    sigma = {"kind": "exp_shifted", "c": 0}
    asked = asking(european(), method=PDE, greeks=True, sigma=sigma, y0=2, mean=-1e12, k=2)
    response = planned(asked, max_path_steps=10**9).run(Job(Threads(1)))
    [result] = response.results
    assert result.error_estimate >= result.price
    assert "tolerance_not_met" in [warning.code for warning in response.warnings]
    assert result.greeks.vega is None


@pytest.mark.slow
def test_periods_and_points_that_all_but_coincide():
    market = {**MARKET, "curve": [{"maturity": 0.1 + 0.2, "discount": 0.985}]}
    near, same = (
        priced(
            american(),
            market=market,
            periods=[{"until": at, "level": 1.2}, {"until": 1}],
            greeks=True,
        )[0]
        for at in (0.3, 0.1 + 0.2)
    )
    assert abs(near.price - same.price) <= near.error_estimate
    assert near.greeks.theta == pytest.approx(same.greeks.theta, rel=1e-3)
