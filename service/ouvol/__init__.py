"""Option prices when volatility is any function of an Ornstein-Uhlenbeck process.

The names in `__all__` are the whole public interface. Submodules may change in any release.
"""

import os
from collections.abc import Mapping
from datetime import date
from typing import Any

from ouvol.calibration.plan import CalibrationPlan
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse
from ouvol.chains import reader
from ouvol.chains.files import load
from ouvol.chains.parameters import ChainParameters
from ouvol.chains.preview import preview as _preview
from ouvol.chains.response import ChainResponse, PreviewResponse
from ouvol.pricing.plan import PricePlan
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import PriceResponse
from ouvol.risk.plan import RiskPlan
from ouvol.risk.request import RiskRequest
from ouvol.risk.response import RiskResponse
from ouvol.runtime.job import Job
from ouvol.runtime.runners import runner_for
from ouvol.runtime.settings import current_settings
from ouvol.simulation.plan import SimulationPlan
from ouvol.simulation.request import SimulationRequest
from ouvol.simulation.response import SimulationResponse
from ouvol.surface.plan import SurfacePlan
from ouvol.surface.request import SurfaceRequest
from ouvol.surface.response import SurfaceResponse
from ouvol.wire.errors import OuvolError
from ouvol.wire.validation import validate
from ouvol.wire.values import VERSION

__all__ = [
    "CalibrationRequest",
    "CalibrationResponse",
    "ChainResponse",
    "OuvolError",
    "PreviewResponse",
    "PriceRequest",
    "PriceResponse",
    "RiskRequest",
    "RiskResponse",
    "SimulationRequest",
    "SimulationResponse",
    "SurfaceRequest",
    "SurfaceResponse",
    "__version__",
    "calibrate",
    "preview",
    "price",
    "read_chain",
    "risk",
    "simulate",
    "surface",
]
__version__ = VERSION


def price(request: PriceRequest | Mapping[str, Any]) -> PriceResponse:
    """Answer a `/v1/price` request in this process. Raises OuvolError where that route refuses."""
    settings = current_settings()
    plan = PricePlan(validate(PriceRequest, request, settings), settings)
    return plan.run(Job(runner_for(settings)))


def risk(request: RiskRequest | Mapping[str, Any]) -> RiskResponse:
    """Answer a `/v1/risk` request in the same way."""
    settings = current_settings()
    plan = RiskPlan(validate(RiskRequest, request, settings), settings)
    return plan.run(Job(runner_for(settings)))


def calibrate(request: CalibrationRequest | Mapping[str, Any]) -> CalibrationResponse:
    """Answer a `/v1/calibrate` request in the same way."""
    settings = current_settings()
    plan = CalibrationPlan(validate(CalibrationRequest, request, settings), settings)
    return plan.run(Job(runner_for(settings)))


def surface(request: SurfaceRequest | Mapping[str, Any]) -> SurfaceResponse:
    """Answer a `/v1/surface` request in the same way."""
    settings = current_settings()
    plan = SurfacePlan(validate(SurfaceRequest, request, settings), settings)
    return plan.run(Job(runner_for(settings)))


def simulate(request: SimulationRequest | Mapping[str, Any]) -> SimulationResponse:
    """Answer a `/v1/simulate` request in the same way. The times and paths are NumPy arrays."""
    settings = current_settings()
    plan = SimulationPlan(validate(SimulationRequest, request, settings), settings)
    return plan.run(Job(runner_for(settings)))


def read_chain(
    file: str | os.PathLike[str] | bytes,
    *,
    valuation_date: str | date | None = None,
    spot: float | None = None,
    rate: float | None = None,
    expiry: str | date | None = None,
    underlying: str | None = None,
    exercise: str | None = None,
    date_order: str | None = None,
    decimal_mark: str | None = None,
    filename: str | None = None,
    sheet: str | None = None,
    columns: str | None = None,
) -> ChainResponse:
    """Read an option chain, from a path or from its bytes, as `/v1/chain` does.

    The keywords are that route's parameters. The answer's `request` is ready for `calibrate`.
    """
    given = {name: value for name, value in locals().items() if name != "file"}
    settings = current_settings()
    body, name = load(file, settings)
    given["filename"] = filename or name
    return reader.read(body, validate(ChainParameters, given, settings), settings)


def preview(
    file: str | os.PathLike[str] | bytes, *, sheet: str | None = None, columns: str | None = None
) -> PreviewResponse:
    """Show a chain's first rows and what its columns seem to hold, as `/v1/preview` does."""
    settings = current_settings()
    given = validate(ChainParameters, {"sheet": sheet, "columns": columns}, settings)
    return _preview(load(file, settings)[0], given, settings)
