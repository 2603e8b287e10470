"""The pde method beside QuantLib's Heston finite differences, on a model that both can price.

`schobel_zhu` with a mean of 0 is Heston's model. Under fits of the chains that are named, times
are in units of one American put by that engine. Fits with jumps are timed beside those without.
"""

import argparse
import itertools
import json
import resource
import time
from pathlib import Path

import numpy as np
import QuantLib as ql

import ouvol
from benchmarks.timing import interleaved_medians, print_machine, report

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


def _in_units(name, route, request, at_most, repeats=3):
    answers = []
    ours, unit = interleaved_medians(
        lambda: answers.append(route(request)), _quantlib(PUT), repeats=repeats
    )
    codes = {warning.code for warning in answers[-1].warnings} & {"tolerance_not_met"}
    report(f"{name} ({ours:.2f} s) {' '.join(codes)}", ours / unit, at_most=at_most, unit=" units")


def _american(strike, maturity=1.0, side="put"):
    return {"kind": "american", "type": side, "strike": strike, "maturity": maturity}


def slow_put():
    sigma = {"kind": "schobel_zhu"}
    model = {"alpha": 1.5, "k": 0.3, "y0": 0.25, "correlation": -0.8, "sigma": sigma}
    request = {"market": {"spot": 100, "rate": 0.05}, "model": model}
    _in_units("a deep two-year put", ouvol.price, {**request, "options": [_american(115, 2)]}, 12)


def fitted(path, jumps=False, **reading):
    request = ouvol.read_chain(path, **reading).request
    fit = ouvol.calibrate(request.model_copy(update={"jumps": jumps}))
    return fit.model_dump(include={"market", "model"})


def saved(path):
    fit = json.loads(Path(path).read_text())
    return {name: fit[name] for name in ("market", "model")}


def _contracts(spot):
    """Each with its target in units."""
    barrier = {"kind": "barrier", "strike": spot, "maturity": 1}
    strikes = (spot * np.linspace(0.7, 1.3, 100)).tolist()
    down_and_in = {**barrier, "type": "put", "knock": "in", "barrier": {"lower": 0.8 * spot}}
    return (
        ("American put", [_american(spot)], 12),
        ("100 strikes of it", list(map(_american, strikes)), 24),
        ("up-and-out call", [{**barrier, "barrier": {"upper": 1.2 * spot}}], 30),
        ("down-and-in put", [down_and_in], 30),
    )


def under_an_index_fit(fit):
    for name, options, at_most in _contracts(fit["market"]["spot"]):
        _in_units(f"  {name}", ouvol.price, {**fit, "options": options}, at_most)


def _over_plain(name, route, plain, jumps, at_most, **fields):
    codes = set()

    def under(fit):
        return lambda: codes.update(warning.code for warning in route({**fit, **fields}).warnings)

    ours, theirs = interleaved_medians(under(jumps), under(plain), repeats=3)
    missed = " ".join(codes & {"tolerance_not_met"})
    report(f"  with jumps: {name} ({ours:.2f} s) {missed}", ours / theirs, at_most=at_most)


def with_jumps(plain, jumps):
    spot = plain["market"]["spot"]
    for name, options, _ in _contracts(spot):
        _over_plain(name, ouvol.price, plain, jumps, 3, options=options)
    europeans = [
        {"strike": strike, "maturity": life}
        for life in np.geomspace(1 / 52, 2, 20).tolist()
        for strike in (spot * np.exp(0.2 * life**0.5 * np.linspace(-3, 2, 50))).tolist()
    ]
    _over_plain("20 expiries x 50 strikes", ouvol.price, plain, jumps, 2, options=europeans)
    _over_plain("/v1/surface", ouvol.surface, plain, jumps, 2)


def under_a_fund_fit(fit):
    """The curve's forwards would replace the dividends, so only its discounts are kept."""
    spot = fit["market"]["spot"]
    market = {
        **fit["market"],
        "curve": [{**point, "forward": None} for point in fit["market"]["curve"]],
        "dividends": [{"time": 0.1 + 0.25 * i, "amount": 0.003 * spot} for i in range(4)],
        "dividend_model": "proportional",
    }
    options = [
        _american(strike, maturity, side)
        for maturity in np.linspace(0.05, 1, 20).tolist()
        for strike in (spot * np.linspace(0.75, 1.25, 50)).tolist()
        for side in ("call", "put")
    ]
    request = {"market": market, "model": fit["model"]}
    _in_units("  2,000 Americans", ouvol.price, {**request, "options": options}, 150, repeats=1)
    positions = [{**option, "quantity": 1} for option in options]
    book = {
        **request,
        "positions": positions,
        "scenarios": {"spot": np.linspace(-0.2, 0.2, 21).tolist()},
    }
    start = time.perf_counter()
    codes = [warning.code for warning in ouvol.risk(book).warnings]
    report(f"  their risk at 21 spots {codes}", time.perf_counter() - start, at_most=60, unit=" s")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    report("  this process's peak memory", peak, at_most=500, unit=" MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="chains of an index")
    parser.add_argument("--fund", nargs=2, metavar=("FILE", "UNDERLYING"), help="an American chain")
    parser.add_argument(
        "--fits",
        nargs=2,
        action="append",
        default=[],
        metavar=("PLAIN", "JUMPS"),
        help="saved fits of one index chain, without jumps and with them",
    )
    arguments = parser.parse_args()
    print_machine()
    peers()
    greeks()
    slow_put()
    if arguments.fund:
        path, underlying = arguments.fund
        print(underlying)
        under_a_fund_fit(fitted(path, underlying=underlying))
    fits = itertools.chain(
        ((path, fitted(path), fitted(path, jumps=True)) for path in arguments.files),
        ((plain, saved(plain), saved(jumps)) for plain, jumps in arguments.fits),
    )
    for path, plain, jumps in fits:
        print(Path(path).name)
        under_an_index_fit(plain)
        with_jumps(plain, jumps)


if __name__ == "__main__":
    main()
