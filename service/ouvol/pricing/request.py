"""The price request."""

from typing import Annotated

from pydantic import Field

from ouvol.contracts.catalogue import Contracts
from ouvol.market.market import Market
from ouvol.methods.auto import Auto
from ouvol.methods.catalogue import AUTO_BY_DEFAULT, AskedMethod
from ouvol.methods.interface import Convergence
from ouvol.model.process import Model
from ouvol.wire.values import Value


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
