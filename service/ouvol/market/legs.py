"""Today's values of what changes hands at a maturity: the stock, and the strike in cash."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ouvol.market.market import Market
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.errors import OuvolError, invalid

_LARGEST_GROWTH = 200
_SMALLEST_AMOUNT = 1e-30
_SHORTEST_LIFE = 1e-15


class Terms(Protocol):
    """What the market needs to know of a contract."""

    @property
    def strike(self) -> float: ...
    @property
    def maturity(self) -> float: ...
    @property
    def rate(self) -> float | None: ...
    @property
    def dividend_yield(self) -> float | None: ...


class Legs(NamedTuple):
    """Columns, with an entry for each contract."""

    maturity: Floats  # in years, on the market's clock
    life: Floats
    stock: Floats
    cash: Floats
    relative_rounding: Floats  # a bound on that of either leg
    # Slopes of the legs' logarithms, for the Greeks. That of the cash by the rate is -life.
    stock_by_spot: Floats
    stock_by_rate: Floats
    stock_by_time: Floats
    cash_by_time: Floats

    def take(self, positions: Integers) -> "Legs":
        return Legs(*(column[positions] for column in self))


@kernel
def _fill(spot: float, now: float, terms: Floats, legs: Floats) -> int:
    """Fill legs[column, contract]. Returns the first faulty contract, or -1."""
    for i in range(len(terms)):
        strike, maturity, rate, dividend_yield = terms[i]
        life = maturity - now
        interest, dividends = rate * life, dividend_yield * life
        if strike < _SMALLEST_AMOUNT or max(abs(interest), abs(dividends)) > _LARGEST_GROWTH:
            return i
        if life != 0 and life < _SHORTEST_LIFE:
            return i
        stock, cash = spot * math.exp(-dividends), strike * math.exp(-interest)
        rounding = 2.3e-16 * (4 + abs(interest) + abs(dividends)) if life else 0.0
        row = maturity, life, stock, cash, rounding, 1 / spot, 0.0, dividend_yield, rate
        for column in range(len(row)):
            legs[column, i] = row[column]
    return -1


def legs_of(market: Market, contracts: Sequence[Terms], field: str) -> Legs:
    """Refuses what no method can price. `field` is a format for a contract's place."""
    if market.spot < _SMALLEST_AMOUNT:
        raise invalid("market.spot", f"must be at least {_SMALLEST_AMOUNT:g}")
    terms = [
        (
            each.strike,
            each.maturity,
            market.rate if each.rate is None else each.rate,
            market.dividend_yield if each.dividend_yield is None else each.dividend_yield,
        )
        for each in contracts
    ]
    table = np.empty((len(Legs._fields), len(contracts)))
    faulty = _fill(market.spot, market.valuation_time, np.array(terms), table)
    if faulty >= 0:
        raise _refusal(market, contracts[faulty], field.format(faulty))
    return Legs(*table)


def _refusal(market: Market, contract: Terms, field: str) -> OuvolError:
    life = contract.maturity - market.valuation_time
    if life < 0:
        return invalid(
            f"{field}.maturity",
            f"is {contract.maturity:g}, before the valuation time {market.valuation_time:g}; "
            "it must be at or after it",
        )
    for name in ("rate", "dividend_yield"):
        owner, place = (market, "market") if getattr(contract, name) is None else (contract, field)
        if abs((value := getattr(owner, name)) * life) > _LARGEST_GROWTH:
            return invalid(
                f"{place}.{name}",
                f"is {value:g}, and compounding it over {life:g} years would overflow; "
                "give an annual decimal, such as 0.02 for 2%",
            )
    if contract.strike < _SMALLEST_AMOUNT:
        return invalid(f"{field}.strike", f"must be at least {_SMALLEST_AMOUNT:g}")
    return invalid(
        f"{field}.maturity", f"must equal the valuation time or be {_SHORTEST_LIFE:g} or more after"
    )
