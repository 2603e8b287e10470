"""The surface request."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from ouvol.market.market import Market
from ouvol.model.process import Model
from ouvol.wire.moments import Moment
from ouvol.wire.values import LONG_LIST, Money, Value, number

# In years from now: a week, 1, 3 and 6 months, and 1 and 2 years.
DEFAULT_LIVES = (7 / 365, 1 / 12, 0.25, 0.5, 1.0, 2.0)
# Unlike strikes, deltas span the smile of any expiry and volatility. These are in order of strike.
DEFAULT_DELTAS = (-0.05, -0.1, -0.25, 0.5, 0.25, 0.1, 0.05)
# Each may take hundreds of prices, however few its points. This is every day for over two years.
_MOST_MATURITIES = 1000


def _not_zero(delta: float) -> float:
    if delta == 0:
        raise ValueError("is 0, which no strike has; give 0.25 for a call, or -0.25 for a put")
    return delta


_Delta = Annotated[float, number(gt=-1, lt=1), AfterValidator(_not_zero)]
_SOME = Field(min_length=1)


class SurfaceRequest(Value):
    """The expiries, and the points on each: by `strikes`, `moneyness` or `deltas`."""

    market: Market
    """The stock and the rates."""
    model: Model
    """The volatility process."""
    maturities: Annotated[list[Moment], Field(min_length=1, max_length=_MOST_MATURITIES)] | None = (
        None
    )
    """Times of expiry: in years on the clock of `valuation_time`, or as dates. Default: a week,
    1, 3 and 6 months, and 1 and 2 years from now, cut short at `model.quoted_until`."""
    strikes: Annotated[list[Money], _SOME, LONG_LIST] | None = None
    """Strikes, in the currency of the spot."""
    moneyness: Annotated[list[Money], _SOME, LONG_LIST] | None = None
    """Strikes over each expiry's forward, with no unit: 1 is at the money."""
    deltas: Annotated[list[_Delta], _SOME, LONG_LIST] | None = None
    """Black's deltas on the forward, undiscounted, each at its point's own implied volatility,
    with no unit. Negative for puts. Default, if no list of points is given: -0.05, -0.1, -0.25,
    0.5, 0.25, 0.1 and 0.05."""

    @field_validator("moneyness", "deltas")
    @classmethod
    def _is_the_only_list(cls, points: Any, info: ValidationInfo) -> Any:
        for other in ("strikes", "moneyness"):
            if points and info.data.get(other):
                raise ValueError(
                    f"is given with {other}; give one of strikes, moneyness and deltas"
                )
        return points
