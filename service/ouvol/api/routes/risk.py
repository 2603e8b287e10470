"""A book's risk."""

from typing import Annotated

from fastapi import Response

from ouvol.api.work_route import WorkRequest, also_as_csv, body_of, work_router
from ouvol.operations.catalogue import RISK
from ouvol.risk.request import RiskRequest
from ouvol.risk.response import RiskResponse

router = work_router("risk")


@router.post(
    "/v1/risk",
    summary="Find a book's value, Greeks, vega by expiry and scenarios",
    response_model=RiskResponse,
    responses=also_as_csv("A row for each position, with its value and its Greeks."),
)
async def risk(request: Annotated[RiskRequest, body_of(RISK)], http: WorkRequest) -> Response:
    return await http.exchange.answer_tabular(RISK, request)
