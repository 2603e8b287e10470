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


class PreviewResponse(Response):
    """A chain's first rows, and what its columns were taken to hold."""

    sheets: list[str]
    """A workbook's sheets that have cells, or only the one that `sheet` chose."""
    sheet: str | None
    """The one shown, if the file is a workbook."""
    headers: list[str]
    """Each column's header. `columns` counts them from 1."""
    fields: list[str | None]
    """What each column was taken to hold, as `columns` would name it."""
    rows: list[list[str]]
    """Up to ten rows from below the header, with long cells cut short."""
    choices: list[str]
    """The fields that `columns` knows. Each may have `call_` or `put_` before it."""
