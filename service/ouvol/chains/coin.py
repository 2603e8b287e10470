"""Prices in coin: in units of the underlying, as crypto exchanges quote them.

A price of p coins is worth p x forward x discount in currency, so put-call parity in coin is
call - put = 1 - strike / forward.
"""

import math
from collections import defaultdict
from statistics import median
from typing import NamedTuple

from ouvol.chains.cells.dates import Timestamp
from ouvol.chains.maturities import years_to
from ouvol.chains.options import ListedOption
from ouvol.chains.reading import ChainReading

# The forward comes from so many strikes nearest the money.
PARITY_STRIKES = 9
# Of those, one whose spreads are this many times the narrowest has only a stub quote.
_WIDEST_SPREAD = 3
# Keeps a discount finite, whatever the rate.
_LARGEST_EXPONENT = 50


class CoinMarket(NamedTuple):
    options: list[ListedOption]  # in currency, and with no forwards of their own
    curve: list[dict[str, float | str]]


def is_in_coin(options: list[ListedOption]) -> bool:
    """By Deribit's symbols. No call is worth more than the coin itself, and few puts are.
    SOL_USDC is in dollars."""
    if options[0].scheme != "deribit" or "_" in options[0].root:
        return False
    prices = [price for x in options if (price := x.middle() or x.numbers.get("last"))]
    return bool(prices) and median(prices) < 2


def _price_and_spread(option: ListedOption) -> tuple[float | None, float]:
    """The exchange's mark if there is one, and else the middle of the quote, or the last price."""
    numbers = option.numbers
    if mark := numbers.get("price"):
        return mark, 0.0
    if "bid" in numbers or "ask" in numbers:
        return option.middle(), abs(numbers.get("ask", 0) - numbers.get("bid", 0))
    return numbers.get("last"), 0.0


def _forward_from_parity(options: list[ListedOption]) -> float | None:
    quotes = {(x.type, x.strike): _price_and_spread(x) for x in options}
    pairs = []
    for (side, strike), (call, call_spread) in quotes.items():
        put, put_spread = quotes.get(("put", strike), (None, 0.0))
        if side == "call" and call and put and call - put < 1:
            pairs.append((abs(call - put), strike / (1 - (call - put)), call_spread + put_spread))
    nearest = sorted(pairs)[:PARITY_STRIKES]
    widest = _WIDEST_SPREAD * min((spread for _, _, spread in nearest), default=0)
    return median(f for _, f, spread in nearest if spread <= widest) if nearest else None


def _forward(options: list[ListedOption], spot: float | None, reading: ChainReading) -> float:
    stated = [value for x in options if (value := x.numbers.get("forward", 0)) > 0]
    if forward := median(stated) if stated else _forward_from_parity(options):
        return forward
    lack = f"no call and put of {options[0].maturity} share a strike to give its forward"
    if spot is None:
        reading.ask("spot", f"is needed to turn prices in coin into currency, as {lack}")
    reading.warn_of_line("forward_assumed", options[0].line, f"{lack}, so the spot stands for it")
    return spot or 1.0


def to_currency(
    options: list[ListedOption],
    now: Timestamp | None,
    spot: float | None,
    rate: float,
    reading: ChainReading,
) -> CoinMarket:
    by_maturity = defaultdict(list)
    for option in options:
        by_maturity[option.maturity].append(option)
    factors, points = {}, {}
    for maturity, some in reading.each(by_maturity.items()):
        years = years_to(maturity, now) or 0.0
        forward = float(f"{_forward(some, spot, reading):.7g}")
        discount = math.exp(max(-_LARGEST_EXPONENT, min(_LARGEST_EXPONENT, -rate * years)))
        factors[maturity] = forward * discount
        if years > 0:
            points[years] = {"maturity": maturity, "forward": forward, "discount": discount}
    converted = [x.with_prices_times(factors[x.maturity]).without("forward") for x in options]
    message = "prices in coin were turned into currency at each expiry's forward, in market.curve"
    reading.warn("prices_converted", message)
    return CoinMarket(converted, [points[years] for years in sorted(points)])
