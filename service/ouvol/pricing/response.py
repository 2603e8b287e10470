"""The price response."""

from importlib import metadata
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from ouvol.methods.euler.method import Euler
from ouvol.model.values import Notice, Value

VERSION = metadata.version("ouvol")


class Answer(Value):
    """Part of a response. Every field is always there, and null where it does not apply."""

    model_config = ConfigDict(extra="ignore", json_schema_serialization_defaults_required=True)


class Response(Answer):
    warnings: list[Notice]
    """What to know before relying on the figures."""
    version: str = VERSION
    """The release that answered."""


class OptionEcho(Answer):
    id: str | int | None
    """The option's label, as sent."""
    type: Literal["call", "put"]
    """Call or put."""
    strike: float
    """Strike, in currency."""
    maturity: float
    """Time of expiry, in years."""


class ConvergencePoint(Answer):
    """The Euler price at one step size and number of paths."""

    dt: float
    """The step asked for, in years. The step taken is the life over `steps`."""
    steps: int
    """Number of steps."""
    paths: int
    """Number of paths."""
    price: float
    """Discounted price, in currency."""
    std_error: float
    """Standard error of sampling, in currency."""
    average_variance: float
    """Mean of sigma^2 over time and paths, per year."""
    d1: float | None
    """Mean of Black-Scholes d1 over the paths, with no unit."""
    d2: float | None
    """Mean of Black-Scholes d2 over the paths, with no unit."""


class ConvergenceSeries(Answer):
    """All points share their Brownian paths, so differences show bias and not fresh noise."""

    by_dt: list[ConvergencePoint]
    """A point for each of `convergence.dt`, in order."""
    by_paths: list[ConvergencePoint]
    """A point for each of `convergence.paths`, in order."""


class OptionResult(OptionEcho):
    """One option's price, and how far it can be trusted."""

    price: float
    """Discounted price, in currency."""
    std_error: float | None = None
    """Standard error of sampling alone, in currency. Null for `fourier`."""
    error_estimate: float | None = None
    """Bound on the distance to the continuous model's price, in currency, that holds at least 99
    times in 100. Null for `euler`."""
    average_variance: float
    """Mean of sigma^2 over the option's life, per year: the paper's "average volatility"."""
    average_volatility: float
    """Square root of `average_variance`: annual decimal."""
    d1: float | None = None
    """Mean of Black-Scholes d1 over `euler` paths, with no unit. Null at zero variance."""
    d2: float | None = None
    """Mean of Black-Scholes d2 over `euler` paths, with no unit. Null at zero variance."""
    implied_volatility: float | None = None
    """Black-Scholes volatility of the price: annual decimal. Null where the price cannot tell."""
    convergence: ConvergenceSeries | None = None
    """The series, if asked for."""


class PriceResponse(Response):
    """Prices, with what is needed to get them again."""

    results: list[OptionResult]
    """In the order of `options`."""
    method: Annotated[Euler, Field(discriminator="kind")]
    """The method used, with every default filled in. Sent back, it gives the same results."""
