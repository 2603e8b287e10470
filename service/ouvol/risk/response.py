"""The risk response."""

from dataclasses import dataclass
from operator import attrgetter

from pydantic import ConfigDict, with_config

from ouvol.methods.catalogue import UsedMethod
from ouvol.wire.tables import AnswerTable, TabularResponse

# Rows are plain dataclasses, as a price's results are: a book may have tens of thousands.
_documented = with_config(ConfigDict(use_attribute_docstrings=True))


@_documented
@dataclass(slots=True)
class RiskGreeks:
    """Slopes of a value. Null where there is none, as on the strike at expiry."""

    delta: float | None
    """Per unit of spot, with y0 held: in shares."""
    gamma: float | None
    """Change of delta per unit of spot."""
    theta: float | None
    """Currency per year of passing time, with spot and y0 held."""
    rho: float | None
    """Currency per unit of the rate: divide by 10,000 for a basis point."""
    skew_delta: float | None
    """Per unit of spot, when Y moves as it does on average with the stock: in shares."""
    implied_vega: float | None
    """Currency per unit rise of the at-the-money-forward implied volatility at all pillars: divide
    by 100 for a volatility point."""


@_documented
@dataclass(slots=True)
class PositionRisk:
    """One position, as held: its figures but `price` are times its quantity and multiplier."""

    id: str | int | None
    """The position's label, as sent."""
    kind: str
    """The kind of contract, or `stock`."""
    quantity: float
    """Number of contracts or shares, as sent."""
    multiplier: float
    """Units of the contract in each, as sent."""
    price: float
    """Of one unit, in currency."""
    value: float
    """In currency."""
    error_estimate: float | None
    """Bound on the error of `value`, in currency. Null for `euler`."""
    greeks: RiskGreeks
    """Of `value`."""


@_documented
@dataclass(slots=True)
class PillarVega:
    """The book's exposure to one expiry's volatility."""

    maturity: float
    """The pillar, in years on the clock of `valuation_time`."""
    vega: float | None
    """Currency per unit rise of the at-the-money-forward implied volatility here, with that at the
    other pillars held. Null if the model has no variance to scale."""


@_documented
@dataclass(slots=True)
class ScenarioResult:
    """The book after one combination of moves."""

    spot: float
    """The relative move of the spot, with no unit."""
    volatility: float
    """What is added to the implied volatility at every pillar: annual decimal."""
    days: float
    """The time that has passed, in days, of which a year has 365."""
    value: float
    """What is still held and what has been paid meanwhile, in currency."""
    profit: float
    """That less today's value, in currency."""
    error_estimate: float | None
    """Bound on the error of `value`, in currency. Null for `euler`."""


_POSITION = ("id", "kind", "quantity", "multiplier", "price", "value", "error_estimate")
_GREEKS = tuple(RiskGreeks.__dataclass_fields__)


class RiskResponse(TabularResponse):
    """What a book is worth, and what would change that."""

    value: float
    """Of the book, in currency."""
    error_estimate: float | None
    """The sum of the positions', in currency. Null for `euler`."""
    greeks: RiskGreeks
    """The sums of the positions'."""
    vega_by_expiry: list[PillarVega]
    """For each pillar, in order."""
    scenarios: list[ScenarioResult]
    """For each combination, in the request's order: `days` changes fastest and `spot` slowest."""
    positions: list[PositionRisk]
    """In the request's order."""
    method: UsedMethod
    """The method asked for, with its seed if one was used. Sent back, it gives the same answer."""

    def table(self) -> AnswerTable:
        own, greeks = attrgetter(*_POSITION), attrgetter(*_GREEKS)
        rows = ((*own(row), *greeks(row.greeks)) for row in self.positions)
        return AnswerTable((*_POSITION, *_GREEKS), rows)
