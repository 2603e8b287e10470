"""The risk request."""

import functools
import operator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field, create_model

from ouvol.contracts.catalogue import BOOKS, european_by_default
from ouvol.contracts.contract import Contract
from ouvol.market.market import Market
from ouvol.methods.auto import Auto
from ouvol.methods.catalogue import AUTO_BY_DEFAULT, AskedMethod
from ouvol.model.process import Model
from ouvol.wire.moments import Moment
from ouvol.wire.values import KIND_IN_ANY_CASE, LONG_LIST, Label, Positive, Real, Value, number

# More than a chart can show along one axis. The limit on work bounds their combinations.
_MOST_MOVES = 1001
# As many as an index has expiries. The work grows with their square.
_MOST_PILLARS = 100
# The stock keeps at least a millionth of itself, so that strikes divided by its growth stay finite.
_SpotMove = Annotated[float, number(ge=-0.999999, le=1000)]
_VolatilityMove = Annotated[float, number(ge=-100, le=100)]
_Days = Annotated[float, number(ge=0, le=36500)]
_MOVES = Field(default_factory=lambda: [0.0], min_length=1, max_length=_MOST_MOVES)


class Holding(Value):
    quantity: Real
    """Number of contracts or shares; negative if short."""
    multiplier: Positive = 1.0
    """Units of the contract in each, such as 100 shares for a listed option, or a notional in
    currency."""


class StockPosition(Holding):
    """Shares of the stock itself."""

    id: Label | None = None
    """Your label, echoed in the result."""
    kind: Literal["stock"]
    """The kind of position."""


def _held(contract: type[Contract]) -> type[Value]:
    """So every kind of contract is a position, with no word about it here."""
    name = f"{contract.__name__}Position"
    held = create_model(
        name, __base__=(Holding, contract), __module__=__name__, __doc__=contract.__doc__
    )
    globals()[name] = held  # where pickle looks for it
    return held


if TYPE_CHECKING:
    _AnyPosition = Holding
else:
    _AnyPosition = functools.reduce(operator.or_, map(_held, BOOKS)) | StockPosition

_Position = Annotated[
    _AnyPosition,
    Field(discriminator="kind"),
    KIND_IN_ANY_CASE,
    BeforeValidator(european_by_default),
]


class ScenarioMoves(Value):
    """The book is revalued for each combination."""

    spot: Annotated[list[_SpotMove], _MOVES]
    """Relative moves of the spot, with no unit: -0.1 is a fall of 10%. Default: [0]."""
    volatility: Annotated[list[_VolatilityMove], _MOVES]
    """Added to the at-the-money-forward implied volatility at every pillar: annual decimal. 0.05
    is five points. Default: [0]."""
    days: Annotated[list[_Days], _MOVES]
    """Time that passes, in days, of which a year has 365. Default: [0]."""


class RiskRequest(Value):
    """A book of positions on one stock, under one model."""

    market: Market
    """The stock and the rates."""
    model: Model
    """The volatility process."""
    positions: Annotated[list[_Position], Field(min_length=1), LONG_LIST]
    """Contracts of any kinds, and stock. Without a `kind`, one is a European option."""
    method: Annotated[AskedMethod, AUTO_BY_DEFAULT] = Field(default_factory=Auto)
    """How to price. Default: `auto`."""
    pillars: Annotated[list[Moment], Field(min_length=1, max_length=_MOST_PILLARS)] | None = None
    """The expiries of `vega_by_expiry`, in order: in years on the clock of `valuation_time`, or as
    dates. Default: a week, 1, 3 and 6 months, and 1, 2, 5 and 10 years, as far as needed."""
    scenarios: ScenarioMoves = Field(default_factory=lambda: ScenarioMoves.model_validate({}))
    """Moves of the market and of time. Default: none, which is one scenario."""
