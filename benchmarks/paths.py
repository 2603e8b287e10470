"""The paths method beside QuantLib's Heston simulation and plain NumPy, and under fits with jumps.

Efficiency is 1 / (mean squared error x time), over many seeds. Each peer gets the best of several
step sizes. The true prices are from `paths` at a far tighter tolerance, and the first is checked
against the table in tests/data.
"""

import argparse
import itertools
import json
import statistics
from pathlib import Path

import numpy as np
import QuantLib as ql

import ouvol
from benchmarks.contracts import TODAY, _in_units
from benchmarks.fits import fit_file
from benchmarks.timing import print_machine, report, seconds

TWIN = json.loads((Path(__file__).parents[1] / "tests/data/paths.json").read_text())[0]
MARKET, MODEL = TWIN["market"], TWIN["model"]
ASIAN = {"kind": "asian", "strike": 100, "fixings": {"count": 12}, "maturity": 1}
DATES, COUPON, COUPON_BARRIER, KNOCK_IN = 8, 0.02, 0.7, 0.6
SEEDS = range(1, 31)


def autocallable(spot):
    terms = {"autocall": 1, "coupon": COUPON, "coupon_barrier": COUPON_BARRIER}
    return {
        "kind": "autocallable",
        "initial": spot,
        "observations": [{"time": 0.25 * (i + 1), **terms} for i in range(DATES)],
        "memory": True,
        "knock_in": KNOCK_IN,
        "maturity": 0.25 * DATES,
    }


def ours(option, seed, tolerance=None):
    method = {"kind": "paths", "seed": seed, "tolerance": tolerance}
    request = {"market": MARKET, "model": MODEL, "options": [option], "method": method}
    return ouvol.price(request).results[0]


def quantlib_asian(seed, steps, paths=50_000):
    """Actual/360 makes the fixings twelfths of a year."""
    ql.Settings.instance().evaluationDate = TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, MARKET[name], ql.Actual360()))
        for name in ("rate", "dividend_yield")
    )
    alpha, k = MODEL["alpha"], MODEL["k"]
    heston = MODEL["y0"] ** 2, 2 * alpha, k * k / (2 * alpha), 2 * k, MODEL["correlation"]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(MARKET["spot"])), *heston)
    dates = [TODAY + 30 * month for month in range(1, 13)]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, ASIAN["strike"])
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    settings = {"requiredSamples": paths, "seed": seed, "timeSteps": steps, "controlVariate": True}
    option.setPricingEngine(ql.MCDiscreteArithmeticAPHestonEngine(process, "pr", **settings))
    return option.NPV()


def numpy_autocallable(seed, steps, paths=100_000):
    """Euler's scheme for Y and the logarithm of the stock, with `steps` in each quarter."""
    random, dt, correlation = np.random.default_rng(seed), 0.25 / steps, MODEL["correlation"]
    y, log = np.full(paths, MODEL["y0"]), np.zeros(paths)
    alive, owed, value = np.ones(paths, bool), np.zeros(paths), np.zeros(paths)
    for date in range(1, DATES + 1):
        for _ in range(steps):
            z, own = np.sqrt(dt) * random.standard_normal((2, paths))
            log += (MARKET["rate"] - MARKET["dividend_yield"] - 0.5 * y * y) * dt
            log += y * (correlation * z + np.sqrt(1 - correlation**2) * own)
            y += MODEL["k"] * z - MODEL["alpha"] * y * dt
        share, discount = np.exp(log), np.exp(-0.25 * date * MARKET["rate"])
        earns, owed = alive & (share >= COUPON_BARRIER), owed + COUPON
        value += discount * (earns * owed + (alive & (share >= 1)))
        alive, owed = alive & (share < 1), np.where(earns, 0, owed)
    return np.mean(value + discount * alive * np.where(share <= KNOCK_IN, share, 1))


def compare(name, option, truth, peer, steps, at_least):
    """The sides take turns, seed by seed."""
    calls = {"paths": lambda seed: ours(option, seed).price}
    calls |= {f"{name}, {n} steps": lambda seed, n=n: peer(seed, n) for n in steps}
    misses, times = ({label: [] for label in calls} for _ in range(2))
    for seed, (label, call) in itertools.product(SEEDS, calls.items()):
        prices = []
        times[label].append(seconds(lambda c=call, s=seed, p=prices: p.append(c(s))))
        misses[label].append(prices[0] - truth)
    scores = []
    for label in calls:
        error, time = np.mean(np.square(misses[label])), statistics.mean(times[label])
        print(f"  {label}: root mean squared error {error**0.5:.2e} in {time:.3f} s")
        scores.append(1 / (error * time))
    report(f"  efficiency over {name}'s best", scores[0] / max(scores[1:]), at_least=at_least)


def against_peers():
    truth, row = ours(ASIAN, 0, 1e-4), TWIN["prices"][0]
    print(f"Asian: {truth.price:.5f} +- {truth.std_error:.1e}; the table has {row['price']:.5f}")
    assert abs(truth.price - row["price"]) < 3 * MARKET["spot"] * row["gap"]
    compare("QuantLib", ASIAN, truth.price, quantlib_asian, (12, 24), at_least=20)
    option = autocallable(MARKET["spot"])
    truth = ours(option, 0, 2e-5)
    print(f"autocallable: {truth.price:.6f} +- {truth.std_error:.1e}")
    compare("NumPy", option, truth.price, numpy_autocallable, (3, 6, 13), at_least=50)


def under_a_fit(path):
    if path.endswith(".json"):
        fit = json.loads(Path(path).read_text())
    else:
        fit = fit_file(path, jumps=True).model_dump()
    request = {"market": fit["market"], "model": fit["model"]}
    request["options"] = [autocallable(fit["market"]["spot"])]
    _in_units("  the autocallable, with a new seed each time", ouvol.price, request, 40, repeats=5)
    answers = []
    time = seconds(lambda: answers.append(ouvol.price({**request, "greeks": True})))
    result, codes = answers[0].results[0], [warning.code for warning in answers[0].warnings]
    report(f"  with its Greeks {codes}", time, at_most=60, unit=" s")
    for name in ("delta", "gamma", "vega", "theta"):
        greek, error = (getattr(each, name) for each in (result.greeks, result.greeks_std_error))
        print(f"    {name} {greek:.4g}, with a standard error of {abs(error / greek):.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="chains of an index, or saved fits with jumps")
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    print_machine()
    if not arguments.no_peers:
        against_peers()
    for path in arguments.files:
        print(Path(path).name)
        under_a_fit(path)


if __name__ == "__main__":
    main()
