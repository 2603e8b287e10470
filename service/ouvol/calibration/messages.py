"""The calibration request and its response."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from ouvol.contracts.european import Option
from ouvol.market.market import Market
from ouvol.model.process import Model
from ouvol.model.sigma import Sigma
from ouvol.pricing.response import OptionEcho
from ouvol.wire.answers import Response
from ouvol.wire.values import LONG_LIST, NonNegative, Real, Value, number

# Any sign: a bad quote is left out of the fit, and does not spoil the request.
Quoted = Annotated[float, number(ge=-1e30, le=1e30)]
Range = Annotated[list[Real | None], Field(min_length=2, max_length=2)]


class Quote(Option):
    """An option with its `implied_volatility`, or its `price`, or its `bid` and `ask`."""

    implied_volatility: Quoted | None = None
    """Black-Scholes volatility: annual decimal."""
    price: Quoted | None = None
    """Price, in currency."""
    bid: Quoted | None = None
    """Bid price, in currency. The fit takes the middle of bid and ask."""
    ask: Quoted | None = None
    """Ask price, in currency."""
    weight: NonNegative = 1.0
    """Multiplies this quote's squared error, with no unit. 0 leaves it out."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        names = ("implied_volatility", "price", "bid", "ask")
        given = [name for name in names if getattr(self, name) is not None]
        if given not in (["implied_volatility"], ["price"], ["bid", "ask"]):
            raise ValueError(
                f"has {' and '.join(given) or 'no quote'}, but must have either "
                "implied_volatility, or price, or bid and ask"
            )
        return self


class CalibrationRequest(Value):
    """Quotes to fit. Parameters are alpha, k, y0, mean, correlation, and the numbers of `sigma`."""

    market: Market
    """The stock and the rates."""
    sigma: Sigma
    """The family to fit. Its numbers are starting values."""
    quotes: Annotated[list[Quote], Field(min_length=1), LONG_LIST]
    """The quotes."""
    fixed: dict[str, Real] = Field(default_factory=dict)
    """Values to hold, by parameter name, each in its own unit."""
    initial: dict[str, Real] = Field(default_factory=dict)
    """Values to start from, by parameter name, each in its own unit. Default: from the quotes."""
    bounds: dict[str, Range] = Field(default_factory=dict)
    """[lowest, highest] by parameter name, each in its own unit. Null keeps an end's default."""


@dataclass(slots=True)
class FittedQuote(OptionEcho):
    """One quote beside the fitted model."""

    market_volatility: float | None
    """The quote's implied volatility: annual decimal. Null if it has none."""
    model_volatility: float | None
    """The fitted model's: annual decimal. Null where its price cannot tell."""
    used: bool
    """Whether the quote took part in the fit."""
    reason: str | None
    """Why it did not."""


class CalibrationResponse(Response):
    """The fitted model. Its figures come from repricing it at full accuracy."""

    model: Model
    """Ready for `/v1/price`."""
    rmse: float
    """Root mean squared error of implied volatility over the used quotes, unweighted: annual
    decimal."""
    converged: bool
    """Whether the search settled on a minimum."""
    quotes: list[FittedQuote]
    """In the order of the request."""
