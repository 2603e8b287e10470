"""Whole chains fitted with jumps, beside an SVI curve for each expiry and QuantLib's Bates."""

import argparse
import itertools
import resource
import subprocess
import sys

import numpy as np

import ouvol
from benchmarks.fits import fit_file, largest_move, moved_within_spreads, points
from benchmarks.peers import core_quotes, heston_errors, out_of_the_money, svi_errors
from benchmarks.timing import interleaved_medians, print_machine, report


def judge(name, rows, errors):
    """`errors` are in volatility, for each of the rows of `out_of_the_money`."""
    quotes, _, deltas = zip(*rows, strict=True)
    sides = [
        (q.bid_volatility or 0, q.market_volatility, q.ask_volatility or np.inf) for q in quotes
    ]
    bid, middle, ask = np.array(sides).T
    inside = np.mean((bid <= middle + errors) & (middle + errors <= ask))
    wings = points(errors[np.array(deltas) < 0.05])
    print(f"  {name}: {inside:.1%} inside their spreads; below 5% delta off by {wings:.2f} points")


def judge_fit(name, fit):
    rows = list(out_of_the_money(fit))
    judge(name, rows, np.array([(q.model_volatility or 0) - q.market_volatility for q, *_ in rows]))
    figures = f"core_rmse {100 * fit.core_rmse:.3f}, jump_share {fit.jump_share:.2f}"
    print(f"    {figures}, converged {fit.converged}")


def strips_inside(request, fit):
    """The share of expiries whose model strip lies between the bids' and the asks'."""
    sent, inside = dict(zip(map(id, fit.quotes), request.quotes, strict=True)), []
    rows = sorted(out_of_the_money(fit), key=lambda row: row[1])
    for _, smile in itertools.groupby(rows, key=lambda row: row[1].life):
        table = [(q.strike, sent[id(q)].bid, q.model_price, sent[id(q)].ask) for q, *_ in smile]
        strikes, *prices = np.array(table, float).T
        bids, model, asks = np.trapezoid(np.array(prices) / strikes**2, strikes)
        inside.append(bids <= model <= asks)
    return np.mean(inside)


def quality(path):
    request = ouvol.read_chain(path).request
    judge_fit("without jumps", fit_file(path))
    judge_fit("with jumps", fit := fit_file(path, jumps=True))
    name = "  expiries whose strip is inside the quotes'"
    report(name, strips_inside(request, fit), at_least=0.8, unit="")
    again = fit_file(path, jumps=True, quotes=moved_within_spreads(request.quotes))
    report(
        "  largest move with quotes moved, over its allowance", largest_move(fit, again), at_most=1
    )
    return fit


def ours(path):
    fit, request, wide = quality(path), ouvol.read_chain(path).request, {}
    third = [core for _, core in core_quotes(fit)][::3]
    later = request.model_copy(
        update={"quotes": moved_within_spreads(request.quotes), "start_from": fit.model}
    )

    def with_alternatives(jumps):
        wide[jumps] = fit_file(path, jumps=jumps, alternatives=True)

    heston, time, refit, longer, plain, plain_longer = interleaved_medians(
        lambda: heston_errors(third, []),
        lambda: fit_file(path, jumps=True),
        lambda: ouvol.calibrate(later),
        lambda: with_alternatives(True),
        lambda: fit_file(path),
        lambda: with_alternatives(False),
        repeats=3,
        is_warm=True,
    )
    report(f"  file to fit ({time:.1f} s) over Heston's ({heston:.1f} s)", time / heston, at_most=6)
    report(f"  refit of moved quotes ({refit:.1f} s) over that", refit / time, at_most=1 / 3)
    for jumps, ratio in ((False, plain_longer / plain), (True, longer / time)):
        others = wide[jumps].alternatives
        report(
            f"  with {len(others)} alternatives over the fit alone, jumps {jumps}",
            ratio,
            at_most=2.5,
        )
        print(
            "    alpha, best first:",
            *(f"{each.model.alpha:.2f}" for each in (wide[jumps], *others)),
        )


def peers(path):
    rows = sorted(out_of_the_money(fit_file(path)), key=lambda row: row[1])
    terms = [each for _, each, _ in rows]
    judge("SVI for each expiry", rows, svi_errors(terms))
    halves = [max((q.ask_volatility or 9) - q.market_volatility, 2e-4) for q, *_ in rows]
    judge("SVI, weighted by the spreads", rows, svi_errors(terms, halves))
    judge("Bates, fitted to every tenth", rows, heston_errors(terms[::10], terms, jumps=True))


def memory(path):
    command = [sys.executable, "-m", "ouvol", "calibrate", path, "--jumps"]
    subprocess.run(command, capture_output=True, check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    report("  peak memory of the command", peak, at_most=500, unit=" MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="chains that need no flags")
    parser.add_argument("--only", choices=["ours", "peers", "memory"])
    options = parser.parse_args()
    print_machine()
    ouvol.calibrate(
        ouvol.read_chain("examples/sample_chain.csv").request.model_copy(update={"jumps": True})
    )
    for path in options.files:
        print(path)
        for part in (ours, peers, memory):
            if options.only in (None, part.__name__):
                part(path)


if __name__ == "__main__":
    main()
