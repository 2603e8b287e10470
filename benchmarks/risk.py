"""A book's risk, beside the time of pricing it once.

The models are generated, unless the command line names chains to fit.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import ouvol
from benchmarks.timing import interleaved_medians, print_machine, report
from ouvol.risk.plan import RiskPlan
from ouvol.wire.limits import Limits

MARKET = {"spot": 100, "rate": 0.03}
SCOTT = {"alpha": 3, "k": 0.9, "y0": 0.1, "correlation": -0.7}
SCOTT["sigma"] = {"kind": "scott", "scale": 0.2}
PERIODS = [{"until": (i / 25) ** 2, "level": 1 + 0.1 * math.sin(i)} for i in range(1, 41)]
MODELS = {
    "constant": {**SCOTT, "sigma": {"kind": "constant", "volatility": 0.2}},
    "schobel_zhu": {**SCOTT, "alpha": 2, "k": 0.25, "y0": 0.2, "sigma": {"kind": "schobel_zhu"}},
    "scott": SCOTT,
    "scott with 40 periods": {**SCOTT, "periods": PERIODS},
}
SHIFTS = [-0.04, -0.02, 0, 0.02, 0.04]
# Runs the command, then says how many kilobytes it held at most.
MEASURED = (
    "import resource, sys; from ouvol.__main__ import main; status = main(sys.argv[1:]); "
    "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss); sys.exit(status)"
)


def options(spot, count, expiries, longest, **terms):
    """Calls and puts by turns, struck from 80% to 120% of the spot."""
    return [
        {
            "type": ("call", "put")[i // expiries % 2],
            "strike": spot * (0.8 + 0.4 * i / count),
            "maturity": longest * (1 + i % expiries) / expiries,
            **terms,
        }
        for i in range(count)
    ]


def spots(count):
    return np.linspace(-0.2, 0.2, count).tolist()


def book(market, model, contracts, **scenarios):
    positions = [{**each, "quantity": i % 7 - 2.5} for i, each in enumerate(contracts)]
    return {"market": market, "model": model, "positions": positions, "scenarios": scenarios}


def europeans(name, market, model, repeats):
    few, many = (options(market["spot"], count, 30, 2) for count in (1000, 10_000))
    requests = [
        book(market, model, few, spot=spots(21), volatility=SHIFTS),
        book(market, model, many, spot=spots(21), volatility=SHIFTS),
        book(market, model, few, spot=spots(210), volatility=SHIFTS),
        book(market, model, few, spot=spots(21), volatility=np.linspace(-0.04, 0.04, 50).tolist()),
    ]
    once, usual, *larger = interleaved_medians(
        lambda: ouvol.price({"market": market, "model": model, "options": few}),
        *(lambda request=request: ouvol.risk(request) for request in requests),
        repeats=repeats,
    )
    print(f"{name}: 1,000 Europeans are priced in {once:.3g} s, and their risk takes {usual:.3g} s")
    report("  21 x 5 scenarios, over pricing once", usual / once, at_most=20)
    for what, seconds in zip(("positions", "spots", "volatilities"), larger, strict=True):
        report(f"  ten times the {what}", seconds / usual, at_most=12)


def americans(name, market, model):
    spot, limits = market["spot"], Limits()
    dividends = [{"time": 0.1 + i / 4, "amount": 0.003 * spot} for i in range(4)]
    market = {**market, "dividends": dividends, "dividend_model": "proportional"}
    request = book(market, model, options(spot, 2000, 20, 1, kind="american"), spot=spots(21))
    cost = RiskPlan(ouvol.RiskRequest(**request), limits).cost
    with tempfile.TemporaryDirectory() as folder:
        sent, answer = Path(folder, "book.json"), Path(folder, "risk.json")
        sent.write_text(json.dumps(request))
        command, start = [sys.executable, "-c", MEASURED, "risk", sent, "-o", answer], time.time()
        peak = int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        seconds = time.time() - start
        codes = [warning["code"] for warning in json.loads(answer.read_text())["warnings"]]
    print(f"{name}: 2,000 Americans with 21 spots, by the command; warnings: {codes}")
    report("  work, over the default limit", cost / limits.max_path_steps, at_most=1)
    report("  time, with start-up", seconds, at_most=limits.max_seconds, unit=" s")
    report("  peak memory", peak / 1024, at_most=500, unit=" MB")


def fitted(path):
    """A chain, or the saved answer of its fit."""
    saved = json.loads(path.read_text()) if path.suffix == ".json" else {}
    if "model" not in saved:
        saved = ouvol.calibrate(ouvol.read_chain(path).request).model_dump()
    return saved["market"], saved["model"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("all", "europeans", "americans"), default="all")
    parser.add_argument("files", nargs="*", type=Path, help="chains, or saved fits")
    arguments = parser.parse_args()
    print_machine()
    cases = {path.name: fitted(path) for path in arguments.files}
    if arguments.part != "americans":
        for name, case in (cases or {name: (MARKET, m) for name, m in MODELS.items()}).items():
            europeans(name, *case, repeats=1 if case[1].get("periods") else 5)
    if arguments.part != "europeans":
        for name, case in (cases or {"scott": (MARKET, SCOTT)}).items():
            americans(name, *case)


if __name__ == "__main__":
    main()
