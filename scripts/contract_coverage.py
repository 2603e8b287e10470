"""Checks on seeded random models that `fourier`'s errors are honest for the kinds beyond European.

The truth is the same method at a tolerance 1,000 times tighter, which changes its domain, mesh and
resolution. The models are those of `error_coverage`, and a third have a dividend at the expiry.
"""

import argparse
import collections
import random
import sys

from tqdm import tqdm

import ouvol
from scripts.error_coverage import SPOT, random_request, sometimes_with_jumps

TOLERANCE = 1e-8


def books(seed, options):
    """Each kind's contracts, from Europeans of one maturity at nine rising strikes."""
    maturity, pick = options[0]["maturity"], random.Random(seed)
    share = pick.choice([0.01, 0.95, *[pick.random()] * 3])
    start, middle = share * maturity, options[4]["strike"]
    shares = [(option["strike"] / middle) ** ((1 - share) ** 0.5) for option in options[::2]]
    swap = {"strike": 0.2, "maturity": maturity}
    return {
        "digital": options[::2],
        "forward_start": [{"strike": s, "start": start, "maturity": maturity} for s in shares],
        "variance_swap": [swap],
        "volatility_swap": [swap],
    }


def check(seed, totals):
    request = sometimes_with_jumps(random_request(seed), seed)
    if seed % 3 == 0:
        request["market"]["dividends"] = [{"time": request["options"][0]["maturity"], "amount": 3}]
    for kind, book in books(seed, request["options"]).items():
        tolerance = TOLERANCE * (SPOT if kind == "forward_start" else 1)
        asked = {**request, "options": [{**option, "kind": kind} for option in book]}
        answer = ouvol.price(asked)
        truth = ouvol.price({**asked, "method": {"tolerance": tolerance / 1000}}).results
        pairs = list(zip(answer.results, truth, strict=True))
        covered = sum(abs(one.price - true.price) <= one.error_estimate for one, true in pairs)
        worst = max(one.error_estimate for one in answer.results)
        within = sum(one.error_estimate <= tolerance for one in answer.results)
        totals[kind].update(prices=len(book), covered=covered, within=within)
        if min(covered, within) < len(book):
            miss = max(abs(one.price - true.price) for one, true in pairs)
            codes = " ".join(warning.code for warning in answer.warnings)
            tqdm.write(f"seed {seed}, {kind}: off by {miss:.1e}, estimate {worst:.1e} {codes}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=60_000)
    options, totals = parser.parse_args(), collections.defaultdict(collections.Counter)
    for seed in tqdm(range(options.first_seed, options.first_seed + options.models), disable=None):
        check(seed, totals)
    for kind, counts in totals.items():
        prices, covered, within = counts["prices"], counts["covered"], counts["within"]
        print(f"{kind:<18}{prices:>5} prices, {covered} covered, {within} within tolerance")
    return int(any(counts["covered"] < 0.99 * counts["prices"] for counts in totals.values()))


if __name__ == "__main__":
    sys.exit(main())
