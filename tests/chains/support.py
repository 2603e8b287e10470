"""Short ways to read a few lines, and to make a chain with known prices."""

from datetime import date, timedelta

import pytest

import ouvol
from tests.support import black_scholes

KNOWN = {"spot": 100, "valuation_date": "2025-03-04"}
TABLE = "expiry,strike,type,bid,ask"
ROW = "2025-06-20,100,call,5,6"


def read(*lines, **given):
    """The market, the quotes, and the warnings by code. A file's bytes may stand for its lines."""
    body = lines[0] if isinstance(lines[0], bytes) else "\n".join([*lines, ""]).encode()
    chain = ouvol.read_chain(body, **given)
    request = chain.model_dump()["request"]
    return request["market"], request["quotes"], {w.code: w.message for w in chain.warnings}


def errors(*lines, **given):
    with pytest.raises(ouvol.OuvolError) as caught:
        read(*lines, **given)
    return dict(caught.value.errors)


def priced(
    spot=80.0, days=(45, 200), volatility=0.3, sides=("call", "put"), today=date(2025, 3, 4)
):
    """Expiry, strike, type and Black-Scholes price, for strikes half a deviation apart."""
    options = []
    for left in days:
        step = min(0.5 * volatility * (left / 365) ** 0.5, 0.1)
        for strike in (round(spot * (1 + i * step), 1) for i in range(-3, 4)):
            for side in sides:
                sign = 1 if side == "call" else -1
                price = black_scholes(spot, strike, left / 365, volatility, sign=sign)
                options.append((today + timedelta(days=left), strike, side, round(price, 4)))
    return options
