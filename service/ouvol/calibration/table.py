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
_CARRY = attrgetter("maturity", "rate", "dividend_yield", "forward")
Mask: TypeAlias = NDArray[np.bool_]


class Reasons:
    """Why each quote is left out. The first reason stands."""

    def __init__(self, count: int) -> None:
        self.texts: list[str | None] = [None] * count
        self.usable: Mask = np.ones(count, bool)

    def copy(self) -> "Reasons":
        other = Reasons(0)
        other.texts, other.usable = self.texts.copy(), self.usable.copy()
        return other

    def add(self, faulty: Mask, text: str, *columns: Floats) -> None:
        """`text` is a format for the columns' entries."""
        for i in np.flatnonzero(faulty & self.usable).tolist():
            self.texts[i] = text.format(*(column[i] for column in columns)) if columns else text
        self.usable &= ~faulty


class Sides(NamedTuple):
    """NaN where there is none."""

    bid: Floats
    middle: Floats
    ask: Floats


class Carries(NamedTuple):
    """Groups of quotes with one maturity and the same rates of their own, and so one forward."""

    firsts: Integers  # each group's first quote
    groups: Integers  # each quote's group

    @classmethod
    def of(cls, quotes: Sequence[Quote]) -> "Carries":
        seen: dict[Any, int] = {}
        firsts = [seen.setdefault(terms, i) for i, terms in enumerate(map(_CARRY, quotes))]
        return cls(*np.unique(firsts, return_inverse=True))


class Table(NamedTuple):
    """Each quote has prices or volatilities, in the one form that counts."""

    life: Floats
    strike: Floats
    sign: Floats
    weight: Floats
    prices: Sides
    volatilities: Sides
    is_american: Mask
    doubt: Floats  # of a price, besides its spread
    carries: Carries

    @property
    def is_live(self) -> Mask:
        return self.life >= SHORTEST_LIFE

    @property
    def has_spread(self) -> Mask:
        return ~np.isnan(np.fmax(self.prices.ask, self.volatilities.ask))


def _column(quotes: Sequence[Quote], name: str) -> Floats:
    return np.array(list(map(attrgetter(name), quotes)), float)


def _lives(market: Market, quotes: Sequence[Quote], carries: Carries) -> Floats:
    lives = [
        market.years_to(quotes[i].maturity, f"{FIELD.format(i)}.maturity")
        for i in carries.firsts.tolist()
    ]
    return np.array(lives)[carries.groups]


def _spread(
    quotes: Sequence[Quote], suffix: str, left: Mask, reasons: Reasons
) -> tuple[Sides, Mask]:
    """Of the quotes `left` with no form so far, and which of them have this one."""
    names = f"bid{suffix}", f"ask{suffix}"
    bid, ask = (_column(quotes, name) for name in names)
    # Files show an empty market as zeros.
    is_given = left & (np.nan_to_num(bid).astype(bool) | np.nan_to_num(ask).astype(bool))
    bid, ask = (np.where(is_given, side, np.nan) for side in (bid, ask))
    for name, side in zip(names, (bid, ask), strict=True):
        reasons.add(is_given & np.isnan(side), f"one-sided: it has no {name}")
    reasons.add(
        bid > ask, f"crossed: the {names[0]} {{:g}} is above the {names[1]} {{:g}}", bid, ask
    )
    _require_positive(bid, names[0], reasons)
    return Sides(bid, 0.5 * (bid + ask), ask), is_given


def _require_positive(column: Floats, name: str, reasons: Reasons) -> None:
    reasons.add(column == 0, f"the {name} is zero")
    reasons.add(column < 0, f"the {name} is negative")


def read_table(market: Market, quotes: Sequence[Quote]) -> tuple[Table, Reasons]:
    carries = Carries.of(quotes)
    life, reasons = _lives(market, quotes, carries), Reasons(len(quotes))
    reasons.add(life < 0, "it has expired")
    reasons.add(life < SHORTEST_LIFE, "it expires at the valuation time")
    prices, has_prices = _spread(quotes, "", np.ones(len(quotes), bool), reasons)
    volatilities, has_volatilities = _spread(quotes, "_volatility", ~has_prices, reasons)
    left = ~has_prices & ~has_volatilities
    for name, sides in (("implied_volatility", volatilities), ("price", prices)):
        column = np.where(left, _column(quotes, name), np.nan)
        _require_positive(column, name, reasons)
        sides.middle[left] = column[left]
        left &= np.isnan(column)
    reasons.add(left, "empty: it has no bid, ask, price or volatility")
    for sides in (prices, volatilities):
        sides.middle[~reasons.usable] = np.nan
    signs = np.array([1.0 if quote.type == "call" else -1.0 for quote in quotes])
    strike, weight = (_column(quotes, name) for name in ("strike", "weight"))
    is_american = np.array([quote.kind == "american" for quote in quotes])
    if tiny := np.flatnonzero(strike < SMALLEST_AMOUNT).tolist():
        raise invalid(f"{FIELD.format(tiny[0])}.strike", f"must be at least {SMALLEST_AMOUNT:g}")
    columns = life, strike, signs, weight, prices, volatilities, is_american, np.zeros(len(life))
    return Table(*columns, carries), reasons
