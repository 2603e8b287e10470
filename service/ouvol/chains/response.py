"""The answer to a file."""

from typing import Any

from pydantic import FieldSerializationInfo, field_serializer

from ouvol.calibration.request import CalibrationRequest
from ouvol.wire.answers import Response


class ChainResponse(Response):
    """The file as a calibration request. The warnings say what was assumed."""

    request: CalibrationRequest
    """Ready for `/v1/calibrate`, with a quote for every option."""

    @field_serializer("request")
    def _compact(self, request: CalibrationRequest, info: FieldSerializationInfo) -> Any:
        """With its nulls and defaults, a large chain would not fit in a body."""
        return request.model_dump(mode=info.mode, exclude_unset=True)
