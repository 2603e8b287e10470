"""The app factory."""

import asyncio
import contextlib
import functools
import gc
import sys
from collections.abc import AsyncIterator

import prometheus_client
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from ouvol.api.admission import Lane
from ouvol.api.exchange import Endpoint, Service
from ouvol.api.gateway import Gateway
from ouvol.api.info import Health, Info, describe
from ouvol.api.metrics import Metrics
from ouvol.api.pages import add_explorer
from ouvol.api.problems import handle_error
from ouvol.api.schema import build_schema
from ouvol.operations.catalogue import OPERATIONS
from ouvol.operations.warm_up import warm_up
from ouvol.runtime.settings import Settings, read_settings
from ouvol.wire.errors import OuvolError
from ouvol.wire.values import VERSION

_DESCRIPTION = """\
Prices European options when volatility is any function sigma(Y) of an Ornstein-Uhlenbeck process:

    dS = (rate - dividend_yield) S dt + sigma(Y) S dB
    dY = alpha (mean - Y) dt + k dZ,    d<B,Z> = correlation dt,    Y(0) = y0

Rates, yields and volatilities are annual decimals, continuously compounded. Times are in years.
Open a route, pick an example and press Execute.
"""


@contextlib.asynccontextmanager
async def _lifespan(_app: FastAPI) -> AsyncIterator[None]:
    warm_up()
    # The event loop waits for the GIL while a pricing thread runs Python or collects garbage.
    sys.setswitchinterval(0.0005)
    gc.freeze()
    yield
    # Requests that the end of the drain time cut short still have their 503 to send.
    await asyncio.sleep(0.05)


def create_app(settings: Settings | None = None) -> FastAPI:
    settings, metrics = settings or read_settings(), Metrics()
    small, large = (Lane(name, settings, metrics.present) for name in ("small", "large"))
    service = Service(settings, small, large, metrics.work_done)
    app = FastAPIOffline(
        title="ouvol",
        version=VERSION,
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=_lifespan,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        # Without a validator, the page asks no other host for a badge.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    for kind in (OuvolError, HTTPException, Exception):
        app.add_exception_handler(kind, handle_error)
    endpoints = {operation.path: Endpoint(operation, service) for operation in OPERATIONS.values()}
    # The gateway serves these; the router only answers other methods with a 405.
    app.router.routes += [Route(path, post, methods=["POST"]) for path, post in endpoints.items()]
    info = describe(settings.limits())

    @app.get("/v1/info", tags=["service"], operation_id="info")
    async def version_and_limits() -> Info:
        """The release, the limits in force, and the kinds of sigma."""
        return info

    @app.get("/healthz", tags=["service"], operation_id="health")
    async def liveness() -> Health:
        """Answers while the process is alive."""
        return Health()

    @app.get("/readyz", tags=["service"], operation_id="ready")
    async def readiness() -> Health:
        """Answers 200 once the kernels are compiled, and with a cluster, while it has workers."""
        large.runner.require_ready()
        return Health()

    @app.get("/metrics", tags=["service"], operation_id="metrics", response_class=PlainTextResponse)
    def prometheus_metrics() -> PlainTextResponse:
        """Requests, their times and the queues, summed over the worker processes."""
        return PlainTextResponse(
            metrics.exposition(), media_type=prometheus_client.CONTENT_TYPE_PLAIN_0_0_4
        )

    add_explorer(app)
    app.add_middleware(Gateway, settings=settings, metrics=metrics, endpoints=endpoints)
    app.openapi = functools.cache(lambda: build_schema(app))  # type: ignore[method-assign]
    return app
