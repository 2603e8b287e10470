"""Fits chains from known models, and checks that `model_range` holds the true prices."""

import argparse

import ouvol
from tests.calibration.generated import MARKET, SPOT, known_chain, known_model

DAYS = (9, 30, 93, 184, 366)
OPTIONS = {
    "barrier": {"kind": "barrier", "strike": SPOT, "barrier": {"upper": 1.2 * SPOT}, "maturity": 1},
    "forward start": {"kind": "forward_start", "start": 0.5, "strike": 1, "maturity": 0.6},
    "quoted European": {"strike": SPOT, "maturity": 184 / 365},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=10)
    parser.add_argument("--jumps", action="store_true", help="let the fits have jumps")
    flags, options, covered = parser.parse_args(), list(OPTIONS.values()), 0
    for seed in range(100, 100 + flags.models):
        model = known_model(seed, DAYS)
        asked = {"market": MARKET, "quotes": known_chain(model, DAYS, strikes=25)[0]}
        fit = ouvol.calibrate(
            asked | {"term_structure": "full", "jumps": flags.jumps, "alternatives": True}
        )
        truth = ouvol.price({"market": MARKET, "model": model, "options": options}).results
        fitted = {"market": fit.market, "model": fit.model, "alternatives": fit.alternatives}
        results = ouvol.price(fitted | {"options": options}).results
        line, inside = f"{seed}: jump_share {fit.jump_share:.3f}", []
        for name, true, ours in zip(OPTIONS, truth, results, strict=True):
            low, high = (
                (ours.model_range.low, ours.model_range.high)
                if ours.model_range
                else (ours.price,) * 2
            )
            inside.append(low <= true.price <= high)
            line += f"; {name} {low / true.price - 1:+.2%} to {high / true.price - 1:+.2%}"
        covered += all(inside[:2])
        print(line, flush=True)
    print(f"the barrier and the forward start are in range for {covered} of {flags.models} models")


if __name__ == "__main__":
    main()
