"""Each option's quote: the best form that the file has, and no placeholders."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

from ouvol.chains.cells.units import LEAST_VOLATILITY
from ouvol.chains.options import ListedOption, with_headers_seen
from ouvol.chains.reading import ChainReading, unreadable
from ouvol.chains.selection import repeats
from ouvol.chains.tables.named_columns import parse_columns
from ouvol.chains.tables.option_table import OptionTable

Form = tuple[str, ...]

# So many options show well enough which way prices move with the strike.
_SAMPLE = 2000
# Stale quotes break the order here and there, so one way need only outnumber the other so much.
_MAJORITY = 9
# It takes more than so many steps the wrong way to contradict the file's own labels.
_LEAST_CONTRADICTION = 2
_SPREAD, _LAST = ("bid", "ask"), ("last",)
PRICE_FORMS: list[Form] = [_SPREAD, ("price",), _LAST]
_FORMS = (_SPREAD, ("bid_volatility", "ask_volatility"), ("implied_volatility",), ("price",))


def _least(field: str) -> float:
    return LEAST_VOLATILITY if field.endswith("volatility") else 0.0


def _has(option: ListedOption, form: Form) -> bool:
    return all(option.numbers.get(field, 0) > _least(field) for field in form)


def choose_forms(
    options: list[ListedOption], table: OptionTable, reading: ChainReading
) -> list[Form]:
    """The first of these that a row has is its quote.

    A file with last prices is an exchange's. Where it has no bid or ask there is no market, and its
    other figures are stale.
    """
    fields = set().union(*(option.numbers for option in options))
    offered = filter(fields.issuperset, (*_FORMS, _LAST))
    forms = [form for form in offered if any(_has(x, form) for x in options)]
    named = {column.meaning.field for column in parse_columns(reading.given.columns)}
    forms = [form for form in forms if not named.isdisjoint(form)] or forms
    if not forms:
        fault = "has no option with a bid and an ask, a price or an implied volatility"
        raise with_headers_seen(fault, table)
    if _LAST not in forms:
        return forms
    if _SPREAD not in forms and "bid" in fields:
        # Out of hours, Yahoo works its volatilities out from bids and asks of zero.
        forms = [form for form in forms if form in (("price",), _LAST)]
    if forms[0] == _LAST:
        message = "the file has no bids and asks, so last prices stand for them, and may be stale"
        reading.warn("last_prices_used", message)
    return forms[:1]


def _quoted(option: ListedOption, forms: list[Form]) -> dict[str, float]:
    numbers = option.numbers
    for form in forms:
        if form == _SPREAD:  # a bid of zero is a fact
            found = {field: numbers[field] for field in form if field in numbers}
        else:
            found = {field: numbers[field] for field in form if _has(option, (field,))}
        if found:
            return {"price": found["last"]} if form == _LAST else found
    return {}


def price_of(option: ListedOption, forms: list[Form]) -> float | None:
    """Its price in the best of these forms that is no volatility."""
    numbers = option.numbers
    if _SPREAD in forms and (numbers.get("bid") or numbers.get("ask")):
        return option.middle() if _has(option, _SPREAD) else None
    prices = (
        numbers[form[0]] for form in (("price",), _LAST) if form in forms and _has(option, form)
    )
    return next(prices, None)


def _type_by_prices(options: list[ListedOption], forms: list[Form], margin: int = 0) -> str | None:
    """Calls get cheaper as the strike rises, and puts dearer."""
    smiles = defaultdict(list)
    for x in options:
        if price := price_of(x, forms):
            smiles[x.maturity].append((x.strike, price))
    neighbours = (pair for smile in smiles.values() for pair in pairwise(sorted(smile)))
    steps = [b[1] - a[1] for a, b in neighbours if a[0] != b[0]]
    falls, rises = sum(step < 0 for step in steps), sum(step > 0 for step in steps)
    if falls > _MAJORITY * rises + margin:
        return "call"
    return "put" if rises > _MAJORITY * falls + margin else None


def require_right_types(
    options: list[ListedOption], forms: list[Form], reading: ChainReading
) -> None:
    """Columns that were moved may have left their headings behind."""
    by_type = {side: [x for x in options[:_SAMPLE] if x.type == side] for side in ("call", "put")}
    wrong = [
        side
        for side, some in by_type.items()
        if _type_by_prices(some, forms, _LEAST_CONTRADICTION) not in (side, None)
    ]
    if len(wrong) == 2:
        raise unreadable(
            "has calls that get dearer as the strike rises; if calls and puts are swapped, say "
            "which is which with `columns`, such as call_bid=6,call_ask=7,put_bid=2,put_ask=3"
        )
    if wrong:
        fault = f"the prices of the {wrong[0]}s move with the strike as the other type's do"
        reading.warn("type_mismatch", f"{fault}; check their label, or give `columns`")


def with_types(
    options: list[ListedOption], forms: list[Form], table: OptionTable, reading: ChainReading
) -> list[ListedOption]:
    """Where the file names none. A volatility is the same for a call and a put."""
    has_prices = any(not form[0].endswith("volatility") for form in forms)
    blocks, types = sorted({option.block for option in options if not option.type}), {}
    for block in blocks:
        some = [x for x in options if x.block == block and not x.type]
        side = _type_by_prices(some, forms) if has_prices else ("call", "put")[block % 2]
        if side is None or (has_prices and len(repeats(some)) > len(some) / 4):
            raise with_headers_seen("does not say which options are calls", table)
        types[block] = side
    if has_prices and types:
        sides = " and ".join(f"{side}s" for side in types.values())
        which = f"its blocks were taken to hold {sides}, in that order"
        which = which if len(types) > 1 else f"it was taken to hold {sides}"
        message = f"the file names no types, and {which}, by how prices move with the strike"
        reading.warn("type_assumed", message)
    return [x if x.type else x._replace(type=types[x.block]) for x in options] if types else options


def to_quotes(
    options: list[ListedOption],
    forms: list[Form],
    own: list[str],
    styles: list[str],
    reading: ChainReading,
) -> list[dict[str, Any]]:
    """`own` names the other fields that each quote keeps for itself."""
    quotes = []
    for x, style in reading.each(zip(options, styles, strict=True)):
        quote: dict[str, Any] = {"id": x.id} if x.id else {}
        quote.update(type=x.type, strike=x.strike, maturity=x.maturity, **_quoted(x, forms))
        for field in own:
            if field in x.numbers:
                quote[field] = x.numbers[field]
        if quote.get("forward", 1) <= 0:
            del quote["forward"]
        if "forward" in quote:
            quote.pop("dividend_yield", None)
        if style == "american":
            quote["kind"] = style
        quotes.append(quote)
    for form in forms:
        reading.use(form[0])
    return quotes
