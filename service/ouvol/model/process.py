"""The Ornstein-Uhlenbeck process that drives volatility, as a request gives it."""

import operator
from typing import Annotated

from pydantic import Field

from ouvol.model.sigma import Sigma
from ouvol.wire.moments import Moment
from ouvol.wire.values import LONG_LIST, NonNegative, Real, Value, is_none, number

Correlation = Annotated[float, number(gt=-1, lt=1)]
# What a Model may have beyond the plain process.
_FEATURES = ("periods", "jumps")
# More kinds than this cannot be told apart, and each adds to the work of every method.
_MOST_JUMPS = 8
Intensity = Annotated[float, number(ge=0, le=1e6)]


class Jump(Value):
    """A kind of jump in the stock. It adds a normal number to log S, at random times."""

    intensity: Intensity
    """Expected number of jumps per year."""
    mean: Annotated[float, number(ge=-50, le=5)]
    """Mean of the jump in log S, with no unit: -0.1 is a fall of about 10%."""
    deviation: Annotated[float, number(ge=0, le=5)]
    """Standard deviation of the jump in log S, with no unit. May be 0."""


class Period(Value):
    """A stretch of time with coefficients of its own. It runs from the end of the one before."""

    until: Moment
    """Its end: years on the clock of `valuation_time`, or a date. The last goes on for ever."""
    level: Annotated[float, number(ge=0, le=1e6)] = 1.0
    """Multiplies sigma, with no unit."""
    k: NonNegative | None = Field(None, exclude_if=is_none)
    """Volatility of Y, in units of y per square root of a year. Default: the model's."""
    correlation: Correlation | None = Field(None, exclude_if=is_none)
    """Correlation between the stock's noise and Y's, with no unit. Default: the model's."""
    intensities: Annotated[list[Intensity], Field(max_length=_MOST_JUMPS)] | None = Field(
        None, exclude_if=is_none
    )
    """Expected number per year of each of the model's `jumps`. Default: their `intensity`."""


class Model(Value):
    """dY = alpha (mean - Y) dt + k dZ, and the stock's volatility is level x sigma(Y)."""

    alpha: NonNegative
    """Speed of mean reversion, per year. May be 0."""
    k: NonNegative
    """Volatility of Y, in units of y per square root of a year. May be 0."""
    y0: Real
    """Y at the valuation time, in the units that sigma reads."""
    mean: Real = 0.0
    """Long-run mean of Y, in units of y."""
    correlation: Correlation = 0.0
    """Correlation between the stock's noise and Y's, with no unit."""
    sigma: Sigma
    """Volatility as a function of y."""
    periods: Annotated[list[Period], LONG_LIST] = Field(
        default_factory=list, exclude_if=operator.not_
    )
    """A term structure, in order of `until`. Periods that are already over are skipped."""
    jumps: Annotated[list[Jump], Field(max_length=_MOST_JUMPS)] = Field(
        default_factory=list, exclude_if=operator.not_
    )
    """Jumps in the stock, independent of all else. The drift keeps the forward as it is."""
    quoted_until: Moment | None = Field(None, exclude_if=is_none)
    """The last expiry that the model was fitted to: years on the clock of `valuation_time`, or a
    date. It changes no price; a contract that ends later gets a `beyond_quotes` warning."""

    @property
    def features(self) -> tuple[str, ...]:
        """The fields in use that a method must declare, since to ignore one is to misprice."""
        return tuple(f"model.{name}" for name in _FEATURES if getattr(self, name))
