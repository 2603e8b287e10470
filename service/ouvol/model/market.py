"""The market, options, and options gathered by maturity."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np

from ouvol.model.errors import invalid
from ouvol.model.numerics.simd import Floats
from ouvol.model.values import ANY_CASE, Label, Money, Rate, Time, Value

_LARGEST_GROWTH = 200
_SMALLEST_AMOUNT = 1e-30
_SHORTEST_LIFE = 1e-15


class Market(Value):
    """The stock and the rates at the valuation time."""

    spot: Money
    """Price of the stock, in currency."""
    rate: Rate = 0.0
    """Interest rate: annual decimal, continuously compounded. 0.02 is 2%."""
    dividend_yield: Rate = 0.0
    """Dividend yield: annual decimal, continuously compounded."""
    valuation_time: Time = 0.0
    """Now, in years. An option lives for `maturity - valuation_time`."""


class Option(Value):
    """A European option."""

    id: Label | None = None
    """Your label, echoed in the result."""
    type: Annotated[Literal["call", "put"], ANY_CASE] = "call"
    """Call or put."""
    strike: Money
    """Strike, in the currency of the spot."""
    maturity: Time
    """Time of expiry, in years on the clock of `valuation_time`."""
    rate: Rate | None = None
    """Overrides the market's rate for this option: annual decimal."""
    dividend_yield: Rate | None = None
    """Overrides the market's dividend yield for this option: annual decimal."""


class Expiry(NamedTuple):
    """The options of one maturity, as columns.

    Methods work with time values: the price less the discounted forward's intrinsic value. A call
    and a put share theirs, so parity is exact, and a small one keeps all its digits.
    """

    life: float
    spot: float
    positions: list[int]  # in the request
    sign: Floats  # 1 for a call, -1 for a put
    rate: Floats
    dividend_yield: Floats
    stock: Floats  # today's value of the stock at expiry
    cash: Floats  # today's value of the strike

    @property
    def intrinsic(self) -> Floats:
        return np.maximum(self.sign * (self.stock - self.cash), 0.0)

    @property
    def out_of_the_money_sign(self) -> Floats:
        return np.where(self.cash >= self.stock, 1.0, -1.0)

    @property
    def rounding(self) -> Floats:
        """A bound on what forming the two legs does to a price."""
        growth = self.life * (np.abs(self.rate) + np.abs(self.dividend_yield))
        return 2.3e-16 * (4 + growth) * np.where(self.sign > 0, self.stock, self.cash)

    @property
    def largest_time_value(self) -> Floats:
        return np.minimum(self.stock, self.cash)


def by_expiry(
    market: Market, options: Sequence[Option], field: str = "options[{}]"
) -> list[Expiry]:
    """Gather options by maturity, and refuse those that no method can price."""
    if market.spot < _SMALLEST_AMOUNT:
        raise invalid("market.spot", f"must be at least {_SMALLEST_AMOUNT:g}")
    groups: dict[float, tuple[list[int], list[float]]] = {}
    spot, now = market.spot, market.valuation_time
    market_rate, market_yield = market.rate, market.dividend_yield
    for position, option in enumerate(options):
        life, strike = option.maturity - now, option.strike
        rate = market_rate if (own := option.rate) is None else own
        dividend_yield = market_yield if (own := option.dividend_yield) is None else own
        if (
            (life < _SHORTEST_LIFE and life != 0)
            or strike < _SMALLEST_AMOUNT
            or abs(rate * life) > _LARGEST_GROWTH
            or abs(dividend_yield * life) > _LARGEST_GROWTH
        ):
            _refuse(market, option, field.format(position))
        if life not in groups:
            groups[life] = [], []
        positions, columns = groups[life]
        positions.append(position)
        columns += (
            1.0 if option.type == "call" else -1.0,
            rate,
            dividend_yield,
            spot * math.exp(-dividend_yield * life),
            strike * math.exp(-rate * life),
        )
    return [
        Expiry(life, spot, positions, *np.array(columns).reshape(-1, 5).T.copy())
        for life, (positions, columns) in groups.items()
    ]


def _refuse(market: Market, option: Option, field: str) -> None:
    life = option.maturity - market.valuation_time
    if life < 0:
        raise invalid(
            f"{field}.maturity",
            f"is {option.maturity:g}, before the valuation time {market.valuation_time:g}; "
            "it must be at or after it",
        )
    for name in ("rate", "dividend_yield"):
        owner, place = (market, "market") if getattr(option, name) is None else (option, field)
        if abs((value := getattr(owner, name)) * life) > _LARGEST_GROWTH:
            raise invalid(
                f"{place}.{name}",
                f"is {value:g}, and compounding it over {life:g} years would overflow; "
                "give an annual decimal, such as 0.02 for 2%",
            )
    if option.strike < _SMALLEST_AMOUNT:
        raise invalid(f"{field}.strike", f"must be at least {_SMALLEST_AMOUNT:g}")
    raise invalid(
        f"{field}.maturity", f"must equal the valuation time or be {_SHORTEST_LIFE:g} or more after"
    )
