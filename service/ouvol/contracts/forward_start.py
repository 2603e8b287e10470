"""Calls and puts whose strike is set later, as a share of the stock."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator

from ouvol.contracts.contract import Contract, Places, Quoted
from ouvol.contracts.european import Europeans
from ouvol.contracts.exotic import Exotics, bare_europeans
from ouvol.contracts.greeks import DELTA, GAMMA, RHO, THETA
from ouvol.market.curve import SHORTEST_LIFE, Curve
from ouvol.market.legs import Legs, legs_of
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.moments import Moment
from ouvol.wire.values import Money

_SUSPECT_SHARE = 5.0
# Of a leg, so that the product of two is within a double's range.
_LARGEST_AMOUNT = 1e150


class ForwardStart(Contract):
    """A European call or put, struck at `strike` x the stock at `start`."""

    kind: Literal["forward_start"]
    """The kind of contract."""
    strike: Money
    """Strike, as a share of the stock at `start`, with no unit. 1 is at the money."""
    start: Moment
    """When the strike is set: in years on the clock of `valuation_time`, or as a date."""
    forward: Money | None = None
    """Not for this kind, which needs forwards at two times: give them in `market.curve`."""

    @field_validator("forward")
    @classmethod
    def _is_not_enough(cls, forward: float | None) -> None:
        if forward is not None:
            raise ValueError("says nothing of the forward at start; give both in market.curve")


def _until_start(market: Market, contract: ForwardStart, life: float, field: str) -> ForwardStart:
    """The same terms, but expiring at the start."""
    wait = market.years_to(contract.start, field)
    if wait < 0:
        raise invalid(
            field,
            f"is {contract.start}, which is past, so the strike is known; price it as european",
        )
    if life - wait < SHORTEST_LIFE and wait >= SHORTEST_LIFE:
        raise invalid(
            field, f"is {contract.start}, but must be before the maturity, {contract.maturity}"
        )
    start = contract.start if wait >= SHORTEST_LIFE else market.valuation_time
    return contract.model_copy(update={"maturity": start})


@dataclasses.dataclass(frozen=True)
class ForwardStarts(Exotics[ForwardStart]):
    """Methods work out the time values and Greeks of the `exchanges`."""

    kind = "forward_start"
    has_implied_volatility = True

    at_start: Legs

    @classmethod
    def read(cls, market: Market, contracts: Sequence[Any], places: Places) -> Self:
        europeans = Europeans.of(market, contracts, places)
        early = [
            _until_start(market, contracts[i], life, f"{places.format(i)}.start")
            for i, life in enumerate(europeans.legs.life.tolist())
        ]
        book = cls(market, contracts, places, europeans, legs_of(market, early, places))
        book._require_no_dividend_between()
        if len(odd := np.flatnonzero(~(np.abs(np.log(book._cash)) < np.log(_LARGEST_AMOUNT)))):
            raise invalid(
                f"{places.format(odd[0])}.strike",
                "would overflow at these rates; give a share of the stock, such as 1",
            )
        return book

    def _require_no_dividend_between(self) -> None:
        """The strike would be part stock and part cash, and the payoff that of a spread."""
        if not self.market.dividends:
            return
        times = Curve(self.market).dividends.times
        paid, due = (times.searchsorted(time, "right") for time in (self.start, self.legs.life))
        if len(straddling := np.flatnonzero((due > paid) & (self.start > 0))):
            raise invalid(
                "market.dividends",
                f"one falls between the start and the maturity of "
                f"{self.places.format(straddling[0])}, which cannot be priced with it in cash; "
                "give it as a dividend_yield, or in the forwards of market.curve",
            )

    @property
    def start(self) -> Floats:
        return self.at_start.life

    @functools.cached_property
    def _cash(self) -> Floats:
        """Today's value of the strike."""
        return self.legs.cash * (self.at_start.stock * (self.strike / self.at_start.cash))

    @functools.cached_property
    def exchanges(self) -> Europeans:
        """Options on the same two legs, which live from the start to the maturity."""
        legs, early = self.legs, self.at_start
        rounding = legs.relative_rounding + 2 * early.relative_rounding
        life = legs.life - early.life
        return bare_europeans(life, legs.stock, self._cash, self.europeans.sign, rounding)

    def take(self, positions: Integers) -> Self:
        return dataclasses.replace(super().take(positions), at_start=self.at_start.take(positions))

    def quoted(self, values: Floats, doubt: Floats) -> Quoted:
        return self.exchanges.quoted(values, doubt)

    def greeks(self, table: Floats, prices: Floats) -> Floats:
        """The strike moves with the spot. Once it is set, it does not move with time."""
        table, legs, early = self.exchanges.greeks(table, prices), self.legs, self.at_start
        stock_leg = table[DELTA].copy()
        cash_leg = prices - stock_leg
        cash_by_rate = early.stock_by_rate + early.life - legs.life
        carry = np.where(early.life > 0, early.stock_by_time - early.cash_by_time, 0.0)
        tilt = legs.stock_by_spot - early.stock_by_spot
        table[DELTA] = prices * early.stock_by_spot + stock_leg * tilt
        table[GAMMA] *= tilt * tilt
        table[RHO] = stock_leg * legs.stock_by_rate + cash_leg * cash_by_rate
        table[THETA] += stock_leg * legs.stock_by_time + cash_leg * (legs.cash_by_time + carry)
        return table

    def notices(self) -> list[Notice]:
        if not (high := np.flatnonzero(self.strike > _SUSPECT_SHARE).tolist()):
            return []
        message = (
            f"{self.places.name(high, '.strike')}: {self.contracts[high[0]].strike:g} was taken as "
            "so many times the stock at the start; at the money would be 1"
        )
        return [Notice(code="looks_like_price", message=message)]
