"""Positions and requests for the tests of risk."""

import math

import ouvol
from tests.contracts.books import (
    DIGITAL,
    EUROPEAN,
    FORWARD_START,
    MARKET,
    SCOTT,
    VARIANCE_SWAP,
    VOLATILITY_SWAP,
)
from tests.support import constant

VOLATILITY = 0.25
FLAT = {"alpha": 1, "k": 0.3, "y0": 0, "correlation": -0.5, "sigma": constant(VOLATILITY)}
# In the shape of a fit.
FITTED = {
    **SCOTT,
    "periods": [
        {"until": 0.1, "level": 1.2, "correlation": -0.8},
        {"until": 0.6, "level": 0.9, "k": 1.3},
        {"until": 2, "level": 1.1, "correlation": -0.5},
    ],
}
DIVIDENDS = {**MARKET, "dividends": [{"time": 0.1, "amount": 2}, {"time": 0.6, "amount": 2}]}
CURVE = [
    {"maturity": 0.3, "discount": 0.995, "forward": 98.5},
    {"maturity": 2, "discount": 0.92, "forward": 101},
]
MARKETS = {
    "flat": MARKET,
    "escrowed": DIVIDENDS,
    "proportional": {**DIVIDENDS, "dividend_model": "proportional"},
    "forwards": {**DIVIDENDS, "dividend_model": "proportional", "curve": CURVE},
}
STOCK = {"kind": "stock"}
AMERICAN = {"kind": "american", "type": "put", "strike": 102, "maturity": 0.4}
BARRIER = {"kind": "barrier", "strike": 100, "maturity": 0.4, "barrier": {"lower": 85}}
TOUCH = {"kind": "touch", "maturity": 0.4, "barrier": {"lower": 85}}
KINDS = {
    "european": EUROPEAN,
    "american": AMERICAN,
    "barrier": {**BARRIER, "rebate": 3},
    "touch": TOUCH,
    "digital": DIGITAL,
    "forward_start": FORWARD_START,
    "variance_swap": VARIANCE_SWAP,
    "volatility_swap": VOLATILITY_SWAP,
}


def body(positions, model=SCOTT, market=MARKET, **more):
    held = [{"quantity": 1, **position} for position in positions]
    return {"market": market, "model": model, "positions": held, **more}


def risk(*arguments, **more):
    return ouvol.risk(body(*arguments, **more))


def scenario(position, model=SCOTT, market=MARKET, **moves):
    """Of one position, after one move of each kind."""
    scenarios = {name: [move] for name, move in moves.items()}
    [result] = risk([position], model, market, scenarios=scenarios).scenarios
    return result


def price(option, model=SCOTT, market=MARKET, **more):
    return ouvol.price({"market": market, "model": model, "options": [option], **more}).results[0]


def black_vega(forward, strike, life, volatility, discount):
    d1 = math.log(forward / strike) / (volatility * life**0.5) + volatility * life**0.5 / 2
    return discount * forward * math.sqrt(life / (2 * math.pi)) * math.exp(-d1 * d1 / 2)


def at_the_money(life):
    """In `MARKET`."""
    return {"strike": 100 * math.exp(0.02 * life), "maturity": life}
