"""The price request."""

from typing import Annotated

from pydantic import Field

from ouvol.contracts.catalogue import Contracts
from ouvol.market.market import Market
from ouvol.methods.auto import Auto
from ouvol.methods.catalogue import AUTO_BY_DEFAULT, AskedMethod
from ouvol.methods.interface import Convergence
from ouvol.model.process import Model
from ouvol.wire.values import NonNegative, Value, number

# More than a fit returns. Each is a pricing of its own.
_MOST_ALTERNATIVES = 8


class Alternative(Value):
    """A model that fits the quotes nearly as well as the best one."""

    model: Model
    """Ready for `/v1/price`, with the fit's market."""
    core_rmse: NonNegative | None = None
    """Root mean square error of volatility over the core quotes: annual decimal."""
    inside_spread: Annotated[float, number(ge=0, le=1)] | None = None
    """Fraction of the used quotes with a bid and an ask that it prices between the two."""


class PriceRequest(Value):
    """Options to price under one model."""

    market: Market
    """The stock and the rates."""
    model: Model
    """The volatility process."""
    options: Contracts
    """The contracts, of any kinds. Without a `kind`, one is a European option."""
    method: Annotated[AskedMethod, AUTO_BY_DEFAULT] = Field(default_factory=Auto)
    """How to price. Default: `auto`."""
    greeks: Annotated[bool, Field(strict=True)] = False
    """Add Greeks and parameter sensitivities to each result."""
    convergence: Convergence | None = None
    """Convergence series to add to each result (`euler` only)."""
    alternatives: Annotated[list[Alternative], Field(max_length=_MOST_ALTERNATIVES)] | None = None
    """Other models, as a fit returns them. Each result then has a `model_range`."""
