"""The volatility surface."""

from typing import Annotated

from fastapi import Response

from ouvol.api.work_route import WorkRequest, also_as_csv, body_of, work_router
from ouvol.operations.catalogue import SURFACE
from ouvol.surface.request import SurfaceRequest
from ouvol.surface.response import SurfaceResponse

router = work_router("pricing")


@router.post(
    "/v1/surface",
    summary="Tabulate implied and local volatility, and the density",
    response_model=SurfaceResponse,
    responses=also_as_csv("A row for each point, which starts with its expiry's fields."),
)
async def surface(
    request: Annotated[SurfaceRequest, body_of(SURFACE)], http: WorkRequest
) -> Response:
    return await http.exchange.answer_tabular(SURFACE, request)
