"""The price response."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, with_config

from ouvol.methods.catalogue import UsedMethod
from ouvol.wire.answers import Answer, Response


# Results are plain dataclasses: checking fifty pydantic models takes as long as pricing them.
@with_config(ConfigDict(use_attribute_docstrings=True))
@dataclass(slots=True)
class OptionEcho:
    # Subclasses do not inherit a dataclass's attribute docstrings.
    id: Annotated[str | int | None, Field(description="The option's label, as sent.")]
    type: Annotated[Literal["call", "put"], Field(description="Call or put.")]
    strike: Annotated[float, Field(description="The strike, as sent: for an option, in currency.")]
    maturity: Annotated[float, Field(description="Time of expiry, in years.")]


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


class Greeks(Answer):
    """Slopes of the price, each with all other inputs held. Null where there is none, as on the
    strike at expiry."""

    delta: float | None
    """Per unit of spot."""
    gamma: float | None
    """Change of delta per unit of spot."""
    vega: float | None
    """Currency per unit of parallel shift of sigma(y): divide by 100 for a volatility point."""
    theta: float | None
    """Currency per year of passing time, with spot and y0 held. Usually negative."""
    rho: float | None
    """Currency per unit of the option's rate: divide by 10,000 for a basis point."""
    d_y0: float | None
    """Currency per unit of y0."""
    d_alpha: float | None
    """Currency per unit of alpha."""
    d_k: float | None
    """Currency per unit of k."""
    d_mean: float | None
    """Currency per unit of the long-run mean."""
    d_correlation: float | None
    """Currency per unit of correlation."""


@with_config(ConfigDict(use_attribute_docstrings=True))
@dataclass(slots=True)
class ModelRange:
    """The prices under `model` and its `alternatives`. It is no bound: other models that fit as
    well may lie outside."""

    low: float
    """The lowest of them, in currency."""
    high: float
    """The highest of them, in currency."""


@dataclass(slots=True)
class OptionResult(OptionEcho):
    """One option's price, and how far it can be trusted."""

    price: float
    """Discounted price, in currency."""
    std_error: float | None
    """Standard error of sampling alone, in currency. Null for `fourier` and `pde`."""
    error_estimate: float | None
    """Bound on the distance to the continuous model's price, in currency, that holds at least 99
    times in 100. Null for `euler`."""
    average_variance: float
    """Mean of sigma^2 over the option's life, per year: the paper's "average volatility"."""
    average_volatility: float
    """Square root of `average_variance`: annual decimal."""
    d1: float | None
    """Mean of Black-Scholes d1 over `euler` paths, with no unit. Null at zero variance."""
    d2: float | None
    """Mean of Black-Scholes d2 over `euler` paths, with no unit. Null at zero variance."""
    implied_volatility: float | None
    """The constant volatility that gives the same price: annual decimal. Null where the price
    cannot tell, and for all but Europeans, Americans and forward starts."""
    greeks: Greeks | None
    """The Greeks, if asked for."""
    greeks_std_error: Greeks | None
    """Their standard errors of sampling, in the same units. Simulations only."""
    convergence: ConvergenceSeries | None
    """The series, if asked for."""
    # The defaults are for answers that were saved before these fields came.
    kind: str = "european"
    """The kind of contract."""
    method: str | None = None
    """The kind of method that priced it."""
    fair_strike: float | None = None
    """The strike at which a swap is worth nothing: an annual decimal volatility. Null for other
    kinds."""
    model_range: ModelRange | None = None
    """How far the price moves among models. Null without `alternatives`."""
    expected_life: float | None = None
    """An autocallable's mean time until it is called or matures, in years from now. Null for other
    kinds."""
    call_probabilities: list[float] | None = None
    """The probability that an autocallable is called at each of its `observations`, under the
    pricing measure, with no unit. Null for other kinds."""


class PriceResponse(Response):
    """Prices, with what is needed to get them again."""

    results: list[OptionResult]
    """In the order of `options`."""
    method: UsedMethod
    """The method used, with every default filled in that all the options share; `auto` if it took
    two. Sent back, it gives the same results."""
