"""Checks on seeded random contracts that `pde` meets its tolerance and is honest about its error.

The models are those of `error_coverage`, with polynomials and periods, in markets with curves and
dividends. For a European the truth is `fourier`. Otherwise it is `pde` itself, asked for a tenth
of the error that it reported, which changes its domain, mesh and resolution.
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
from scripts.error_coverage import SPOT, random_request

KINDS = ("american", "barrier", "european", "american", "barrier")
TOLERANCE = 1e-5 * SPOT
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
    if kind == "barrier":
        distances = deviation * np.exp(random.uniform(math.log(0.1), math.log(3), 2))
        levels = {"lower": SPOT * math.exp(-distances[0]), "upper": SPOT * math.exp(distances[1])}
        levels.pop(str(random.choice(["lower", "upper", "neither"])), None)
        option.update(barrier=levels, knock=str(random.choice(["out", "out", "in"])))
    return {**request, "options": [option]}


class Check(NamedTuple):
    seed: int
    kind: str
    miss: float
    error: float
    truth_error: float
    seconds: float


def _priced(request, **method):
    plan = PricePlan(PriceRequest(**request, method=method), Limits(max_path_steps=WORK))
    [result] = plan.run(Job(Threads(1))).results
    return result.price, result.error_estimate


def check(seed):
    request, start = random_contract(seed), time.thread_time()
    price, error = _priced(request, kind="pde")
    seconds, kind = time.thread_time() - start, request["options"][0]["kind"]
    if kind == "european":
        truth, truth_error = _priced(request, kind="fourier")
    else:
        tighter = 0.1 * min(max(error, 0.01 * TOLERANCE), TOLERANCE)
        truth, truth_error = _priced(request, kind="pde", tolerance=tighter)
    return Check(seed, kind, abs(price - truth), error, truth_error, seconds)


def _is_covered(each):
    """A price that is all `fourier`'s may be more accurate than the truth."""
    return each.miss <= each.error + 1e-8 * SPOT


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=40_000)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.contracts)
    with concurrent.futures.ThreadPoolExecutor(options.threads) as pool:
        checks = list(tqdm(pool.map(check, seeds), total=len(seeds), disable=None))
    groups = collections.defaultdict(list, all=checks)
    for each in checks:
        groups[each.kind].append(each)
        if not _is_covered(each) or each.error > TOLERANCE:
            print("seed {}, {}: missed by {:.1e}, said {:.1e}, truth within {:.1e}".format(*each))
    print(f"{'':<10}count  covered  within tolerance  truth 3x finer  median ms  slowest ms")
    shares = {}
    for name, group in groups.items():
        rows = [
            (_is_covered(c), c.error <= TOLERANCE, 3 * c.truth_error <= c.error + 1e-8 * SPOT)
            for c in group
        ]
        covered, within, finer = shares[name] = np.mean(rows, axis=0)
        median, slowest = 1e3 * np.quantile([each.seconds for each in group], [0.5, 1])
        print(
            f"{name:<10}{len(group):>5}{covered:>9.1%}{within:>18.1%}{finer:>16.1%}"
            f"{median:>11.0f}{slowest:>12.0f}"
        )
    return 0 if shares["all"][0] >= 0.99 and shares["all"][1] >= 0.95 else 1


if __name__ == "__main__":
    sys.exit(main())
