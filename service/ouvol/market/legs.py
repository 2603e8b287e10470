"""The two legs of an option: its forward and its strike, each discounted to today.

A European price depends on the market through these two alone.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ouvol.market.curve import SHORTEST_LIFE, Curve
from ouvol.market.dividends import Escrow
from ouvol.market.market import Market
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.errors import OuvolError, invalid
from ouvol.wire.moments import Moment

# The largest |rate x life| and the least amount, so that products of legs stay in a double's range.
_LARGEST_GROWTH = 200
SMALLEST_AMOUNT = 1e-30
# A double's epsilon, rounded up.
_ROUNDING = 2.3e-16


class ContractTerms(Protocol):
    """What the market needs to know of a contract."""

    @property
    def strike(self) -> float: ...
    @property
    def maturity(self) -> Moment: ...
    @property
    def rate(self) -> float | None: ...
    @property
    def dividend_yield(self) -> float | None: ...
    @property
    def forward(self) -> float | None: ...


class FieldFormat(Protocol):
    """Such as the text "options[{}]"."""

    def format(self, index: int, /) -> str: ...


class Legs(NamedTuple):
    """Columns, with an entry for each contract."""

    maturity: Floats  # in years, on the market's clock
    life: Floats  # in years from now
    discounted_forward: Floats
    discounted_strike: Floats
    relative_rounding: Floats  # a bound on the relative rounding error of either leg
    # Slopes of the legs' logarithms, for the Greeks. That of the strike by the rate is -life.
    discounted_forward_by_spot: Floats
    discounted_forward_by_rate: Floats
    discounted_forward_by_time: Floats
    discounted_strike_by_time: Floats

    def take(self, positions: Integers) -> "Legs":
        return Legs(*(column[positions] for column in self))


@kernel
def _fill(terms: Floats, legs: Floats) -> int:
    """Fill legs[column, contract] as for a flat market. Returns the first faulty contract or -1."""
    for i in range(len(terms)):
        strike, maturity, life, spot, rate, dividend_yield = terms[i]
        interest, dividends = rate * life, dividend_yield * life
        if not (abs(interest) <= _LARGEST_GROWTH and abs(dividends) <= _LARGEST_GROWTH):
            return i
        if not (strike >= SMALLEST_AMOUNT and spot >= SMALLEST_AMOUNT):
            return i
        if life != 0 and life < SHORTEST_LIFE:
            return i
        amounts = spot * math.exp(-dividends), strike * math.exp(-interest)
        rounding = _ROUNDING * (4 + abs(interest) + abs(dividends)) if life else 0.0
        # The fields of Legs.
        row = maturity, life, amounts[0], amounts[1], rounding, 1 / spot, 0.0, dividend_yield, rate
        for column in range(len(row)):
            legs[column, i] = row[column]
    return -1


class _FlatMarket(NamedTuple):
    """A contract, and the flat market in which it has the same legs."""

    strike: float
    maturity: float
    life: float
    spot: float
    rate: float
    dividend_yield: float


def legs_of(market: Market, contracts: Sequence[ContractTerms], field: FieldFormat) -> Legs:
    """Refuses what no method can price. `field` is a format for a contract's place."""
    spot, now = market.spot, market.valuation_time
    if spot < SMALLEST_AMOUNT:
        raise invalid("market.spot", f"must be at least {SMALLEST_AMOUNT:g}")
    is_flat = not (market.curve or market.dividends)
    usual_rate, usual_yield = market.rate, market.dividend_yield
    rows: list[float] = []
    for i, each in enumerate(contracts):
        if isinstance(maturity := each.maturity, str):
            life = market.years_to(maturity, f"{field.format(i)}.maturity")
            maturity = now + life
        else:
            life = maturity - now
        rate = usual_rate if each.rate is None else each.rate
        paid = usual_yield if each.dividend_yield is None else each.dividend_yield
        rows += each.strike, maturity, life, spot, rate, paid
        is_flat = is_flat and each.forward is None
    terms = np.fromiter(rows, float, len(rows)).reshape(-1, len(_FlatMarket._fields))
    if is_flat:
        return _flat_legs(market, contracts, field, terms)
    return _curved_legs(market, contracts, field, terms)


