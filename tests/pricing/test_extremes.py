"""Requests at the far ends of every range get a sound price or a refusal, and nothing else."""

import contextlib
import math
import os
import random

import pytest

from ouvol import CalibrationRequest, OuvolError
from ouvol.calibration.plan import CalibrationPlan
from ouvol.model.process import Model
from ouvol.pricing.plan import PricePlan
from ouvol.pricing.request import PriceRequest
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from ouvol.wire.validation import validate
from tests.support import expression, request

BATCHES = int(os.environ.get("FUZZ_EXAMPLES", "40")) // 10
LIMITS = Limits(max_path_steps=2e7)
SIZES = [0, 5e-324, 1e-200, 1e-30, 1e-12, 1e-5, 0.01, 30, 1e3, 1e7, 1e12]
FUNCTIONS = ["abs({})", "exp({})", "log({})", "sqrt({})", "tanh({})", "-{}", "({})^2"]
FUNCTIONS += [
    "({} + {})",
    "({} - {})",
    "{} * {}",
    "{} / {}",
    "({})^{}",
    "min({}, {})",
    "max({}, {})",
]


def extreme_request(seed):
    pick = random.Random(seed)

    def size():
        return pick.choice(SIZES) if pick.random() < 0.25 else pick.uniform(0.05, 2)

    def signed():
        return pick.choice([-1, 1]) * size()

    def formula(depth):
        if depth == 0:
            return pick.choice(["y", "y", repr(size())])
        return pick.choice(FUNCTIONS).format(formula(depth - 1), formula(pick.randrange(depth)))

    sigma = pick.choice(
        [
            {"kind": "abs_affine", "a": size(), "b": size()},
            {"kind": "exp_shifted", "c": size()},
            {"kind": "scott", "scale": size()},
            {"kind": "constant", "volatility": size()},
            *({"kind": kind} for kind in ("stein_stein", "schobel_zhu")),
            *(expression(f"abs({formula(depth)})") for depth in (1, 2, 4)),
            {"kind": "expression", "volatility": formula(2)},
            {"kind": "polynomial", "coefficients": [signed() for _ in range(pick.randint(1, 8))]},
        ]
    )
    correlation = pick.choice([0, -0.7, 0.5, 1 - 1e-16, -1 + 1e-16, 1e-300])
    model = {"alpha": size(), "k": size(), "y0": signed(), "mean": signed(), "sigma": sigma}
    if pick.random() < 0.4:
        model["periods"] = [
            {"until": until, "level": min(size(), 1e6), "k": size(), "correlation": -correlation}
            for until in sorted({min(size(), 1e4) for _ in range(3)})
        ]
    method = pick.choice(
        [
            {"kind": "euler", "seed": 1, "paths": 10, "dt": size() / 10},
            *(
                {"kind": kind, "tolerance": pick.choice([None, size()])}
                for kind in ("auto", "fourier", "qmc")
            ),
        ]
    )
    if method["kind"] != "fourier":
        method["seed"] = 1
    spot = pick.choice([1, 1, size(), 1e30])
    options = [
        (pick.choice([spot, size()]), size(), pick.choice(["call", "put"])) for _ in range(2)
    ]
    market = {"spot": spot, "rate": pick.choice([0, signed()]), "dividend_yield": signed() / 10}
    return {
        **request(options, market, method, correlation=correlation, **model),
        "greeks": pick.random() < 0.4,
    }


def check(asked):
    with contextlib.suppress(OuvolError):
        response = PricePlan(validate(PriceRequest, asked, LIMITS), LIMITS).run(Job(Threads(1)))
        for result in response.results:
            market, life = asked["market"], result.maturity
            discounted_forward = market["spot"] * math.exp(-market["dividend_yield"] * life)
            discounted_strike = result.strike * math.exp(-market["rate"] * life)
            assert (
                0
                <= result.price
                <= (discounted_forward if result.type == "call" else discounted_strike)
                * (1 + 1e-12)
            )
            assert math.isfinite(result.average_volatility)
            assert (
                result.std_error if response.method.kind == "euler" else result.error_estimate
            ) >= 0
        return True
    return False


@pytest.mark.parametrize("batch", range(BATCHES))
def test_extreme_requests(batch):
    priced = sum(check(extreme_request(seed)) for seed in range(250 * batch, 250 * (batch + 1)))
    assert priced > 75


def extreme_contracts(seed):
    pick, asked = random.Random(seed), extreme_request(seed)
    for option in asked["options"]:
        kind = pick.choice(["digital", "forward_start", "variance_swap", "volatility_swap"])
        option["kind"] = kind
        if kind.endswith("swap"):
            option["type"] = "call"
        if kind == "forward_start":
            option["start"] = option["maturity"] * pick.choice([0, 1e-9, 0.3, 0.9, 1 - 1e-9])
            option["strike"] = pick.choice([1, 1.1, option["strike"]])
    if pick.random() < 0.5:
        amount = asked["market"]["spot"] * pick.choice([1e-17, 1e-9, 0.02, 0.02, 0.999])
        asked["market"]["dividends"] = [{"time": asked["options"][0]["maturity"], "amount": amount}]
    return {**asked, "method": {"tolerance": asked["method"].get("tolerance")}}


