"""Checks on seeded random models that `error_estimate` is honest and prices are free of arbitrage.

The truth is `fourier` at a tolerance 1,000 times tighter, which changes its domain, mesh and
resolution. For `schobel_zhu` that is the closed form. `qmc` shares none of this, so its agreement
checks the truth in turn.
"""

import argparse
import collections
import functools
import itertools
import math
import multiprocessing
import os
import sys
import time

import numpy as np
from tqdm import tqdm

import ouvol
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.model.process import Model

SPOT = 100.0
DEVIATIONS = np.linspace(-4, 4, 9)
EXPRESSIONS = (
    "a * (0.2 + 1.6 / (1 + exp(-b*(y - c))))",
    "a * (0.3 + b*abs(y - c))",
    "a * (0.2 + b*max(y - c, 0))",
    "a * min(max(exp(b*y), 0.4), 4)",
    "a * (0.25 + sqrt(abs(y - c)))",
    "a * (1.2 + tanh(3*b*(y - c)))^2",
    "a * (0.3 + log(1 + b*(y - c)^2))",
)
KINDS = ("abs_affine", "exp_shifted", "scott", "stein_stein", "schobel_zhu", "constant")
KINDS += ("expression", "expression", "polynomial", "polynomial")
# One model in eleven, of every kind in turn, has this life and correlation.
LONG_LIFE, LONG_CORRELATION = 20.0, -0.85
LONG_MODELS = f"models of {LONG_LIFE:g} years with correlation {LONG_CORRELATION}"
JUMP_PRICES = "prices with jumps"
LONG_WITHIN = "qmc: those within tolerance"


def is_long_and_skewed(seed):
    return seed % 11 == 0


class Random(np.random.Generator):
    def log_uniform(self, low, high):
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def sometimes(self, share, special, otherwise):
        return special if self.random() < share else otherwise


def _random_polynomial(random, level):
    """Of degree 1 to 5. It is `level` at y = 0, and crosses zero not far below."""
    higher_terms = (
        random.uniform(-0.3, 0.6) / math.factorial(n) for n in range(1, random.integers(1, 6))
    )
    return (level * np.convolve([1, random.uniform(0.5, 2)], [1, *higher_terms])).tolist()


def _random_periods(random, model, life, correlation_range):
    """Up to 50, spread evenly or crowded early as expiries are. The last may end after `life`."""
    shares = random.random(round(random.log_uniform(2, 50))) ** random.choice([1, 3])
    periods = []
    for until in np.sort(1.1 * life * shares).tolist():
        correlation = model["correlation"] + correlation_range * random.uniform(-1, 1)
        periods.append(
            {
                "until": until,
                "level": random.sometimes(0.03, 0, random.log_uniform(0.5, 2)),
                "k": random.sometimes(0.03, 0, model["k"] * random.log_uniform(0.6, 1.5)),
                "correlation": min(max(correlation, -0.95), 0.95),
            }
        )
    return periods


