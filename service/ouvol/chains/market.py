"""The spot and the rates, as far as the file or the caller gives them."""

from statistics import median_low
from typing import Any

from ouvol.chains.listings import Listing
from ouvol.chains.reading import Reading

# A spot this many times beyond every strike is in other units, or is something else.
_FAR = 20


def _spot_of(listing: Listing) -> float:
    numbers = listing.numbers
    bid, ask = numbers.get("spot_bid", 0), numbers.get("spot_ask", 0)
    return numbers.get("spot") or (round((bid + ask) / 2, 10) if min(bid, ask) > 0 else 0)


def _spot(listings: list[Listing], reading: Reading) -> float | None:
    spot = reading.given.spot
    if not spot and (spots := [value for value in map(_spot_of, listings) if value > 0]):
        spot = median_low(spots)
        if max(spots) > 1.001 * min(spots):
            found = f"the spot runs from {min(spots):g} to {max(spots):g}, and {spot:g} was taken"
            reading.warn("spot_assumed", f"{found}; if wrong, give `spot`")
    low, high = min(x.strike for x in listings), max(x.strike for x in listings)
    if spot and not low / _FAR < spot < high * _FAR:
        fault = f"is {spot:g}" if reading.given.spot else f"is needed, as the file's is {spot:g}"
        reading.ask("spot", f"{fault}, but the strikes are from {low:g} to {high:g}")
    return spot


def read_market(listings: list[Listing], reading: Reading) -> tuple[dict[str, Any], list[str]]:
    """The market's fields, and the names of those that differ from one quote to another."""
    market = {"spot": _spot(listings, reading), "rate": reading.given.rate}
    varying = []
    for field in ("rate", "dividend_yield"):
        if market.get(field) is None:
            values = {x.numbers[field] for x in listings if field in x.numbers}
            if len(values) > 1:
                varying.append(field)
            elif values:
                market[field] = values.pop()
            reading.use(field)
    return {field: value for field, value in market.items() if value is not None}, varying


def _has_parity(quotes: list[dict[str, Any]]) -> bool:
    priced = {
        (quote["type"], quote["strike"], quote["maturity"])
        for quote in quotes
        if quote.get("price", 0) > 0 or min(quote.get("bid", 0), quote.get("ask", 0)) > 0
    }
    return any(("put", *option) in priced for side, *option in priced if side == "call")


def require_forwards(
    market: dict[str, Any], quotes: list[dict[str, Any]], reading: Reading
) -> None:
    """The fit can find them by parity, if calls and puts share strikes."""
    if "curve" in market:
        return
    has_parity, are_stated = _has_parity(quotes), all("forward" in quote for quote in quotes)
    if "spot" not in market and (has_parity or are_stated):
        message = "the file has no spot, so the fit will take the one that its forwards imply"
        reading.warn("spot_assumed", f"{message}; `spot` can give it")
    elif "spot" not in market:
        lack = "the file has none, and no prices of calls and puts that share a strike to imply it"
        reading.ask("spot", f"is needed, as {lack}")
    if not (has_parity or "rate" in market or any("rate" in quote for quote in quotes)):
        reading.warn(
            "rate_assumed", "the file has no interest rate, so it is 0; `rate` can give it"
        )
