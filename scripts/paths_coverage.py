"""Checks on seeded random contracts that `paths` meets its tolerance and is honest about its error.

The models are those of `error_coverage`, with periods and jumps, in markets with curves and
dividends. For Europeans and digitals the truth is `fourier`. Their only control variate is the
stock itself, so they share nothing with it. For contracts with a schedule there is no truth: a
second seed shows whether two prices agree within their errors.
"""

import argparse
import collections
import math
import statistics
import sys
import time

import numpy as np
from tqdm import tqdm

import ouvol
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.model.process import Model
from scripts.error_coverage import SPOT, Random, random_request, sometimes_with_jumps


def _market(market, life, random):
    market = dict(market)
    if random.random() < 0.25:
        market["curve"] = [
            {"maturity": at, "discount": math.exp(-at * (market["rate"] + random.normal(0, 0.005)))}
            for at in (0.2 * life, 0.6 * life, 1.5 * life)
        ]
    if random.random() < 0.35:
        times = random.uniform(0, life, random.integers(1, 5)).tolist()
        market["dividends"] = [{"time": at, "amount": random.uniform(0.2, 2.5)} for at in times]
        market["dividend_model"] = str(random.choice(["escrowed", "proportional"]))
    return market


class _Terms:
    """Draws a contract of each kind, with levels in units of the stock's deviation."""

    def __init__(self, random, life, deviation):
        self.random, self.life, self.deviation = random, life, deviation
        self.count = int(random.choice([2, 4, 6, 12, 12, 24, 52, 252]))
        self.schedule = {"count": self.count}

    def share(self, low, high):
        return math.exp(self.deviation * self.random.uniform(low, high))

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def european(self):
        return {"type": self.pick("call", "put"), "strike": SPOT * self.share(-3, 3)}

    digital = european

    def asian(self):
        past = [SPOT * self.share(-1, 1) for _ in range(self.pick(0, 0, 3))]
        return {
            "type": self.pick("call", "put"),
            "strike": SPOT * self.share(-1, 1),
            "fixings": self.schedule,
            "past_fixings": past,
            "average": self.pick("arithmetic", "arithmetic", "geometric"),
        }

    def touch(self):
        levels = {"lower": SPOT * self.share(-2, -0.1), "upper": SPOT * self.share(0.1, 2)}
        levels.pop(self.pick("lower", "upper", "neither"), None)
        pays = self.pick("at_touch", "at_maturity", "if_untouched")
        return {"barrier": levels, "monitoring": self.schedule, "pays": pays}

    def barrier(self):
        return {
            "barrier": self.touch()["barrier"],
            "monitoring": self.schedule,
            "type": self.pick("call", "put"),
            "strike": SPOT * self.share(-1, 1),
            "knock": self.pick("out", "in"),
            "rebate": self.pick(0, 0, 3),
        }

    def cliquet(self):
        count = min(self.count, 24)
        usual = self.deviation / count**0.5
        return {
            "resets": {"count": count},
            "local_cap": usual * self.random.uniform(0.3, 1.5),
            "local_floor": self.pick(None, -usual * self.random.uniform(0, 1.5)),
            "global_floor": self.pick(None, 0, 0),
            "global_cap": self.pick(None, self.deviation),
        }

    def autocallable(self):
        terms = {
            "autocall": self.share(-0.2, 0.5),
            "coupon": self.random.uniform(0, 0.03),
            "coupon_barrier": self.share(-1.5, -0.3),
        }
        times = np.linspace(0, self.life, min(self.count, 12) + 1)[1:].tolist()
        return {
            "initial": SPOT * self.pick(1, self.share(-0.5, 0.5)),
            "observations": [{"time": each, **terms} for each in times],
            "memory": self.pick(True, False),
            "knock_in": self.share(-2, -0.5),
            "monitoring": self.pick(None, self.schedule),
        }


KINDS = {
    "vanilla": ("european", "digital"),
    "scheduled": ("asian", "barrier", "touch", "cliquet", "autocallable"),
}


def random_contract(seed, kind):
    request, random = random_request(seed), Random(np.random.PCG64([seed, 3]))
    life = request["options"][0]["maturity"]
    dynamics = Dynamics.of(Model(**request["model"]), lambda years, _: years)
    deviation = min(math.sqrt(variance_to(dynamics.until(life), life)), 1.0) or 0.01
    option = {"kind": kind, "maturity": life, **getattr(_Terms(random, life, deviation), kind)()}
    request = {**request, "market": _market(request["market"], life, random), "options": [option]}
    return sometimes_with_jumps(request, seed)


def check(seed, kind, repeat):
    request, start = random_contract(seed, kind), time.process_time()
    answer = ouvol.price({**request, "method": {"kind": "paths", "seed": seed}})
    result, taken = answer.results[0], time.process_time() - start
    is_within = result.error_estimate <= answer.method.tolerance
    miss = bound = None
    if kind in KINDS["vanilla"]:
        truth = ouvol.price({**request, "method": {"kind": "fourier"}}).results[0]
        miss, bound = abs(result.price - truth.price), result.error_estimate + truth.error_estimate
    elif repeat:
        again = ouvol.price({**request, "method": {"kind": "paths", "seed": 0}}).results[0]
        miss = abs(result.price - again.price)
        bound = math.hypot(result.error_estimate, again.error_estimate)
    is_covered = None if miss is None else miss <= bound
    if is_covered is False or not is_within:
        off = "" if miss is None else f"off by {miss:.1e}, "
        tqdm.write(f"seed {seed}, {kind}: {off}estimate {result.error_estimate:.1e}, {taken:.1f} s")
    return is_covered, is_within, taken


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", choices=KINDS)
    parser.add_argument("--contracts", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=80_000)
    parser.add_argument("--repeat", action="store_true", help="with a second seed")
    options, found = parser.parse_args(), collections.defaultdict(list)
    kinds = KINDS[options.kinds]
    for i in tqdm(range(options.contracts), disable=None):
        # The seed's remainder by 10 sets the kind of sigma, so each kind of contract gets them all.
        kind = kinds[(i + i // 10) % len(kinds)]
        found[kind].append(check(options.first_seed + i, kind, options.repeat))
    found["all"] = [row for rows in found.values() for row in rows]
    for kind, rows in found.items():
        covered, within, times = zip(*rows, strict=True)
        compared = [each for each in covered if each is not None]
        print(
            f"{kind:<14}{len(rows):>4} contracts, {sum(compared)} of {len(compared)} covered, "
            f"{sum(within)} within tolerance; processor time: median "
            f"{statistics.median(times):.2f} s, most {max(times):.1f} s"
        )
    return int(sum(compared) < 0.99 * len(compared) or sum(within) < 0.95 * len(rows))


if __name__ == "__main__":
    sys.exit(main())
