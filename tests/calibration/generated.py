"""Chains as an exchange would quote them, from a known model."""

import math

import numpy as np

import ouvol

DAYS = (2, 5, 9, 16, 30, 58, 93, 184, 366, 730)
SPOT, RATE, YIELD, TICK = 4000, 0.045, 0.015, 0.05
MARKET = {"spot": SPOT, "rate": RATE, "dividend_yield": YIELD}
SIGMAS = [
    {"kind": "polynomial", "coefficients": [0.14, 0.1, 0.025, 0.004, 0, 0.0002]},
    {"kind": "scott", "scale": 0.16},
]


def known_model(seed, days=DAYS):
    uniform = np.random.default_rng(seed).uniform
    k, correlation = uniform(1.6, 2.4), uniform(-0.75, -0.55)
    periods = [
        {
            "until": day / 365,
            "level": uniform(0.8, 1.25),
            "k": k * (day / 30) ** -0.08,
            "correlation": correlation - 0.02 * math.log(day / 30),
        }
        for day in days
    ]
    sigma = SIGMAS[seed % len(SIGMAS)]
    return {"alpha": uniform(2, 6), "k": k, "y0": 0, "sigma": sigma, "periods": periods}


def known_chain(model, days=DAYS, strikes=41):
    """Quotes on ticks, and the true results."""
    options = [
        {"type": kind, "strike": strike, "maturity": day / 365}
        for day in days
        for strike in sorted(
            {
                5 * round(SPOT / 5 * math.exp(0.17 * math.sqrt(day / 365) * z))
                for z in np.linspace(-4, 2.5, strikes)
            }
        )
        for kind in ("call", "put")
    ]
    truth = ouvol.price({"market": MARKET, "model": model, "options": options}).results
    quotes = []
    for option, result in zip(options, truth, strict=True):
        half = 0.03 + 0.004 * result.price
        bid, ask = (
            TICK * f((result.price + s * half) / TICK)
            for f, s in ((math.floor, -1), (math.ceil, 1))
        )
        quotes.append({**option, "bid": max(bid, 0), "ask": ask})
    return quotes, truth


def corrupted(quotes, share, seed):
    """Stale, mistyped, or of the wrong strike."""
    random, quotes = np.random.default_rng(seed), list(quotes)
    for i in random.choice(len(quotes) - 8, round(share * len(quotes)), replace=False):
        factor = random.choice([0.1, 0.6, 0.85, 1.15, 1.5, 10, 0])
        source = quotes[i] if factor else quotes[i + 8]
        quotes[i] = {**quotes[i], **{side: source[side] * (factor or 1) for side in ("bid", "ask")}}
    return quotes


def is_core(result):
    forward = SPOT * math.exp((RATE - YIELD) * result.maturity)
    sign = 1 if result.type == "call" else -1
    if (
        sign * (result.strike - forward) < 0
        or result.maturity < 7 / 365
        or not result.implied_volatility
    ):
        return False
    deviation = result.implied_volatility * math.sqrt(result.maturity)
    return sign * (math.log(forward / result.strike) / deviation + deviation / 2) > -1.645


def share_recovered(fitted, quotes, truth):
    """Of the true core prices, within their own spreads."""
    inside = [
        quote["bid"] <= row.model_price <= quote["ask"]
        for quote, row, result in zip(quotes, fitted.quotes, truth, strict=True)
        if is_core(result)
    ]
    return np.mean(inside)