def random_request(seed):
    random = Random(np.random.PCG64(seed))
    log_uniform, sometimes = random.log_uniform, random.sometimes
    kind, level = KINDS[seed % len(KINDS)], log_uniform(0.08, 0.8)
    life = sometimes(0.1, float(random.choice([1 / 365, 30])), log_uniform(1 / 365, 30))
    life = LONG_LIFE if is_long_and_skewed(seed) else life
    alpha = sometimes(0.15, float(random.choice([0, 0, 500])), log_uniform(0.05, 500))
    # `unit` is how far y must move to change sigma markedly.
    centre, unit, sigma = 0.0, 1.0, {"kind": kind}
    if kind in ("stein_stein", "schobel_zhu"):
        centre = unit = level
    elif kind == "abs_affine":
        centre = unit = level**2
        sigma.update(a=1, b=sometimes(0.3, 0, unit * random.random()))
    elif kind == "exp_shifted":
        centre = math.log(level**2)
        sigma.update(c=sometimes(0.3, 0, level**2 * random.random()))
    elif kind == "scott":
        unit, sigma["scale"] = 0.7, level
    elif kind == "constant":
        sigma["volatility"] = level
    elif kind == "polynomial":
        sigma["coefficients"] = _random_polynomial(random, level)
    else:
        parameters = {"a": level**2, "b": log_uniform(0.5, 3), "c": random.uniform(-1, 1)}
        sigma.update(variance=str(random.choice(EXPRESSIONS)), parameters=parameters)
    horizon = -math.expm1(-2 * alpha * life) / (2 * alpha) if alpha else life
    spread = unit * sometimes(0.1, log_uniform(1e-4, 0.05), log_uniform(0.05, 1.3))
    model = {
        "alpha": alpha,
        "k": sometimes(0.03, 0, spread / math.sqrt(max(horizon, 0.001))),
        "y0": centre + unit * random.uniform(-1.2, 1.2),
        "mean": centre + unit * random.uniform(-1, 0.5),
        "correlation": sometimes(
            0.3, float(random.choice([0, 0, -0.95, 0.95])), random.uniform(-0.95, 0.95)
        ),
        "sigma": sigma,
    }
    rate, dividend_yield = random.uniform(-0.01, 0.08), random.uniform(0, 0.04)
    if is_long_and_skewed(seed):
        model["correlation"] = LONG_CORRELATION
    if random.random() < 0.3:
        correlation_range = 0 if is_long_and_skewed(seed) else 0.4
        model["periods"] = _random_periods(random, model, life, correlation_range)
    dynamics = Dynamics.of(Model(**model), lambda until, _field: until)
    deviation = min(math.sqrt(variance_to(dynamics, life)), 3.0) or 0.01
    strikes = SPOT * np.exp((rate - dividend_yield) * life + deviation * DEVIATIONS)
    return {
        "market": {"spot": SPOT, "rate": rate, "dividend_yield": dividend_yield},
        "model": model,
        "options": [{"strike": strike, "maturity": life} for strike in strikes.tolist()],
    }


def sometimes_with_jumps(request, seed):
    """One model in three gains up to five: rare and large, or frequent and small."""
    random = Random(np.random.PCG64([seed, 2]))
    if random.random() >= 1 / 3:
        return request
    model, jumps = dict(request["model"]), []
    for _ in range(random.integers(1, 6)):
        size = random.log_uniform(0.01, 1)
        jumps.append(
            {
                "intensity": random.log_uniform(1e-3, 5e-2) / size**1.5,
                "mean": size * random.uniform(-1, 0.4),
                "deviation": random.sometimes(0.15, 0, size * random.uniform(0.05, 0.7)),
            }
        )

    def intensities():
        factors = (random.sometimes(0.1, 0, random.log_uniform(0.3, 3)) for _ in jumps)
        return [jump["intensity"] * factor for jump, factor in zip(jumps, factors, strict=True)]

    model["periods"] = [{**each, "intensities": intensities()} for each in model.get("periods", ())]
    return {**request, "model": {**model, "jumps": jumps}}


def _has_jumps(seed):
    return "jumps" in sometimes_with_jumps(random_request(seed), seed)["model"]


def _priced(request, **method):
    response = ouvol.price({**request, "method": method})
    columns = np.array([(result.price, result.error_estimate) for result in response.results]).T
    return *columns, response


def _is_free_of_arbitrage(request, prices, errors):
    market, life = request["market"], request["options"][0]["maturity"]
    strikes = np.array([option["strike"] for option in request["options"]])
    discounted_forward = SPOT * math.exp(-market["dividend_yield"] * life)
    discounted_strikes = strikes * math.exp(-market["rate"] * life)
    intrinsic = np.maximum(discounted_forward - discounted_strikes, 0)
    gaps = np.diff(discounted_strikes)
    slopes, slope_errors = np.diff(prices) / gaps, (errors[1:] + errors[:-1]) / gaps
    bounded = np.all((prices >= intrinsic - 1e-13) & (prices <= discounted_forward + 1e-13))
    monotone = np.all((slopes <= slope_errors) & (slopes >= -1 - slope_errors))
    convex = np.all(np.diff(slopes) >= -(slope_errors[1:] + slope_errors[:-1]))
    return bounded and monotone and convex


