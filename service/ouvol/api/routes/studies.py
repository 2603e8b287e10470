"""The paper's experiments."""

from typing import Annotated

from fastapi import Response

from ouvol.api.work_route import WorkRequest, body_of, work_router
from ouvol.operations.catalogue import DETERMINISTIC, DISCRETIZATION
from ouvol.studies.deterministic import DeterministicRequest, DeterministicResponse
from ouvol.studies.discretization import DiscretizationRequest, DiscretizationResponse

router = work_router("studies")


@router.post(
    "/v1/studies/discretization-error",
    summary="Measure the Euler scheme's error and its order",
    response_model=DiscretizationResponse,
)
async def study_discretization_error(
    request: Annotated[DiscretizationRequest, body_of(DISCRETIZATION)], http: WorkRequest
) -> Response:
    return await http.exchange.answer(DISCRETIZATION.planner, request)


@router.post(
    "/v1/studies/deterministic",
    summary="Compare Euler with the exact price when k = 0",
    response_model=DeterministicResponse,
)
async def study_deterministic(
    request: Annotated[DeterministicRequest, body_of(DETERMINISTIC)], http: WorkRequest
) -> Response:
    return await http.exchange.answer(DETERMINISTIC.planner, request)
