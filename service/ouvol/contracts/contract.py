"""What all kinds of contract share: their fields in a request, and their part in a result."""

import abc
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import ValidationInfo, field_validator

from ouvol.market.later import LaterMarket
from ouvol.market.legs import Legs
from ouvol.market.market import Market
from ouvol.numerics.simd import Floats, Integers
from ouvol.wire.answers import Notice
from ouvol.wire.moments import Moment
from ouvol.wire.values import Label, Money, Rate, Value, abbreviated

# Contracts that one message lists.
_MOST_NAMED = 5


class Remainder(NamedTuple):
    """What one contract has become in a scenario: cash, and so many units of a live contract."""

    paid: float = 0.0
    units: float = 0.0
    contract: "Contract | None" = None


class Contract(Value):
    id: Label | None = None
    """Your label, echoed in the result."""
    kind: str
    type: Annotated[Literal["call", "put"], abbreviated(c="call", p="put")] = "call"
    """Call or put. `c` and `p` are taken too."""
    strike: Money
    """Strike, in the currency of the spot."""
    maturity: Moment
    """Time of expiry: in years on the clock of `valuation_time`, or as a date."""
    rate: Rate | None = None
    """Overrides the market's rate for this option: annual decimal."""
    dividend_yield: Rate | None = None
    """Overrides the market's dividend yield for this option: annual decimal."""
    forward: Money | None = None
    """Forward price for this expiry, in currency, in place of any yield and dividends. `rho` and
    `theta` then hold it, as Black-76 does."""

    @field_validator("forward")
    @classmethod
    def _replaces_the_yield(cls, forward: float | None, info: ValidationInfo) -> float | None:
        if forward is not None and info.data.get("dividend_yield") is not None:
            raise ValueError("already includes the dividends; give it or dividend_yield, not both")
        return forward

    @property
    def sign(self) -> float:
        return 1.0 if self.type == "call" else -1.0

    @property
    def has_schedule(self) -> bool:
        """If so it is also `Scheduled`, and is priced with all others that have one."""
        return False

    def suspect_shares(self) -> Iterator[tuple[str, float]]:
        """Fields that are shares, but look like percentages, with their values."""
        return iter(())

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        """What is left by the `market`'s date, if the stock moves to `spot` now and stays there.

        A kind that does not define this and `rescaled` is refused in scenarios, by name.
        """
        raise NotImplementedError

    def rescaled(self, growth: float) -> Remainder:
        """What is worth as much at today's spot as this is at `growth` times that spot.

        Dividends and forwards, its own too, are taken to move with the spot.
        """
        raise NotImplementedError

    def intrinsic_value(self, spot: float) -> float:
        """Of a call or put."""
        return max(self.sign * (spot - self.strike), 0.0) + 0.0

    def changed(self, **fields: object) -> Self:
        return self.model_copy(update=fields)


class WithoutType(Contract):
    type: ClassVar[Literal["call"]] = "call"  # type: ignore[misc]


class WithoutStrike(WithoutType):
    strike: ClassVar[float]  # type: ignore[misc]


class CallOrPut(Contract):
    """A contract that the stock's path so far does not change, unless it expires."""

    def after(self, market: LaterMarket, spot: float) -> Remainder:
        if market.has_reached(self.maturity):
            return Remainder(paid=self.intrinsic_value(spot))
        return Remainder(units=1.0, contract=self)

    def rescaled(self, growth: float) -> Remainder:
        return Remainder(units=growth, contract=self.changed(strike=self.strike / growth))


def name_some(positions: Sequence[int], field: str = "options[{}]") -> str:
    names = ", ".join(field.format(position) for position in positions[:_MOST_NAMED])
    more = len(positions) - _MOST_NAMED
    return f"{names} and {more:,} more" if more > 0 else names


class Places(NamedTuple):
    """Where some contracts are among a request's options."""

    positions: Sequence[int]
    among: str = "options[{}]"

    def format(self, index: int) -> str:
        return self.among.format(self.positions[index])

    def name(self, indices: Sequence[int], field: str = "") -> str:
        """`field` is one of the contracts' own, such as ".strike"."""
        return name_some([self.positions[index] for index in indices], self.among + field)


class Quoted(NamedTuple):
    price: Floats
    implied_volatility: Floats  # NaN where the price does not determine it


class Book(abc.ABC):
    """Contracts of one kind, as columns. It turns what a method works out into their results."""

    kind: ClassVar[str]
    has_implied_volatility: ClassVar[bool] = False
    spot: float
    legs: Legs

    @classmethod
    @abc.abstractmethod
    def read(cls, market: Market, contracts: Sequence[Contract], places: Places) -> "Book":
        """Refuses what no method can price."""

    @property
    def size(self) -> int:
        return len(self.legs.life)

    @property
    @abc.abstractmethod
    def life(self) -> float:
        """The longest of the contracts' lives, in years from now."""

    @property
    def scale(self) -> float:
        """The amount of which a default tolerance is a share."""
        return self.spot

    @abc.abstractmethod
    def take(self, positions: Integers) -> "Book":
        """`positions` rise."""

    @abc.abstractmethod
    def quoted(self, values: Floats, uncertainty: Floats, /) -> Quoted:
        """From an estimate's values, each known to within its `uncertainty`."""

    def greeks(self, table: Floats, prices: Floats, /) -> Floats:
        """From an estimate's Greeks to the contracts'."""
        return table

    def claim_greeks(self, table: Floats, values: Floats, /) -> Floats:
        """For a book that has `claims` to simulate: from their Greeks to an estimate's."""
        return table

    def fair_strikes(self, values: Floats) -> Floats | None:
        return None

    def notices(self) -> Sequence[Notice]:
        return ()
