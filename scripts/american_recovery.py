"""Fits American chains made by known models, and checks the core European volatilities."""

import math
import sys

import numpy as np
from scipy.special import ndtr

import ouvol

RATE, DIVIDENDS = 0.05, [{"time": 0.2, "amount": 1.2}, {"time": 0.7, "amount": 1.2}]
MARKET = {"spot": 100, "rate": RATE, "dividends": DIVIDENDS, "dividend_model": "proportional"}
POLYNOMIAL = {"kind": "polynomial", "coefficients": [0.22, 0.12, 0.02, 0.004]}
MODELS = [
    {"alpha": 3, "k": 1.6, "y0": 0, "correlation": -0.7, "sigma": POLYNOMIAL},
    {"alpha": 3, "k": 0.9, "y0": 0.1, "correlation": -0.6}
    | {"sigma": {"kind": "scott", "scale": 0.2}},
    {"alpha": 2, "k": 0.2, "y0": 0.2, "mean": 0.25, "correlation": -0.75}
    | {"sigma": {"kind": "schobel_zhu"}},
]
OPTIONS = [
    {"type": side, "strike": round(100 * math.exp(0.25 * math.sqrt(life) * z), 1), "maturity": life}
    for life in (0.08, 0.25, 0.5, 0.75, 1)
    for z in np.linspace(-2.2, 1.6, 13)
    for side in ("call", "put")
]
WITHHELD = [(), ("rate",), ("dividends",), ("rate", "dividends")]
TARGET = 0.15  # points, with nothing withheld


def is_core(result):
    life, sign = result.maturity, 1 if result.type == "call" else -1
    paid = sum(d["amount"] * math.exp(-RATE * d["time"]) for d in DIVIDENDS if d["time"] <= life)
    moneyness = math.log((100 - paid) / result.strike) + RATE * life
    if sign * moneyness > 0 or result.implied_volatility is None:
        return False
    deviation = result.implied_volatility * math.sqrt(life)
    return ndtr(sign * (moneyness / deviation + deviation / 2)) >= 0.05


def worst_misses(model):
    """In points, for each of WITHHELD."""
    americans = [option | {"kind": "american"} for option in OPTIONS]
    prices, truth = (
        ouvol.price({"market": MARKET, "model": model, "options": options}).results
        for options in (americans, OPTIONS)
    )
    quotes = [
        option
        | {"bid": max(round(result.price - 0.01, 2), 0), "ask": round(result.price + 0.01, 2)}
        for option, result in zip(americans, prices, strict=True)
    ]
    for withheld in WITHHELD:
        market = {name: value for name, value in MARKET.items() if name not in withheld}
        fit = ouvol.calibrate({"market": market, "quotes": quotes, "term_structure": "full"})
        pairs = zip(fit.quotes, truth, strict=True)
        yield 100 * max(
            abs(q.model_volatility - r.implied_volatility) for q, r in pairs if is_core(r)
        )


def main():
    print(
        "worst miss in points, withholding:",
        *(" and ".join(w) or "nothing" for w in WITHHELD),
        sep="\n  ",
    )
    table = []
    for model in MODELS:
        table.append(list(worst_misses(model)))
        print(f"{model['sigma']['kind']:<12}", *(f"{miss:.3f}" for miss in table[-1]))
    return 0 if max(row[0] for row in table) <= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
