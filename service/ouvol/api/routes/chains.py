"""Option chains, and fits to quotes."""

from typing import Annotated, Any, TypeVar

from fastapi import Body, Depends, Request, Response
from pydantic.json_schema import SkipJsonSchema

from ouvol.api.body import CSV_TYPE, JSON_TYPE, media_type
from ouvol.api.service import Service
from ouvol.api.work_route import WorkRequest, body_of, work_router
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse
from ouvol.chains.containers.json_documents import is_vendor_json
from ouvol.chains.parameters import (
    ChainParameters,
    FitParameters,
    PreviewParameters,
    require_no_parameters,
)
from ouvol.chains.response import ChainResponse, PreviewResponse
from ouvol.operations.catalogue import CALIBRATE
from ouvol.operations.chains import ChainFile, ChainFitPlan, ChainPlan, PreviewPlan
from ouvol.operations.examples import CHAIN
from ouvol.wire.errors import invalid
from ouvol.wire.json_text import decode
from ouvol.wire.validation import validate

Parameters = TypeVar("Parameters", bound=PreviewParameters)


def _is_sent_as_json(http: Request) -> bool:
    return media_type(http.headers, (JSON_TYPE, CSV_TYPE)) == JSON_TYPE


async def _require_a_body(http: Request) -> None:
    if not await http.body():
        if _is_sent_as_json(http):
            decode(b"")  # refuses as it does any other body that is not JSON
        raise invalid("body", "is empty")


router = work_router("pricing")
router.dependencies.append(Depends(_require_a_body))

_EXAMPLES: Any = {"chain": {"summary": "A small generated chain", "value": CHAIN}}
_CSV = {"schema": {"type": "string", "title": "Chain"}, "examples": _EXAMPLES}
# The same as bytes: Swagger UI then offers to pick a file, and generated clients can send one.
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_VENDOR_JSON = {JSON_TYPE: {"schema": {"description": "A chain as a vendor's API gives it."}}}


def _in_the_query(kind: type[PreviewParameters], condition: str = "") -> list[dict[str, Any]]:
    """For the schema alone: we check them ourselves, so that refusals read like the body's."""
    return [
        {
            "name": name,
            "in": "query",
            "required": False,
            "description": condition + field["description"],
            "schema": field["anyOf"][0] | ({"enum": field["enum"]} if "enum" in field else {}),
        }
        for name, field in kind.model_json_schema()["properties"].items()
    ]


def _parameters(kind: type[Parameters], http: Request) -> Parameters:
    """A form sends its empty boxes too."""
    given: dict[str, str] = {}
    for name, value in http.query_params.multi_items():
        if value and given.setdefault(name, value) != value:
            raise invalid(name[:64], "is given twice; keep one")
    return validate(kind, given, Service.of(http).settings)


@router.post(
    "/v1/calibrate",
    summary="Fit the model to market quotes",
    response_model=CalibrationResponse,
    openapi_extra={
        "requestBody": {"content": {CSV_TYPE: _CSV, **_FILE}},
        "parameters": _in_the_query(FitParameters, "With a chain only. "),
    },
)
async def calibrate(
    request: Annotated[CalibrationRequest | SkipJsonSchema[bytes], body_of(CALIBRATE)],
    http: WorkRequest,
) -> Response:
    """Quotes to fit, as a calibration request or as an option chain that `/v1/chain` can read.

    The model's parameters are alpha, k, y0, mean, correlation, and the numbers of `sigma`.
    """
    body, exchange, limits = await http.body(), http.exchange, Service.of(http).settings
    if not _is_sent_as_json(http) or await exchange.on_thread(lambda: is_vendor_json(body, limits)):
        file = ChainFile(body, _parameters(FitParameters, http))
        return await exchange.answer(ChainFitPlan, file)
    request = await exchange.read_json(CalibrationRequest, body)
    require_no_parameters(http.query_params)
    return await exchange.answer(CALIBRATE.planner, request)


@router.post(
    "/v1/chain",
    summary="Read an option chain into a calibration request",
    response_model=ChainResponse,
    openapi_extra={
        "requestBody": {"content": _FILE | _VENDOR_JSON},
        "parameters": _in_the_query(ChainParameters),
    },
)
async def chain(
    body: Annotated[bytes, Body(media_type=CSV_TYPE, openapi_examples=_EXAMPLES)],
    http: WorkRequest,
) -> Response:
    """An option chain as CSV, as a vendor's JSON, or as a workbook (xlsx, xls, ods).

    Where something is missing or ambiguous, the refusal names the parameter to give.
    """
    file = ChainFile(body, _parameters(ChainParameters, http))
    return await http.exchange.answer(ChainPlan, file)


@router.post(
    "/v1/preview",
    summary="Show a chain's first rows, and what its columns seem to hold",
    response_model=PreviewResponse,
    openapi_extra={
        "requestBody": {"content": _FILE | _VENDOR_JSON},
        "parameters": _in_the_query(PreviewParameters),
    },
)
async def preview(
    body: Annotated[bytes, Body(media_type=CSV_TYPE, openapi_examples=_EXAMPLES)],
    http: WorkRequest,
) -> Response:
    """Any file that `/v1/chain` takes, even one whose headers it does not know.

    The answer has what is needed to choose `sheet` and `columns`.
    """
    file = ChainFile(body, ChainParameters(**dict(_parameters(PreviewParameters, http))))
    return await http.exchange.answer(PreviewPlan, file)
