"""Writes examples/sample_chain.csv: the quotes of an invented index, made by a known model.

With the argument `small` it prints the few rows that Swagger UI offers instead.
"""

import math
import sys
from pathlib import Path

import ouvol

FILE = Path(__file__).parents[1] / "examples" / "sample_chain.csv"
MARKET = {"spot": 1000, "rate": 0.04, "dividend_yield": 0.015, "valuation_date": "2025-06-02"}
# Each expiry's level, k and correlation, and the distance between its strikes.
EXPIRIES = {
    "2025-06-20": (0.90, 1.50, -0.66, 10),
    "2025-07-18": (0.97, 1.45, -0.68, 10),
    "2025-08-15": (1.08, 1.40, -0.70, 20),
    "2025-09-19": (1.00, 1.35, -0.71, 20),
    "2025-12-19": (1.06, 1.30, -0.72, 25),
    "2026-03-20": (1.04, 1.25, -0.73, 25),
    "2026-06-18": (1.08, 1.20, -0.74, 50),
}
MODEL = {
    "alpha": 3,
    "k": 1.4,
    "y0": 0,
    "correlation": -0.7,
    "sigma": {"kind": "polynomial", "coefficients": [0.14, 0.13, 0.03, 0.02]},
    "periods": [
        {"until": expiry, "level": level, "k": k, "correlation": correlation}
        for expiry, (level, k, correlation, _) in EXPIRIES.items()
    ],
}
TICK = 0.05
HEADER = "underlying,date,spot,expiry,strike,type,bid,ask"


def spread(price):
    """Out to the ticks around a band that widens with the price."""
    half = 0.04 + 0.02 * math.sqrt(price)
    return max(math.floor((price - half) / TICK), 0) * TICK, math.ceil((price + half) / TICK) * TICK


def chain(expiries=tuple(EXPIRIES), steps=range(-12, 9)):
    options = [
        {"maturity": expiry, "strike": MARKET["spot"] + step * EXPIRIES[expiry][3], "type": side}
        for expiry in expiries
        for step in steps
        for side in ("call", "put")
    ]
    results = ouvol.price({"market": MARKET, "model": MODEL, "options": options}).results
    row = "^DEMO,{valuation_date},{spot},{maturity},{strike},{type},{:.2f},{:.2f}"
    rows = [
        row.format(*spread(result.price), **MARKET, **option)
        for option, result in zip(options, results, strict=True)
    ]
    return "\n".join([HEADER, *rows, ""])


def small_chain():
    return chain(("2025-07-18", "2025-12-19"), range(-6, 7, 3))


if __name__ == "__main__":
    if sys.argv[1:] == ["small"]:
        print(small_chain(), end="")
    else:
        FILE.parent.mkdir(exist_ok=True)
        FILE.write_text(chain())
