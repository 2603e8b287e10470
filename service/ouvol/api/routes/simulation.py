"""Paths of the stock."""

from typing import Annotated

from fastapi import Response

from ouvol.api.work_route import WorkRequest, also_as_csv, body_of, work_router
from ouvol.operations.catalogue import SIMULATE
from ouvol.simulation.request import SimulationRequest
from ouvol.simulation.response import SimulationResponse

router = work_router("pricing")


@router.post(
    "/v1/simulate",
    summary="Draw paths of the stock and its volatility",
    response_model=SimulationResponse,
    responses=also_as_csv("A row for each path and time."),
)
async def simulate(
    request: Annotated[SimulationRequest, body_of(SIMULATE)], http: WorkRequest
) -> Response:
    return await http.exchange.answer_tabular(SIMULATE, request)
