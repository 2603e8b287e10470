"""What the service says about itself."""

import prometheus_client
from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from ouvol.api.info import Health, Info, describe
from ouvol.api.keys import KEY, KEY_IS_OPTIONAL, KEY_REFUSAL
from ouvol.api.problems import documented
from ouvol.api.service import Service

router = APIRouter(tags=["service"])


@router.get(
    "/v1/info",
    operation_id="info",
    dependencies=[KEY],
    responses=KEY_REFUSAL,
    openapi_extra=KEY_IS_OPTIONAL,
)
async def version_and_limits(request: Request) -> Info:
    """The release, the limits in force, and the kinds of sigma."""
    return describe(Service.of(request).settings.limits())


@router.get("/healthz", operation_id="health")
async def liveness() -> Health:
    """Answers while the process is alive."""
    return Health(status="ok")


@router.get("/readyz", operation_id="ready", responses=documented({503: "It has no workers."}))
async def readiness(request: Request) -> Health:
    """Answers 200 once the kernels are compiled, and with a cluster, while it has workers."""
    Service.of(request).large.runner.require_ready()
    return Health(status="ok")


@router.get(
    "/metrics",
    operation_id="metrics",
    response_class=PlainTextResponse,
    dependencies=[KEY],
    responses=KEY_REFUSAL,
    openapi_extra=KEY_IS_OPTIONAL,
)
def prometheus_metrics(request: Request) -> PlainTextResponse:
    """Requests, their times and the queues, summed over the worker processes."""
    exposition = Service.of(request).metrics.exposition()
    return PlainTextResponse(exposition, media_type=prometheus_client.CONTENT_TYPE_PLAIN_0_0_4)
