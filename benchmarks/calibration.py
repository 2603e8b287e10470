"""Fits each family to a surface, and times two of them against QuantLib's Heston fit.

Takes a CSV file with the columns spot, maturity, rate, strike and implied_volatility. The manual's
figures are for the DAX surface of 5 July 2002, as set up in QuantLib's test suite.
"""

import argparse
import csv

import QuantLib as ql

import ouvol
from benchmarks.timing import interleaved_medians, print_machine, report, seconds

SIGMAS = [
    {"kind": "scott"},
    {"kind": "schobel_zhu"},
    {"kind": "stein_stein"},
    {"kind": "abs_affine", "a": 1, "b": 0.2},
    {"kind": "exp_shifted", "c": 0.2},
    {"kind": "constant", "volatility": 0.2},
    {
        "kind": "expression",
        "variance": "floor + span / (1 + exp(-y))",
        "parameters": {"floor": 0.01, "span": 1},
    },
]
TARGETS = {"scott": (106, 10), "schobel_zhu": (345, 1)}


def heston_fit(rows):
    """The sum of squared errors in volatility points, from the start in QuantLib's own test."""
    today, basis = ql.Date(5, 7, 2002), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rates = {round(365 * row["maturity"]): row["rate"] for row in rows}
    dates = [today + days for days in (0, *rates)]
    curve = ql.YieldTermStructureHandle(
        ql.ZeroCurve(dates, [rows[0]["rate"], *rates.values()], basis)
    )
    no_dividends, spot = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0, basis)),
        rows[0]["spot"],
    )
    start = 0.1, 1.0, 0.1, 0.5, -0.5
    process = ql.HestonProcess(curve, no_dividends, ql.QuoteHandle(ql.SimpleQuote(spot)), *start)
    model = ql.HestonModel(process)
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for row in rows:
        life = ql.Period(round(365 * row["maturity"]), ql.Days)
        quote = ql.QuoteHandle(ql.SimpleQuote(row["implied_volatility"]))
        terms = spot, row["strike"], quote, curve, no_dividends
        measure = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(ql.HestonModelHelper(life, ql.NullCalendar(), *terms, measure))
        helpers[-1].setPricingEngine(engine)
    search = ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8)
    model.calibrate(helpers, search, ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def our_fit(rows, sigma):
    quotes = [{name: value for name, value in row.items() if name != "spot"} for row in rows]
    return ouvol.calibrate({"market": {"spot": rows[0]["spot"]}, "sigma": sigma, "quotes": quotes})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surface", type=argparse.FileType())
    reader = csv.DictReader(parser.parse_args().surface)
    rows = [{name: float(value) for name, value in row.items()} for row in reader]
    print_machine()
    print(f"QuantLib's Heston: sum of squared errors {heston_fit(rows):.1f}")
    for sigma in SIGMAS:
        fit = our_fit(rows, sigma)
        squares, time = len(rows) * (100 * fit.rmse) ** 2, seconds(lambda s=sigma: our_fit(rows, s))
        print(f"{sigma['kind']}: {squares:.1f} in {time:.2f} s, converged: {fit.converged}")
        print(f"  {fit.model}", *(warning.message for warning in fit.warnings), sep="\n  ")
        if sigma["kind"] in TARGETS:
            most_squares, most_time = TARGETS[sigma["kind"]]
            heston, ours = interleaved_medians(
                lambda: heston_fit(rows), lambda s=sigma: our_fit(rows, s), repeats=7
            )
            report("  sum of squared errors", squares, at_most=most_squares, unit="")
            report(
                f"  time over Heston's ({ours:.2f} s, {heston:.2f} s)",
                ours / heston,
                at_most=most_time,
            )


if __name__ == "__main__":
    main()
