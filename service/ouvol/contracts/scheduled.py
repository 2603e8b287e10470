"""Contracts that look at the stock on a schedule. All their kinds are priced together."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Protocol, Self

import numpy as np

from ouvol.contracts.contract import Places, Quoted
from ouvol.contracts.european import Europeans
from ouvol.contracts.exotic import Exotics
from ouvol.contracts.payoff import PathClaim, Payoff
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.answers import Notice
from ouvol.wire.errors import over_limit

# Of all the schedules in a request. It bounds their memory before their work has been counted.
_MOST_DATES = 2_000_000


class Scheduled(Protocol):
    """What a Contract has besides, if it has a schedule."""

    @property
    def date_count(self) -> int: ...

    def payoff(self, market: Market, life: float, field: str) -> Payoff:
        """Refuses a faulty schedule. `field` is the contract's place in the request."""


@dataclasses.dataclass(frozen=True)
class ScheduledContracts(Exotics[Any]):
    kind = "scheduled"

    payoffs: Sequence[Payoff]

    @classmethod
    def read(cls, market: Market, contracts: Sequence[Any], places: Places) -> Self:
        europeans = Europeans.of(market, contracts, places)
        scheduled: Sequence[Scheduled] = contracts
        if (count := sum(each.date_count for each in scheduled)) > _MOST_DATES:
            raise over_limit(
                "options",
                f"their schedules have {count:,} dates in all, and the limit is "
                f"{_MOST_DATES:,}; split the request",
            )
        payoffs = [
            each.payoff(market, life, places.format(i))
            for i, (each, life) in enumerate(zip(scheduled, europeans.legs.life, strict=True))
        ]
        return cls(market, contracts, places, europeans, payoffs)

    @functools.cached_property
    def claims(self) -> list[PathClaim]:
        return [
            PathClaim(payoff, carry, 1.0 if payoff.is_per_unit else self.spot)
            for payoff, carry in zip(self.payoffs, self.carries, strict=True)
        ]

    def take(self, positions: Integers) -> Self:
        payoffs = [self.payoffs[i] for i in positions]
        return dataclasses.replace(super().take(positions), payoffs=payoffs)

    def quoted(self, values: Floats, uncertainty: Floats) -> Quoted:
        lowest = [payoff.lowest_price for payoff in self.payoffs]
        return super().quoted(np.maximum(values, lowest), uncertainty)

    def notices(self) -> Sequence[Notice]:
        suspects = [(i, *each) for i, c in enumerate(self.contracts) for each in c.suspect_shares()]
        if not suspects:
            return ()
        _, name, value = suspects[0]
        fields = self.places.name([i for i, other, _ in suspects if other == name], f".{name}")
        message = (
            f"{fields}: is a share, so {value:g} means {100 * value:g}% and was taken as given; "
            f"for {value:g}%, that would be {value / 100:g}"
        )
        return [Notice(code="looks_like_percentage", message=message)]
