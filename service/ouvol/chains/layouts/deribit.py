"""Deribit. Prices are in coin, so call - put = 1 - strike / forward."""

import math
from collections import defaultdict
from statistics import median

from ouvol.chains.listings import Listing
from ouvol.chains.reading import Reading
from ouvol.wire.moments import years_between

_IN_COIN = ("bid", "ask", "price", "last")
# The forward comes from so many strikes nearest the money, where spreads are narrowest.
_PAIRS = 9


def is_in_coin(listings: list[Listing]) -> bool:
    """No call is worth more than the coin itself, and few puts are. SOL_USDC is in dollars."""
    symbol = listings[0].symbol
    if symbol is None or symbol.scheme != "deribit" or "_" in symbol.root:
        return False
    prices = [price for listing in listings if (price := listing.middle())]
    return bool(prices) and median(prices) < 2


def _forward_from_parity(listings: list[Listing]) -> float | None:
    marks = {(x.type, x.strike): x.numbers.get("price") or x.middle() for x in listings}
    gaps = [
        (call - put, strike)
        for (side, strike), call in marks.items()
        if side == "call" and call and (put := marks.get(("put", strike))) and call - put < 1
    ]
    nearest = sorted(gaps, key=lambda pair: (abs(pair[0]), pair[1]))[:_PAIRS]
    return median(strike / (1 - gap) for gap, strike in nearest) if nearest else None


def _forward(listings: list[Listing], spot: float | None, reading: Reading) -> float:
    stated = [value for x in listings if (value := x.numbers.pop("forward", 0)) > 0]
    if forward := median(stated) if stated else _forward_from_parity(listings):
        return forward
    lack = f"no call and put of {listings[0].maturity} share a strike to give its forward"
    if spot is None:
        reading.ask("spot", f"is needed to turn prices in coin into currency, as {lack}")
    reading.warn_of_line("forward_assumed", listings[0].line, f"{lack}, so the spot stands for it")
    return spot or 1.0


def to_currency(
    listings: list[Listing], now: str, spot: float | None, rate: float, reading: Reading
) -> list[dict[str, float | str]]:
    """Converts the prices in place. Returns the curve that they then go with."""
    by_maturity = defaultdict(list)
    for listing in listings:
        by_maturity[str(listing.maturity)].append(listing)
    curve: list[dict[str, float | str]] = []
    for maturity, some in reading.each(sorted(by_maturity.items())):
        years = years_between(now, maturity) or 0.0 if now else 0.0
        forward = float(f"{_forward(some, spot, reading):.7g}")
        discount = math.exp(max(-50, min(50, -rate * years)))
        for listing in some:
            for field in listing.numbers.keys() & _IN_COIN:
                listing.numbers[field] = float(
                    f"{listing.numbers[field] * forward * discount:.10g}"
                )
        if years > 0:
            curve.append({"maturity": maturity, "forward": forward, "discount": discount})
    message = "prices in coin were turned into currency at each expiry's forward, in market.curve"
    reading.warn("prices_converted", message)
    return curve