def unit_legs(life: Floats, strike: Floats) -> Legs:
    """In a market with a spot of 1 and no rates, whose clock starts now."""
    ones, zeros = np.ones(len(life)), np.zeros(len(life))
    return Legs(life, life, ones, strike, 4 * _ROUNDING * ones, ones, zeros, zeros, zeros)


def _flat_legs(
    market: Market, contracts: Sequence[ContractTerms], field: FieldFormat, terms: Floats
) -> Legs:
    table = np.empty((len(Legs._fields), len(contracts)))
    if (faulty := _fill(terms, table)) >= 0:
        raise _refusal(market, contracts[faulty], _FlatMarket(*terms[faulty]), field.format(faulty))
    return Legs(*table)


def _curved_legs(
    market: Market, contracts: Sequence[ContractTerms], field: FieldFormat, terms: Floats
) -> Legs:
    """Rewrites `terms` as each contract's own flat market, then corrects the slopes that differ."""
    curve = Curve(market)
    _, _, life, spot, rate, dividend_yield = terms.T
    own = np.array([(c.rate, c.dividend_yield, c.forward) for c in contracts], dtype=float).T
    has_rate, has_yield, has_forward = ~np.isnan(own)
    on_curve = curve.states_forward(life) & ~has_yield & ~has_forward
    escrowed = ~on_curve & ~has_forward

    columns = np.zeros((len(Escrow._fields), len(life)))
    some = escrowed & ~has_rate
    columns[:, some] = curve.dividends.escrow(life[some], dividend_yield[some])
    some = escrowed & has_rate
    growth = dividend_yield[some] - rate[some]
    columns[:, some] = curve.dividends.undiscounted().escrow(life[some], growth)
    escrow = Escrow(*columns)

    rate[~has_rate] = curve.rate(life[~has_rate])
    spot -= escrow.value
    spot[has_forward], dividend_yield[has_forward] = own[-1, has_forward], rate[has_forward]
    dividend_yield[on_curve] = rate[on_curve] - curve.stated_carry(life[on_curve])

    legs = _flat_legs(market, contracts, field, terms)
    return legs._replace(
        relative_rounding=2 * legs.relative_rounding + 16 * _ROUNDING * escrow.value / spot,
        discounted_forward_by_spot=np.where(
            has_forward | market.has_proportional_dividends,
            1 / market.spot,
            legs.discounted_forward_by_spot,
        ),
        discounted_forward_by_rate=np.where(has_forward, -life, -escrow.by_rate / spot),
        discounted_forward_by_time=legs.discounted_forward_by_time - escrow.by_time / spot,
    )


def _refusal(market: Market, contract: ContractTerms, row: _FlatMarket, field: str) -> OuvolError:
    if row.life < 0:
        if isinstance(contract.maturity, str):
            when = f"{contract.maturity}, before the valuation date {market.valuation_date}"
        else:
            when = f"{row.maturity:g}, before the valuation time {market.valuation_time:g}"
        return invalid(f"{field}.maturity", f"is {when}; it must be at or after it")
    for name in ("rate", "dividend_yield"):
        if math.inf > abs((value := getattr(row, name)) * row.life) > _LARGEST_GROWTH:
            owner = market if getattr(contract, name) is None else contract
            if value != getattr(owner, name):
                return invalid(
                    "market.curve",
                    f"implies a {name} of {value:g} for {field}, and compounding it over "
                    f"{row.life:g} years would overflow; check its points, and the last two most",
                )
            return invalid(
                f"{'market' if owner is market else field}.{name}",
                f"is {value:g}, and compounding it over {row.life:g} years would overflow; "
                "give an annual decimal, such as 0.02 for 2%",
            )
    for name in ("strike", "forward"):
        if (amount := getattr(contract, name)) is not None and amount < SMALLEST_AMOUNT:
            return invalid(f"{field}.{name}", f"must be at least {SMALLEST_AMOUNT:g}")
    if not row.spot >= SMALLEST_AMOUNT or not math.isfinite(row.dividend_yield):
        return invalid(
            "market.dividends",
            f"those that bear on {field} are worth as much as the stock, {market.spot:g}, or "
            "more; give each amount for one share, in the currency of the spot",
        )
    return invalid(
        f"{field}.maturity", f"must equal the valuation time or be {SHORTEST_LIFE:g} or more after"
    )