def check(seed, qmc_tolerance=None):
    """Counts for one model."""
    request = sometimes_with_jumps(random_request(seed), seed)
    counts = collections.Counter(models=1, prices=len(DEVIATIONS))
    truth, truth_error, _ = _priced(request, kind="fourier", tolerance=1e-11 * SPOT)
    answers = {
        "fourier": _priced(request, kind="fourier"),
        "qmc": _priced(request, kind="qmc", seed=seed, tolerance=qmc_tolerance),
    }
    for name, (prices, errors, response) in answers.items():
        covered = np.abs(prices - truth) <= errors
        counts[f"{name}: prices covered"] = int(covered.sum())
        counts[f"{name}: models wholly covered"] = int(covered.all())
        counts[f"{name}: models free of arbitrage"] = int(
            _is_free_of_arbitrage(request, prices, errors)
        )
        counts[f"{name}: models within tolerance"] = int(errors.max() <= response.method.tolerance)
    (first, first_errors, _), (second, second_errors, _) = answers.values()
    counts["prices on which the methods agree"] = int(
        np.sum(abs(first - second) <= first_errors + second_errors)
    )
    counts["models whose truth is within 1e-9 x spot"] = int(truth_error.max() <= 1e-9 * SPOT)
    if is_long_and_skewed(seed):
        counts[LONG_MODELS] = 1
        counts[LONG_WITHIN] = counts["qmc: models within tolerance"]
    if "jumps" in request["model"]:
        counts[JUMP_PRICES] = len(DEVIATIONS)
        for name in answers:
            counts[f"{name}: {JUMP_PRICES} covered"] = counts[f"{name}: prices covered"]
    counts["models where auto falls back"] = int(
        _priced(request, seed=seed)[2].method.kind == "qmc"
    )
    return counts


def _timed_check(seed, qmc_tolerance):
    start = time.perf_counter()
    return seed, check(seed, qmc_tolerance), time.perf_counter() - start


def _faults(counts):
    for method in ("fourier", "qmc"):
        for quality in ("wholly covered", "free of arbitrage", "within tolerance"):
            if not counts[f"{method}: models {quality}"]:
                yield f"{method} not {quality}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=30_000)
    parser.add_argument("--qmc-tolerance", type=float, help="in currency; the spot is 100")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--jumps", action="store_true", help="only models that have jumps")
    options = parser.parse_args()
    wanted = (s for s in itertools.count(options.first_seed) if not options.jumps or _has_jumps(s))
    seeds = list(itertools.islice(wanted, options.models))
    one_check = functools.partial(_timed_check, qmc_tolerance=options.qmc_tolerance)
    totals = collections.Counter()
    os.environ["OUVOL_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        checks = pool.imap_unordered(one_check, seeds)
        for seed, counts, seconds in tqdm(checks, total=len(seeds), disable=None):
            totals.update(counts)
            if faults := ", ".join(_faults(counts)):
                tqdm.write(f"seed {seed} ({seconds:.1f} s): {faults}")
    for name, count in totals.items():
        whole = LONG_MODELS if name == LONG_WITHIN else "prices" if "prices" in name else "models"
        whole = JUMP_PRICES if f": {JUMP_PRICES}" in name else whole
        print(f"{name:<45}{count:>6}  {count / totals[whole]:.2%}")
    covered = min(totals[f"{name}: prices covered"] for name in ("fourier", "qmc"))
    is_honest = covered >= 0.99 * totals["prices"]
    return 0 if is_honest and totals["qmc: models within tolerance"] >= 0.96 * len(seeds) else 1


if __name__ == "__main__":
    sys.exit(main())
