"""Each option's quote: the best form that the file has, and no placeholders."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

from ouvol.chains.listings import Listing
from ouvol.chains.reading import Reading, unreadable
from ouvol.chains.selection import repeats
from ouvol.chains.units import LEAST_VOLATILITY

Form = tuple[str, ...]

_SAMPLE = 2000
_SPREAD, _LAST = ("bid", "ask"), ("last",)
_FORMS = (_SPREAD, ("bid_volatility", "ask_volatility"), ("implied_volatility",), ("price",))


def _least(field: str) -> float:
    return LEAST_VOLATILITY if field.endswith("volatility") else 0.0


def _has(listing: Listing, form: Form) -> bool:
    return all(listing.numbers.get(field, 0) > _least(field) for field in form)


def choose_forms(listings: list[Listing], reading: Reading) -> list[Form]:
    """The first of these that a row has is its quote.

    A file with last prices is an exchange's. Where it has no bid or ask there is no market, and its
    other figures are stale.
    """
    fields = set().union(*(listing.numbers for listing in listings))
    offered = filter(fields.issuperset, (*_FORMS, _LAST))
    forms = [form for form in offered if any(_has(x, form) for x in listings)]
    if not forms:
        raise unreadable("has no option with a bid and an ask, a price or an implied volatility")
    if _LAST not in forms:
        return forms
    if _SPREAD not in forms and "bid" in fields:
        # Out of hours, Yahoo works its volatilities out from bids and asks of zero.
        forms = [form for form in forms if form in (("price",), _LAST)]
    if forms[0] == _LAST:
        message = "the file has no bids and asks, so last prices stand for them, and may be stale"
        reading.warn("last_prices_used", message)
    return forms[:1]


def _quoted(listing: Listing, forms: list[Form]) -> dict[str, float]:
    numbers = listing.numbers
    for form in forms:
        if form == _SPREAD:  # a bid of zero is a fact
            found = {field: numbers[field] for field in form if field in numbers}
        else:
            found = {field: numbers[field] for field in form if _has(listing, (field,))}
        if found:
            return {"price": found["last"]} if form == _LAST else found
    return {}


def _type_by_prices(listings: list[Listing], margin: int = 0) -> str | None:
    """Calls get cheaper as the strike rises, and puts dearer."""
    smiles = defaultdict(list)
    for x in listings:
        if price := x.middle() or x.numbers.get("last"):
            smiles[x.maturity].append((x.strike, price))
    neighbours = (pair for smile in smiles.values() for pair in pairwise(sorted(smile)))
    steps = [b[1] - a[1] for a, b in neighbours if a[0] != b[0]]
    falls, rises = sum(step < 0 for step in steps), sum(step > 0 for step in steps)
    return "call" if falls > 9 * rises + margin else "put" if rises > 9 * falls + margin else None


def require_right_types(listings: list[Listing]) -> None:
    """Columns that were moved may have left their titles behind."""
    sample = listings[:_SAMPLE]
    calls, puts = ([x for x in sample if x.type == side] for side in ("call", "put"))
    if _type_by_prices(calls, margin=2) == "put" and _type_by_prices(puts, margin=2) == "call":
        raise unreadable(
            "has calls that get dearer as the strike rises; are calls and puts swapped?"
        )


def set_types(listings: list[Listing], forms: list[Form], reading: Reading) -> None:
    """Where the file names none. A volatility is the same for a call and a put."""
    has_prices = any(not form[0].endswith("volatility") for form in forms)
    sides = sorted({listing.side for listing in listings if not listing.type})
    for side in sides:
        some = [x for x in listings if x.side == side and not x.type]
        kind = _type_by_prices(some) if has_prices else ("call", "put")[side]
        if kind is None or (has_prices and len(repeats(some)) > len(some) / 4):
            raise unreadable("does not say which options are calls; add a column called type")
        for listing in some:
            listing.type = kind
        if has_prices:
            which = ("the left side", "the right side")[side] if len(sides) > 1 else "the file"
            message = f"{which} was taken to hold {kind}s, by how prices move with the strike"
            reading.warn("type_assumed", message)


def to_quotes(
    listings: list[Listing], forms: list[Form], own: list[str], reading: Reading
) -> list[dict[str, Any]]:
    """`own` names the other fields that each quote keeps for itself."""
    quotes = []
    for x in reading.each(listings):
        quote: dict[str, Any] = {"id": x.id} if x.id else {}
        quote.update(type=x.type, strike=x.strike, maturity=x.maturity, **_quoted(x, forms))
        for field in own:
            if field in x.numbers:
                quote[field] = x.numbers[field]
        if quote.get("forward", 1) <= 0:
            del quote["forward"]
        if "forward" in quote:
            quote.pop("dividend_yield", None)
        quotes.append(quote)
    for form in forms:
        reading.use(form[0])
    return quotes
