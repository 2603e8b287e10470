"""The pde method beside QuantLib's Heston finite differences, on a model that both can price.

`schobel_zhu` with a mean of 0 is Heston's model.
"""

import json
from pathlib import Path

import QuantLib as ql

import ouvol
from benchmarks.timing import interleaved_medians, report, run_parts

CASES = json.loads((Path(__file__).parents[1] / "tests/data/contracts.json").read_text())
TWIN = next(case for case in CASES if case["name"] == "heston_twin")
SPOT = TWIN["market"]["spot"]
TODAY = ql.Date(2, 1, 2025)
GRID = 100, 100, 50  # times, spots and variances


def _row(**fields):
    return next(row for row in TWIN["prices"] if fields.items() <= row["option"].items())


PUT = _row(kind="american", strike=100)
DOWN_AND_OUT = _row(kind="barrier", barrier={"lower": 90.5})


def _ours(row, share=1e-5, greeks=False):
    request = {
        "market": TWIN["market"],
        "model": TWIN["model"],
        "options": [row["option"]],
        "method": {"kind": "pde", "tolerance": share * SPOT},
        "greeks": greeks,
    }
    return lambda: ouvol.price(request).results[0].price


def _quantlib(row):
    ql.Settings.instance().evaluationDate = TODAY
    market, model, terms = TWIN["market"], TWIN["model"], row["option"]
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, market[name], ql.Actual365Fixed()))
        for name in ("rate", "dividend_yield")
    )
    alpha, k = model["alpha"], model["k"]
    heston = model["y0"] ** 2, 2 * alpha, k * k / (2 * alpha), 2 * k, model["correlation"]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *heston)
    side = ql.Option.Call if terms["type"] == "call" else ql.Option.Put
    payoff = ql.PlainVanillaPayoff(side, terms["strike"])
    expiry = TODAY + round(365 * terms["maturity"])
    if terms["kind"] == "american":
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, expiry))
        engine = ql.FdHestonVanillaEngine
    else:
        level, exercise = terms["barrier"]["lower"], ql.EuropeanExercise(expiry)
        option = ql.BarrierOption(ql.Barrier.DownOut, level, 0.0, payoff, exercise)
        engine = ql.FdHestonBarrierEngine

    def price():
        option.setPricingEngine(engine(ql.HestonModel(process), *GRID))
        return option.NPV()

    return price


def peers():
    for name, row, share in (
        ("American put", PUT, 1e-5),
        ("down-and-out call", DOWN_AND_OUT, 1e-6),
    ):
        calls = _ours(row, share), _quantlib(row)
        ours, theirs = interleaved_medians(*calls, repeats=9)
        our_miss, their_miss = (abs(call() - row["price"]) / SPOT for call in calls)
        print(
            f"{name}: {1e3 * ours:.1f} ms; QuantLib {1e3 * theirs:.1f} ms, off by {their_miss:.1e}"
        )
        report(f"{name}: error over the spot", our_miss, at_most=share, unit="")
        report(f"{name}: time over QuantLib's", ours / theirs, at_most=1)


def greeks():
    for name, row in (("American put", PUT), ("down-and-out call", DOWN_AND_OUT)):
        full, plain = interleaved_medians(_ours(row, greeks=True), _ours(row), repeats=9)
        report(f"{name}: all Greeks over the price", full / plain, at_most=8)


if __name__ == "__main__":
    run_parts(peers, greeks)
