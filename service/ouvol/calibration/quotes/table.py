"""A request's quotes as columns, before anything is known of forwards."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ouvol.calibration.request import Quote
from ouvol.market.curve import SHORTEST_LIFE
from ouvol.market.legs import SMALLEST_AMOUNT
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.errors import invalid

FIELD = "quotes[{}]"
Mask: TypeAlias = NDArray[np.bool_]


class Exclusions(NamedTuple):
    """Which quotes are left out, and why. A quote keeps the first reason that it gets."""

    usable: Mask
    reasons: NDArray[np.object_]  # None where the quote is usable

    @classmethod
    def none(cls, count: int) -> "Exclusions":
        return cls(np.ones(count, bool), np.full(count, None))

    def plus(self, faulty: Mask, reason: str, *columns: Floats) -> "Exclusions":
        """Also without the `faulty` quotes. `reason` is a format for the columns' entries."""
        if not len(new := np.flatnonzero(faulty & self.usable)):
            return self
        reasons = self.reasons.copy()
        rows = zip(*(column[new].tolist() for column in columns), strict=True)
        reasons[new] = [reason.format(*row) for row in rows] if columns else reason
        return Exclusions(self.usable & ~faulty, reasons)


class BidAsk(NamedTuple):
    """NaN where there is none. A quote that is a single number has only a middle."""

    bid: Floats
    middle: Floats
    ask: Floats


class ForwardGroups(NamedTuple):
    """Quotes with one maturity and the same rates of their own, which so share a forward."""

    first_quotes: Integers  # of each group
    group_of_quote: Integers

    @classmethod
    def of(cls, quotes: Sequence[Quote]) -> "ForwardGroups":
        terms_of = attrgetter("maturity", "rate", "dividend_yield", "forward")
        seen: dict[Any, int] = {}
        firsts = [seen.setdefault(terms, i) for i, terms in enumerate(map(terms_of, quotes))]
        return cls(*np.unique(firsts, return_inverse=True))


class QuoteTable(NamedTuple):
    """Each quote has either prices or volatilities: the first form that the request gives."""

    life: Floats  # years to expiry
    strike: Floats
    sign: Floats  # 1 for a call, -1 for a put
    weight: Floats
    prices: BidAsk
    volatilities: BidAsk
    is_american: Mask
    price_error: Floats  # how far a price may be off besides its spread, by its exercise premium
    groups: ForwardGroups
    exclusions: Exclusions  # those that need no forward

    @property
    def is_live(self) -> Mask:
        return self.life >= SHORTEST_LIFE

    @property
    def has_spread(self) -> Mask:
        return ~np.isnan(np.fmax(self.prices.ask, self.volatilities.ask))


def _column(quotes: Sequence[Quote], name: str) -> Floats:
    return np.array(list(map(attrgetter(name), quotes)), float)


def _lives(market: Market, quotes: Sequence[Quote], groups: ForwardGroups) -> Floats:
    lives = [
        market.years_to(quotes[i].maturity, f"{FIELD.format(i)}.maturity")
        for i in groups.first_quotes.tolist()
    ]
    return np.array(lives)[groups.group_of_quote]


def _if_positive(exclusions: Exclusions, column: Floats, name: str) -> Exclusions:
    exclusions = exclusions.plus(column == 0, f"the {name} is zero")
    return exclusions.plus(column < 0, f"the {name} is negative")


def _first_forms(
    quotes: Sequence[Quote], exclusions: Exclusions
) -> tuple[dict[str, Floats], Exclusions]:
    """A column for each quoted field, which is NaN unless that is the quote's first form."""
    columns, is_unread = {}, np.ones(len(quotes), bool)
    for bid_name, ask_name in (("bid", "ask"), ("bid_volatility", "ask_volatility")):
        bid, ask = _column(quotes, bid_name), _column(quotes, ask_name)
        # Files show an empty market as zeros.
        is_given = is_unread & ((np.nan_to_num(bid) != 0) | (np.nan_to_num(ask) != 0))
        for name, side in ((bid_name, bid), (ask_name, ask)):
            columns[name] = np.where(is_given, side, np.nan)
            exclusions = exclusions.plus(is_given & np.isnan(side), f"one-sided: it has no {name}")
        crossed = f"crossed: the {bid_name} {{:g}} is above the {ask_name} {{:g}}"
        exclusions = exclusions.plus(is_given & (bid > ask), crossed, bid, ask)
        exclusions = _if_positive(exclusions, columns[bid_name], bid_name)
        is_unread = is_unread & ~is_given
    for name in ("implied_volatility", "price"):
        columns[name] = np.where(is_unread, _column(quotes, name), np.nan)
        exclusions = _if_positive(exclusions, columns[name], name)
        is_unread = is_unread & np.isnan(columns[name])
    return columns, exclusions.plus(is_unread, "empty: it has no bid, ask, price or volatility")


def read_table(market: Market, quotes: Sequence[Quote]) -> QuoteTable:
    groups = ForwardGroups.of(quotes)
    life, strike = _lives(market, quotes, groups), _column(quotes, "strike")
    if tiny := np.flatnonzero(strike < SMALLEST_AMOUNT).tolist():
        raise invalid(f"{FIELD.format(tiny[0])}.strike", f"must be at least {SMALLEST_AMOUNT:g}")
    exclusions = Exclusions.none(len(quotes)).plus(life < 0, "it has expired")
    exclusions = exclusions.plus(life < SHORTEST_LIFE, "it expires at the valuation time")
    columns, exclusions = _first_forms(quotes, exclusions)

    def bid_ask(bid: str, single: str, ask: str) -> BidAsk:
        middle = np.fmax(0.5 * (columns[bid] + columns[ask]), columns[single])
        return BidAsk(columns[bid], np.where(exclusions.usable, middle, np.nan), columns[ask])

    return QuoteTable(
        life=life,
        strike=strike,
        sign=np.array([1.0 if quote.type == "call" else -1.0 for quote in quotes]),
        weight=_column(quotes, "weight"),
        prices=bid_ask("bid", "price", "ask"),
        volatilities=bid_ask("bid_volatility", "implied_volatility", "ask_volatility"),
        is_american=np.array([quote.kind == "american" for quote in quotes]),
        price_error=np.zeros(len(quotes)),
        groups=groups,
        exclusions=exclusions,
    )
