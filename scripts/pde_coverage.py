"""Checks on seeded random contracts that `pde` meets its tolerance and is honest about its error.

Half are under the models of `error_coverage`, with polynomials, periods and jumps, in markets with
curves and dividends. For a European the truth is `fourier`. Otherwise it is `pde` itself, asked for
a tenth of the error that it reported, which changes its domain, mesh and resolution.

The others are hard cases with a truth of their own: low volatilities, high carry, correlations up
to +-0.95, and spots beside the exercise boundary. At a constant volatility the truths are those of
`pde_truths`. Under `schobel_zhu` an American is checked by put-call symmetry, which has another
model, market and grid.
"""

import argparse
import collections
import concurrent.futures
import math
import sys
import time
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.model.process import Model
from ouvol.pricing.plan import PricePlan
from ouvol.pricing.request import PriceRequest
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from scripts import pde_truths
from scripts.error_coverage import SPOT, random_request, sometimes_with_jumps

KINDS = ("american", "barrier", "european", "american", "touch")
HARD_KINDS = ("american", "symmetry", "barrier", "american", "touch", "symmetry")
TOLERANCE = 1e-5
# In path-steps. Well under the default limit, which keeps the whole run short.
WORK = 4 * 10**9


def _vary_model(model, life, random):
    if random.random() < 0.2:
        alpha = model["alpha"]
        horizon = -math.expm1(-2 * alpha * life) / (2 * alpha) if alpha else life
        shape = [1, *(random.uniform(0, most) for most in (0.6, 0.15, 0.04))]
        level = random.uniform(0.1, 0.4)
        model.update(
            sigma={"kind": "polynomial", "coefficients": [level * term for term in shape]},
            k=random.uniform(0.2, 1.2) / math.sqrt(max(horizon, 0.001)),
            y0=random.uniform(-1, 1),
            mean=0,
        )
    if random.random() < 0.35:
        model["periods"] = [
            {
                "until": until,
                "level": random.uniform(0.6, 1.5),
                "k": model["k"] * random.uniform(0.6, 1.2),
                "correlation": random.uniform(-0.9, 0.3),
            }
            for until in np.sort(random.uniform(0, 1.2 * life, random.integers(2, 6))).tolist()
        ]


def _vary_market(market, life, random):
    if random.random() < 0.25:
        market["curve"] = [
            {"maturity": at, "discount": math.exp(-at * (market["rate"] + random.normal(0, 0.005)))}
            for at in (0.2 * life, 0.6 * life, 1.5 * life)
        ]
    if random.random() < 0.35:
        market["dividend_yield"] = 0
        market["dividend_model"] = str(random.choice(["escrowed", "proportional"]))
        market["dividends"] = [
            {"time": at, "amount": random.uniform(0.2, 2.5)}
            for at in random.uniform(0, life, random.integers(1, 5)).tolist()
        ]


def random_contract(seed):
    request, random = random_request(seed), np.random.default_rng([seed, 1])
    life, kind = request["options"][0]["maturity"], KINDS[seed % len(KINDS)]
    _vary_model(request["model"], life, random)
    _vary_market(request["market"], life, random)
    dynamics = Dynamics.of(Model(**request["model"]), lambda years, _: years)
    deviation = min(math.sqrt(variance_to(dynamics.until(life), life)), 1.0)
    option = {
        "kind": kind,
        "type": "put" if random.random() < (0.7 if kind == "american" else 0.5) else "call",
        "strike": SPOT * math.exp(deviation * random.uniform(-1.5, 1.5)),
        "maturity": life,
    }
    if kind in ("barrier", "touch"):
        distances = deviation * np.exp(random.uniform(math.log(0.1), math.log(3), 2))
        levels = {"lower": SPOT * math.exp(-distances[0]), "upper": SPOT * math.exp(distances[1])}
        levels.pop(str(random.choice(["lower", "upper", "neither"])), None)
        option = _with_barrier(option, levels, random)
    return sometimes_with_jumps({**request, "options": [option]}, seed)


def _with_barrier(option, levels, random):
    if option["kind"] == "touch":
        pays = str(random.choice(["at_touch", "at_maturity", "if_untouched"]))
        return {"kind": "touch", "maturity": option["maturity"], "barrier": levels, "pays": pays}
    knock, rebate = str(random.choice(["out", "out", "in"])), float(random.choice([0, 0, 3]))
    return {**option, "barrier": levels, "knock": knock, "rebate": rebate}


