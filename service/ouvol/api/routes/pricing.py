"""Prices."""

from typing import Annotated

from fastapi import Response

from ouvol.api.work_route import WorkRequest, body_of, work_router
from ouvol.operations.catalogue import PRICE, PRICE_BATCH, BatchResponse
from ouvol.pricing.batch import BatchRequest
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import PriceResponse

router = work_router("pricing")


@router.post("/v1/price", summary="Price options under one model", response_model=PriceResponse)
async def price(request: Annotated[PriceRequest, body_of(PRICE)], http: WorkRequest) -> Response:
    return await http.exchange.answer(PRICE.planner, request, plans_quickly=True)


@router.post(
    "/v1/price/batch", summary="Answer many price requests at once", response_model=BatchResponse
)
async def price_batch(
    request: Annotated[BatchRequest, body_of(PRICE_BATCH)], http: WorkRequest
) -> Response:
    return await http.exchange.answer(PRICE_BATCH.planner, request)
