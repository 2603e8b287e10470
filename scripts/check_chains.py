"""Reads real downloads, which the project may not hold, and checks what is known about each.

    python -m scripts.check_chains FOLDER

Forwards and discounts come from a plain regression on parity, so this checks the reader alone.
"""

import math
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import ouvol


def asked(file, **given):
    try:
        ouvol.read_chain(file, **given)
    except ouvol.OuvolError as error:
        return dict(error.errors)
    return {}


def parity(request, maturity):
    """The forward and the discount, from strikes within 10% of the money."""
    quotes = [q for q in request.quotes if q.maturity.startswith(maturity) and q.bid and q.ask]
    calls, puts = (
        {q.strike: (q.bid + q.ask) / 2 for q in quotes if q.type == side}
        for side in ("call", "put")
    )
    strikes, gaps = np.array([(k, calls[k] - puts[k]) for k in calls if k in puts]).T
    near = abs(strikes / strikes[np.argmin(abs(gaps))] - 1) < 0.1
    slope, intercept = np.polyfit(strikes[near], gaps[near], 1)
    return -intercept / slope, -slope


def spx(file, count, curve):
    request = ouvol.read_chain(file).request
    yield "options", len(request.quotes), count, 0
    for maturity, (forward, discount) in curve.items():
        found = parity(request, maturity)
        yield f"forward to {maturity}", found[0], forward, 0.5
        yield f"discount to {maturity}", found[1], discount, 0.002


def cboe_2019(file):
    curve = {"2019-06-07": (2849.9, 0.998), "2020-01-17T09:30": (2863.0, 0.982)}
    yield from spx(file, 13_944, curve)
    yield "spot", ouvol.read_chain(file).request.market.spot, 2881.4, 0


def cboe_2023(file):
    curve = {"2023-06-29": (4309.3, 0.997), "2023-11-30": (4384.3, 0.975)}
    yield from spx(file, 17_788, curve | {"2024-05-17": (4465.0, 0.951)})


def yahoo(file):
    yield "asks for the underlying alone", list(asked(file)) == ["underlying"], True, 0
    for name, count, spot in (("NVDA", 1576, 131.69), ("SPY", 935, 603.62)):
        chain = ouvol.read_chain(file, underlying=name)
        yield f"{name} options", len(chain.request.quotes), count, 0
        yield f"{name} spot", chain.request.market.spot, spot, 0.005
        yield f"{name} rate", chain.request.market.rate, 0.0423, 1e-12
        yield f"{name} is American", any("American" in w.message for w in chain.warnings), True, 0


def nifty(file):
    lacks = list(asked(file.read_bytes()))
    yield "with no name, asks for expiry and date", lacks == ["expiry", "valuation_date"], True, 0
    request = ouvol.read_chain(file, valuation_date="2024-05-03").request
    yield "strikes", len({quote.strike for quote in request.quotes}), 90, 0
    yield "forward", parity(request, "2024-05-30")[0], 22_556, 20


def bitcoin(file):
    request = ouvol.read_chain(file, valuation_date="2024-05-02T12:00Z").request
    forward = request.market.curve[0].forward
    call = next(q for q in request.quotes if (q.type, q.strike) == ("call", 65_000))

    def miss(deviation):
        d1 = math.log(forward / call.strike) / deviation + deviation / 2
        return forward * ndtr(d1) - call.strike * ndtr(d1 - deviation) - (call.bid + call.ask) / 2

    root = math.sqrt(request.market.years_to(call.maturity, "maturity"))
    yield "options", len(request.quotes), 120, 0
    yield "forward", forward, 59_418, 5
    yield "volatility of the 65000 call", brentq(miss, 0.01, 2) / root, 0.56, 0.01


def vxx(file):
    request = ouvol.read_chain(file).request
    days = 365 * request.market.years_to(request.quotes[0].maturity, "maturity")
    yield "options", len(request.quotes), 160, 0
    yield "days to run", days, 1, 1e-9
    yield "spot", request.market.spot, 28.95, 0


def datashop(file):
    questions = asked(file)
    yield "asks for the date alone", list(questions) == ["valuation_date"], True, 0
    yield "days listed", questions["valuation_date"].count("2016-01-0"), 3, 0


CHECKS = {
    "cboe_spx_2019-05-13.dat": cboe_2019,
    "cboe_spx_2023-06-09.csv": cboe_2023,
    "yahoo_three_tickers_2025-02-13.csv": yahoo,
    "option-chain-ED-NIFTY-30-May-2024.csv": nifty,
    "BTC-28JUN24-export.csv": bitcoin,
    "vxx_2016-12-01.csv": vxx,
    "datashop_spx_several_days.csv": datashop,
}


def main(folder):
    misses = 0
    for name, check in CHECKS.items():
        print(name)
        for what, found, known, tolerance in check(folder / name):
            is_right = abs(found - known) <= tolerance
            misses += not is_right
            print(f"  {what:<40} {found:>10.6g} {known:>10.6g}  {'ok' if is_right else 'WRONG'}")
    return misses


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