def _log_uniform(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _beside_the_boundary(market, volatility, option, random):
    """A strike up to a third of a deviation short of that at which exercise is best now."""
    sign = 1 if option["type"] == "call" else -1
    waits, exercises = SPOT, SPOT * 4.0**-sign
    for _ in range(16):
        strike = math.sqrt(waits * exercises)
        price = pde_truths.american(market, volatility, {**option, "strike": strike})
        is_waiting = price > sign * (SPOT - strike) + 1e-7
        waits, exercises = (strike, exercises) if is_waiting else (waits, strike)
    deviation = volatility * math.sqrt(option["maturity"])
    return waits * math.exp(sign * deviation * _log_uniform(random, 0.002, 0.3))


def hard_contract(seed):
    """And the name of its truth."""
    random, truth = np.random.default_rng([seed, 2]), HARD_KINDS[seed // 2 % len(HARD_KINDS)]
    life, volatility = round(_log_uniform(random, 3, 1800)) / 365, _log_uniform(random, 0.02, 0.8)
    rate, paid = (_log_uniform(random, 0.005, 0.3) for _ in range(2))
    market = {"spot": SPOT, "rate": rate, "dividend_yield": paid}
    model = {"alpha": 0, "k": 0, "y0": 0, "sigma": {"kind": "constant", "volatility": volatility}}
    deviation = volatility * math.sqrt(life)
    option = {
        "kind": "american" if truth == "symmetry" else truth,
        "type": str(random.choice(["call", "put"])),
        "strike": SPOT * math.exp(deviation * random.uniform(-1.5, 1.5)),
        "maturity": life,
    }
    if option["kind"] != "american":
        side, distance = random.choice([-1, 1]), deviation * _log_uniform(random, 0.02, 3)
        # Half lie about where the forward ends up.
        distance += max(side * (rate - paid) * life, 0) * random.integers(2)
        levels = {"upper" if side > 0 else "lower": SPOT * math.exp(side * distance)}
        option = _with_barrier(option, levels, random)
    elif random.random() < 0.5:
        option["strike"] = _beside_the_boundary(market, volatility, option, random)
    if truth == "symmetry":
        alpha = random.uniform(1, 6)
        model = {
            "alpha": alpha,
            "k": volatility * random.uniform(0.2, 1.0),
            "y0": volatility,
            "mean": volatility * random.uniform(0, 1.2),
            "correlation": float(random.choice([-0.95, 0.95, random.uniform(-0.9, 0.9)])),
            "sigma": {"kind": "schobel_zhu"},
        }
    return {"market": market, "model": model, "options": [option]}, truth


def mirrored(request):
    """The American of the other side that is worth as much, with the stock as the numeraire."""
    market, model, [option] = request["market"], request["model"], request["options"]
    alpha, side = model["alpha"] - model["correlation"] * model["k"], option["type"]
    return {
        "market": {
            "spot": option["strike"],
            "rate": market["dividend_yield"],
            "dividend_yield": market["rate"],
        },
        "model": {
            **model,
            "alpha": alpha,
            "mean": model["mean"] * model["alpha"] / alpha,
            "correlation": -model["correlation"],
        },
        "options": [
            {**option, "strike": market["spot"], "type": "call" if side == "put" else "put"}
        ],
    }


class Check(NamedTuple):
    seed: int
    kind: str
    # These three are shares of the spot, or for a touch of 1.
    miss: float
    error: float
    truth_error: float
    seconds: float


def _priced(request, **method):
    plan = PricePlan(PriceRequest(**request, method=method), Limits(max_path_steps=WORK))
    [result] = plan.run(Job(Threads(1))).results
    return result.price, result.error_estimate


def check(seed):
    request, name = hard_contract(seed) if seed % 2 else (random_contract(seed), None)
    [option], start = request["options"], time.thread_time()
    price, error = _priced(request, kind="pde")
    seconds, kind = time.thread_time() - start, option["kind"]
    scale = 1.0 if kind == "touch" else SPOT
    tighter = 0.1 * min(max(error, 0.01 * TOLERANCE * scale), TOLERANCE * scale)
    if name in (None, "symmetry") and kind != "european":
        same = mirrored(request) if name else request
        truth, truth_error = _priced(same, kind="pde", tolerance=tighter)
    elif name:
        volatility = request["model"]["sigma"]["volatility"]
        truth, truth_error = getattr(pde_truths, name)(request["market"], volatility, option), 0.0
    else:
        truth, truth_error = _priced(request, kind="fourier")
    label = kind if name is None else "symmetry" if name == "symmetry" else f"{kind}, exact"
    label += ", jumps" * ("jumps" in request["model"])
    return Check(
        seed, label, abs(price - truth) / scale, error / scale, truth_error / scale, seconds
    )


def _is_covered(each):
    """A price that is all `fourier`'s may be more accurate than the truth."""
    return each.miss <= each.error + 1e-8


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=40_000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.contracts)
    with concurrent.futures.ProcessPoolExecutor(options.processes) as pool:
        checks = list(tqdm(pool.map(check, seeds), total=len(seeds), disable=None))
    groups = collections.defaultdict(list, all=checks)
    for each in checks:
        groups[each.kind].append(each)
        if not _is_covered(each) or each.error > TOLERANCE:
            print("seed {}, {}: missed by {:.1e}, said {:.1e}, truth within {:.1e}".format(*each))
    print(f"{'':<16}count  covered  within tolerance  truth 3x finer  median ms  slowest ms")
    shares = {}
    for name, group in groups.items():
        rows = [
            (_is_covered(c), c.error <= TOLERANCE, 3 * c.truth_error <= c.error + 1e-8)
            for c in group
        ]
        covered, within, finer = shares[name] = np.mean(rows, axis=0)
        median, slowest = 1e3 * np.quantile([each.seconds for each in group], [0.5, 1])
        print(
            f"{name:<16}{len(group):>5}{covered:>9.1%}{within:>18.1%}{finer:>16.1%}"
            f"{median:>11.0f}{slowest:>12.0f}"
        )
    return 0 if shares["all"][0] >= 0.99 and shares["all"][1] >= 0.95 else 1


if __name__ == "__main__":
    sys.exit(main())
