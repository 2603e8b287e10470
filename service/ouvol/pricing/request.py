"""The price request."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ouvol.methods.euler.method import Convergence, Euler
from ouvol.model.market import Market, Option
from ouvol.model.process import Model
from ouvol.model.values import LONG_LIST, Seed, Value

Options = Annotated[list[Option], Field(min_length=1), LONG_LIST]


class Auto(Value):
    """Lets the service choose."""

    kind: Literal["auto"] = "auto"
    """The method."""
    seed: Seed | None = None
    """Seed, an integer, in case a simulation is chosen. If absent, one is drawn."""


class PriceRequest(Value):
    """Options to price under one model."""

    market: Market
    """The stock and the rates."""
    model: Model
    """The volatility process."""
    options: Options
    """The options. Those of one maturity share their work."""
    method: Annotated[Auto | Euler, Field(discriminator="kind")] = Auto()
    """How to price."""
    convergence: Convergence | None = None
    """Convergence series to add to each result (`euler` only)."""

    @field_validator("method", mode="before")
    @classmethod
    def _auto_by_default(cls, method: Any) -> Any:
        if method is None:
            return Auto()
        return {"kind": "auto", **method} if isinstance(method, Mapping) else method