def check_contracts(asked):
    with contextlib.suppress(OuvolError):
        response = PricePlan(validate(PriceRequest, asked, LIMITS), LIMITS).run(Job(Threads(1)))
        for result in response.results:
            assert math.isfinite(result.price + result.average_volatility)
            assert result.error_estimate >= 0
            if result.kind.endswith("swap"):
                assert 0 <= result.fair_strike <= result.average_volatility * (1 + 1e-12)
            else:
                assert result.price >= 0
            if result.kind == "digital":
                discount = math.exp(-asked["market"]["rate"] * result.maturity)
                assert result.price <= discount * (1 + 1e-12)
        return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(BATCHES))
def test_extreme_contracts(batch):
    seeds = range(100 * batch, 100 * (batch + 1))
    assert sum(check_contracts(extreme_contracts(seed)) for seed in seeds) > 30


def extreme_schedules(seed):
    pick, asked = random.Random(seed), extreme_request(seed)
    spot, options = asked["market"]["spot"], []
    for option in asked["options"]:
        life, level = option["maturity"], pick.choice([1, 1.1, 1e-9, 1e6])
        times = [life * share for share in sorted(pick.sample([0, 1e-3, 0.3, 0.9, 1], 3))]
        watched = {"barrier": {pick.choice(["lower", "upper"]): level * spot}, "monitoring": times}
        rows = [{"time": time, "autocall": level, "coupon": 0.1} for time in times]
        kinds = {
            "european": option,
            "digital": option,
            "asian": {
                **option,
                "fixings": times,
                "average": pick.choice(["arithmetic", "geometric"]),
            },
            "barrier": {**option, **watched, "knock": pick.choice(["in", "out"]), "rebate": 1},
            "touch": watched,
            "cliquet": {
                "resets": times,
                "local_cap": pick.choice([None, 0.1]),
                "last_fixing": spot,
            },
            "autocallable": {"initial": spot, "observations": rows, "knock_in": 0.7},
        }
        kind = pick.choice(list(kinds))
        options.append({**kinds[kind], "kind": kind, "maturity": life})
    if pick.random() < 0.4:
        sizes = {"mean": pick.choice([-50, -0.1, 0, 5]), "deviation": pick.choice([0, 0.1, 5])}
        asked["model"]["jumps"] = [{"intensity": pick.choice([1e-9, 1, 1e3]), **sizes}]
    if pick.random() < 0.3:
        amount = spot * pick.choice([1e-17, 0.02, 0.999])
        asked["market"]["dividends"] = [{"time": 0.3 * options[0]["maturity"], "amount": amount}]
    method = {"kind": "paths", "seed": 1, "tolerance": asked["method"].get("tolerance") or 0.01}
    return {**asked, "options": options, "method": method}


def check_schedules(asked, limits=Limits(max_path_steps=1e8)):  # noqa: B008
    with contextlib.suppress(OuvolError):
        response = PricePlan(validate(PriceRequest, asked, limits), limits).run(Job(Threads(1)))
        for result in response.results:
            assert math.isfinite(result.price + result.error_estimate + result.average_volatility)
            assert result.price >= 0 or result.kind == "cliquet"
            assert all(0 <= each <= 1 for each in result.call_probabilities or ())
        return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(BATCHES))
def test_extreme_schedules(batch):
    seeds = range(50 * batch, 50 * (batch + 1))
    assert sum(check_schedules(extreme_schedules(seed)) for seed in seeds) > 10


def extreme_calibration(seed):
    pick, priced = random.Random(seed), extreme_request(seed)
    sigma = priced["model"].pop("sigma")
    priced["model"].pop("periods", None)
    if "variance" in sigma:
        sigma = expression(f"a * {sigma['variance']} + sqrt(b)", a=pick.choice(SIZES), b=1e-4)

    def quote():
        form = pick.choice(["implied_volatility"] * 3 + ["price"])
        value = pick.choice(SIZES) if pick.random() < 0.2 else pick.uniform(0.05, 0.6)
        return {
            **pick.choice(priced["options"]),
            form: value,
            "weight": pick.choice([1, 1, 1e-200, 1e12]),
        }

    def some():
        return {name: value for name, value in priced["model"].items() if pick.random() < 0.2}

    bounds = {
        name: pick.choice([[value, None], [None, value], [value, value * (1 + 1e-15)]])
        for name, value in some().items()
    }
    quotes = [quote() for _ in range(pick.choice([1, 3, 8]))]
    for each in quotes:
        each["strike"] *= pick.uniform(0.8, 1.2)
    return {
        "market": priced["market"],
        "sigma": sigma,
        "quotes": quotes,
        "fixed": some(),
        "initial": some(),
        "bounds": bounds,
    }


def check_calibration(asked, work=3e8):
    limits = Limits(max_path_steps=work)
    with contextlib.suppress(OuvolError):
        fitted = CalibrationPlan(validate(CalibrationRequest, asked, limits), limits).run(
            Job(Threads(1))
        )
        Model(**fitted.model.model_dump())
        assert all(getattr(fitted.model, name) == value for name, value in asked["fixed"].items())
        return math.isfinite(fitted.rmse)
    return False


@pytest.mark.parametrize("batch", range(BATCHES))
def test_extreme_calibrations(batch):
    seeds = range(25 * batch, 25 * (batch + 1))
    assert sum(check_calibration(extreme_calibration(seed)) for seed in seeds) >= 1


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(BATCHES))
def test_extreme_calibrations_to_americans(batch):
    def american(asked):
        both = [q | {"type": side} for q in asked["quotes"] for side in ("call", "put")]
        return asked | {"quotes": [quote | {"kind": "american"} for quote in both]}

    seeds = range(10 * batch + 10, 10 * batch + 20)
    assert sum(check_calibration(american(extreme_calibration(s)), 2e9) for s in seeds) >= 1
