"""European options when volatility is any function of an Ornstein-Uhlenbeck process.

The names in `__all__` are the whole public interface. Submodules may change in any release.
"""

from collections.abc import Mapping
from typing import Any

from ouvol.calibration.plan import CalibrationPlan
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse
from ouvol.pricing.plan import PricePlan
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import PriceResponse
from ouvol.runtime.job import Job
from ouvol.runtime.runners import runner_for
from ouvol.runtime.settings import current_settings
from ouvol.wire.errors import OuvolError
from ouvol.wire.validation import validate
from ouvol.wire.values import VERSION

__all__ = [
    "CalibrationRequest",
    "CalibrationResponse",
    "OuvolError",
    "PriceRequest",
    "PriceResponse",
    "__version__",
    "calibrate",
    "price",
]
__version__ = VERSION


def price(request: PriceRequest | Mapping[str, Any]) -> PriceResponse:
    """Answer a `/v1/price` request in this process. Raises OuvolError where that route refuses."""
    settings = current_settings()
    plan = PricePlan(validate(PriceRequest, request, settings), settings)
    return plan.run(Job(runner_for(settings)))


def calibrate(request: CalibrationRequest | Mapping[str, Any]) -> CalibrationResponse:
    """Answer a `/v1/calibrate` request in the same way."""
    settings = current_settings()
    plan = CalibrationPlan(validate(CalibrationRequest, request, settings), settings)
    return plan.run(Job(runner_for(settings)))
