"""The spot and the rates, as far as the file or the caller gives them."""

from statistics import median_low
from typing import Any

from ouvol.chains.checks.near_the_money import ExpirySample
from ouvol.chains.options import ListedOption
from ouvol.chains.reading import ChainReading

# A spot this many times beyond every strike is in other units, or is something else.
_FAR = 20
# Rows that were saved within seconds of each other differ by less than this share.
_SAME_SPOT = 0.001


def _spot_of(option: ListedOption) -> float:
    numbers = option.numbers
    if spot := numbers.get("spot"):
        return spot
    bid, ask = numbers.get("spot_bid", 0), numbers.get("spot_ask", 0)
    return round((bid + ask) / 2, 10) if min(bid, ask) > 0 else 0


def read_spot(options: list[ListedOption], reading: ChainReading) -> float | None:
    spot = reading.given.spot
    if not spot and (spots := [value for value in map(_spot_of, options) if value > 0]):
        spot = median_low(spots)
        if max(spots) > (1 + _SAME_SPOT) * min(spots):
            found = f"the spot runs from {min(spots):g} to {max(spots):g}, and {spot:g} was taken"
            reading.warn("spot_assumed", f"{found}; if wrong, give `spot`")
    return spot


def _require_among_strikes(spot: float, options: list[ListedOption], reading: ChainReading) -> None:
    low, high = min(x.strike for x in options), max(x.strike for x in options)
    if not low / _FAR < spot < high * _FAR:
        fault = f"is {spot:g}" if reading.given.spot else f"is needed, as the file's is {spot:g}"
        reading.ask("spot", f"{fault}, but the strikes are from {low:g} to {high:g}")


def read_market(
    options: list[ListedOption], spot: float | None, reading: ChainReading
) -> tuple[dict[str, Any], list[str]]:
    """The market's fields, and the names of those that differ from one quote to another."""
    if spot:
        _require_among_strikes(spot, options, reading)
    market = {"spot": spot, "rate": reading.given.rate}
    varying = []
    for field in ("rate", "dividend_yield"):
        if market.get(field) is None:
            values = {x.numbers[field] for x in options if field in x.numbers}
            if len(values) > 1:
                varying.append(field)
            elif values:
                market[field] = values.pop()
            reading.use(field)
    return {field: value for field, value in market.items() if value is not None}, varying


def on_futures(
    market: dict[str, Any], expiries: list[ExpirySample], reading: ChainReading
) -> dict[str, Any]:
    """A future costs nothing to hold, so it is its own forward: its yield is the rate."""
    carry = {"dividend_yield": market["rate"]} if "rate" in market else {}
    message = "the options were taken to be on a future, whose price is both spot and forward"
    forwards = (expiry.forward(None) for expiry in expiries)
    if "spot" not in market and (forward := next(filter(None, forwards), None)):
        carry["spot"] = float(f"{forward:.6g}")
        message += f"; the file implies {carry['spot']:g}, and `spot` can give it"
    reading.warn("futures_assumed", message)
    return market | carry


def _has_parity(quotes: list[dict[str, Any]]) -> bool:
    """Whether some call and put with prices share a strike and a maturity."""
    types: dict[tuple[float, Any], str] = {}
    return any(
        types.setdefault((quote["strike"], quote["maturity"]), quote["type"]) != quote["type"]
        for quote in quotes
        if quote.get("price", 0) > 0 or min(quote.get("bid", 0), quote.get("ask", 0)) > 0
    )


def require_forwards(
    market: dict[str, Any], quotes: list[dict[str, Any]], reading: ChainReading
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
