"""Whole chains, from the file to the fit, beside Heston and an SVI curve for each expiry."""

import argparse
import random
import resource
import subprocess
import sys

import numpy as np

import ouvol
from benchmarks.peers import core_quotes, heston_errors, svi_errors
from benchmarks.timing import interleaved_medians, print_machine, report


def points(errors):
    return 100 * float(np.sqrt(np.mean(np.square(errors))))


def fit_file(path, **changes):
    request = ouvol.read_chain(path).request
    return ouvol.calibrate(request.model_copy(update=changes))


def quality(path, fit):
    rows, cores = zip(*core_quotes(fit), strict=True)
    heston = points(heston_errors(cores[::3], cores))
    print(f"  {len(cores):,} core quotes: Heston {heston:.3f}, SVI {points(svi_errors(cores)):.3f}")
    print(f"  {len(fit.expiries)} expiries, {len(ouvol.read_chain(path).request.quotes):,} options")
    misses = [row.model_volatility - row.market_volatility for row in rows]
    assert abs(points(misses) - 100 * fit.core_rmse) < 1e-6
    report("  core_rmse, full", points(misses), at_most=0.15, unit=" points")
    print(f"  core_rmse, level: {100 * fit_file(path, term_structure='level').core_rmse:.3f}")
    plain = fit_file(path, term_structure="none")
    report("  core_rmse, none", 100 * plain.core_rmse, at_most=round(heston, 3), unit=" points")
    inside = np.mean([q.bid_volatility <= q.model_volatility <= q.ask_volatility for q in rows])
    print(f"  inside their spreads: {inside:.1%} of core quotes, {fit.inside_spread:.1%} of used")
    core = set(map(id, rows))
    rest = [q for q in fit.quotes if q.used and id(q) not in core]
    for name, limits in {
        "under a day": (0, 1),
        "a day to a week": (1, 7),
        "wings": (7, 1e9),
    }.items():
        some = [q for q in rest if limits[0] <= 365 * q.maturity < limits[1]]
        errors = [q.model_volatility - q.market_volatility for q in some]
        print(f"  other used quotes, {name}: {len(some):,}, off by {points(errors or [0]):.2f}")


def moved_within_spreads(quotes):
    draw = random.Random(0).uniform

    def moved(quote):
        if not (quote.bid and quote.ask):
            return quote
        shift = draw(-0.5, 0.5) * (quote.ask - quote.bid)
        return quote.model_copy(update={"bid": quote.bid + shift, "ask": quote.ask + shift})

    return list(map(moved, quotes))


def largest_move(fit, again):
    """Of a core volatility, over its half spread or a tenth of a point."""
    rows = dict(zip(map(id, fit.quotes), again.quotes, strict=True))
    return max(
        abs(rows[id(q)].model_volatility - q.model_volatility)
        / max(0.001, 0.5 * (q.ask_volatility - q.bid_volatility))
        for q, _ in core_quotes(fit)
    )


def stability(path, fit):
    request = ouvol.read_chain(path).request
    worst = largest_move(fit, fit_file(path, quotes=moved_within_spreads(request.quotes)))
    report("  largest move with quotes moved, over its allowance", worst, at_most=1)
    shuffled = fit_file(path, quotes=random.Random(0).sample(request.quotes, len(request.quotes)))
    print(f"  shuffled rows give the same model: {shuffled.model == fit.model}")
    options = [q.model_dump(include={"type", "strike", "maturity"}) for q in request.quotes]
    options = [o for o, q in zip(options, fit.quotes, strict=True) if q.used]
    answer = ouvol.price({"market": fit.market, "model": fit.model, "options": options})
    print(f"  repriced by {answer.method.kind}, with warnings {[w.code for w in answer.warnings]}")
    options = [{"strike": fit.market.spot, "maturity": t} for t in (1e-4, 0.003, 0.3, 1.3, 8, 15)]
    results = ouvol.price({"market": fit.market, "model": fit.model, "options": options}).results
    print("  at the spot:", *(f"{r.maturity:g} y {r.implied_volatility:.1%}" for r in results))


def speed(path, fit):
    third = [core for _, core in core_quotes(fit)][::3]
    request = ouvol.read_chain(path).request
    later = {"start_from": fit.model, "quotes": moved_within_spreads(request.quotes)}
    request = request.model_copy(update=later)
    heston, ours, again = interleaved_medians(
        lambda: heston_errors(third, []),
        lambda: fit_file(path),
        lambda: ouvol.calibrate(request),
        repeats=3,
    )
    report(f"  file to fit ({ours:.2f} s) over Heston's ({heston:.2f} s)", ours / heston, at_most=2)
    report(f"  refit ({again:.2f} s) over Heston's", again / heston, at_most=2 / 3)
    report("  refit over file to fit", again / ours, at_most=1 / 3)
    subprocess.run(
        [sys.executable, "-m", "ouvol", "calibrate", path], capture_output=True, check=True
    )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    report("  peak memory of the command", peak, at_most=500, unit=" MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="chains that need no flags")
    parser.add_argument("--only", choices=["quality", "stability", "speed"])
    options = parser.parse_args()
    print_machine()
    for path in options.files:
        print(path)
        fit = fit_file(path)
        for part in (quality, stability, speed):
            if options.only in (None, part.__name__):
                part(path, fit)


if __name__ == "__main__":
    main()
