"""Option chains, and fits to quotes."""

from typing import Annotated, Any, TypeVar

from fastapi import Body, Depends, Request, Response
from pydantic.json_schema import SkipJsonSchema

from ouvol.api.body import CSV_TYPE
from ouvol.api.service import Service
from ouvol.api.work_route import WorkRequest, body_of, work_router
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse
from ouvol.chains.parameters import ChainParameters, FitParameters
from ouvol.chains.response import ChainResponse
from ouvol.operations.catalogue import CALIBRATE
from ouvol.operations.chains import ChainFile, ChainFitPlan, ChainPlan
from ouvol.operations.examples import CHAIN
from ouvol.wire.errors import FieldError, invalid, refusal
from ouvol.wire.validation import validate

Parameters = TypeVar("Parameters", bound=ChainParameters)


async def _require_a_body(http: Request) -> None:
    if not await http.body():
        raise invalid("body", "is empty")


router = work_router("pricing")
router.dependencies.append(Depends(_require_a_body))

_EXAMPLES: Any = {"chain": {"summary": "A small generated chain", "value": CHAIN}}
_CSV = {"schema": {"type": "string", "title": "Chain"}, "examples": _EXAMPLES}
# The same as bytes: Swagger UI then offers to pick a file, and generated clients can send one.
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


def _in_the_query(kind: type[ChainParameters], condition: str = "") -> list[dict[str, Any]]:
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


def _require_no_parameters(http: Request) -> None:
    message = "is a parameter for a CSV body only; a JSON request has fields of its own"
    if given := [name for name in FitParameters.model_fields if http.query_params.get(name)]:
        raise refusal("invalid_request", [FieldError(name, message) for name in given])


@router.post(
    "/v1/calibrate",
    summary="Fit the model to market quotes",
    response_model=CalibrationResponse,
    openapi_extra={
        "requestBody": {"content": {CSV_TYPE: _CSV, **_FILE}},
        "parameters": _in_the_query(FitParameters, "With CSV only. "),
    },
)
async def calibrate(
    request: Annotated[CalibrationRequest | SkipJsonSchema[bytes], body_of(CALIBRATE)],
    http: WorkRequest,
) -> Response:
    """Quotes to fit, as JSON or as an option chain that `/v1/chain` can read.

    The model's parameters are alpha, k, y0, mean, correlation, and the numbers of `sigma`.
    """
    if isinstance(request, bytes):
        file = ChainFile(request, _parameters(FitParameters, http))
        return await http.exchange.answer(ChainFitPlan, file)
    _require_no_parameters(http)
    return await http.exchange.answer(CALIBRATE.planner, request)


@router.post(
    "/v1/chain",
    summary="Read an option chain into a calibration request",
    response_model=ChainResponse,
    openapi_extra={"requestBody": {"content": _FILE}, "parameters": _in_the_query(ChainParameters)},
)
async def chain(
    body: Annotated[bytes, Body(media_type=CSV_TYPE, openapi_examples=_EXAMPLES)],
    http: WorkRequest,
) -> Response:
    """An option chain, as an exchange or a spreadsheet saved it.

    Where something is missing or ambiguous, the refusal names the parameter to give.
    """
    file = ChainFile(body, _parameters(ChainParameters, http))
    return await http.exchange.answer(ChainPlan, file)
