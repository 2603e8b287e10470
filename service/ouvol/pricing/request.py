"""The price request."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ouvol.market.market import Market, Option
from ouvol.methods.estimate import Tolerance
from ouvol.methods.euler.method import Convergence, Euler
from ouvol.methods.fourier.method import Fourier
from ouvol.methods.qmc.method import Qmc
from ouvol.model.process import Model
from ouvol.wire.values import KIND_IN_ANY_CASE, LONG_LIST, Seed, Value

Options = Annotated[list[Option], Field(min_length=1), LONG_LIST]


class Auto(Value):
    """`euler` if `convergence` is asked for; else `fourier`, or `qmc` where that fails."""

    kind: Literal["auto"] = "auto"
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: that of the method chosen."""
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
    method: Annotated[
        Auto | Fourier | Qmc | Euler, Field(discriminator="kind"), KIND_IN_ANY_CASE
    ] = Field(default_factory=Auto)
    """How to price. Default: `auto`."""
    greeks: Annotated[bool, Field(strict=True)] = False
    """Add Greeks and parameter sensitivities to each result."""
    convergence: Convergence | None = None
    """Convergence series to add to each result (`euler` only)."""

    @field_validator("method", mode="before")
    @classmethod
    def _auto_by_default(cls, method: Any) -> Any:
        if method is None:
            return Auto()
        return {"kind": "auto", **method} if isinstance(method, dict) else method
