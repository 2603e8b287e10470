"""The market, options, and options gathered by maturity."""

import math
import operator
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import numpy as np

from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import invalid
from ouvol.wire.values import ANY_CASE, Label, Money, Rate, Time, Value

T = TypeVar("T")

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
    positions: Sequence[int]  # in the request
    echo: Sequence[Sequence[Any]]  # id, type, strike and maturity, as they were sent
    largest_rate: float  # or dividend yield, in size, anywhere in the request
    sign: Floats  # 1 for a call, -1 for a put
    rate: Floats
    dividend_yield: Floats
    stock: Floats  # today's value of the stock at expiry
    cash: Floats  # today's value of the strike
    out_of_the_money_sign: Floats
    largest_time_value: Floats
    rounding: Floats  # a bound on what forming the two legs does to a price


_COLUMNS = len(Expiry._fields) - Expiry._fields.index("sign")
_FIELDS = operator.itemgetter("id", "type", "strike", "maturity", "rate", "dividend_yield")
_SIGNS = {"call": 1.0, "put": -1.0}


@kernel
def _fill_columns(spot: float, life: float, table: Floats) -> int:
    """Complete a table whose `stock` row holds the strikes. Returns a faulty column, or -1."""
    for i in range(table.shape[1]):
        sign, rate, dividend_yield, strike = table[:4, i]
        interest, dividends = rate * life, dividend_yield * life
        if strike < _SMALLEST_AMOUNT or max(abs(interest), abs(dividends)) > _LARGEST_GROWTH:
            return i
        stock, cash = spot * math.exp(-dividends), strike * math.exp(-interest)
        table[3, i], table[4, i] = stock, cash
        table[5, i] = 1.0 if cash >= stock else -1.0
        table[6, i] = min(stock, cash)
        ulps = 4 + abs(interest) + abs(dividends) if life else 0.0
        table[7, i] = 2.3e-16 * ulps * (stock if sign > 0 else cash)
    return -1


def by_expiry(
    market: Market, options: Sequence[Option], field: str = "options[{}]"
) -> list[Expiry]:
    """Gather options by maturity, and refuse those that no method can price."""
    if market.spot < _SMALLEST_AMOUNT:
        raise invalid("market.spot", f"must be at least {_SMALLEST_AMOUNT:g}")
    ids, types, strikes, maturities, *own_rates = zip(
        *map(_FIELDS, map(vars, options)), strict=True
    )
    count, largest_rate = len(options), max(abs(market.rate), abs(market.dividend_yield))
    table = np.empty((_COLUMNS, count))
    table[0] = _SIGNS[types[0]] if types.count(types[0]) == count else [_SIGNS[t] for t in types]
    table[1], table[2], table[3] = market.rate, market.dividend_yield, strikes
    for row, own in enumerate(own_rates, start=1):
        if own.count(None) < count:
            table[row] = [table[row, 0] if value is None else value for value in own]
            largest_rate = max(largest_rate, np.abs(table[row]).max())

    def gather(positions: Sequence[int], echo: Sequence[Sequence[Any]], columns: Floats) -> Expiry:
        life = echo[3][0] - market.valuation_time
        has_life = life == 0 or life >= _SHORTEST_LIFE
        faulty = _fill_columns(market.spot, life, columns) if has_life else 0
        if faulty >= 0:
            _refuse(market, options[positions[faulty]], field.format(positions[faulty]))
        return Expiry(life, market.spot, positions, echo, largest_rate, *columns)

    sent = ids, types, strikes, maturities
    if maturities.count(maturities[0]) == count:
        return [gather(range(count), sent, table)]
    groups: dict[float, list[int]] = {}
    for position, maturity in enumerate(maturities):
        groups.setdefault(maturity, []).append(position)
    return [
        gather(group, [[column[i] for i in group] for column in sent], table.take(group, axis=1))
        for group in groups.values()
    ]


def in_request_order(expiries: Sequence[Expiry], rows: Sequence[list[T]]) -> list[T]:
    """From a list of rows for each expiry to one list in the order of the options."""
    if len(rows) == 1:
        return rows[0]
    ordered: list[Any] = [None] * sum(map(len, rows))
    for expiry, some in zip(expiries, rows, strict=True):
        for position, row in zip(expiry.positions, some, strict=True):
            ordered[position] = row
    return ordered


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
