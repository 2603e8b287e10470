"""The app factory."""

import contextlib
import functools
import time
from collections.abc import AsyncIterator, Awaitable, Callable

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ouvol.api.body import read_body
from ouvol.api.info import Health, Info, describe
from ouvol.api.operations import OPERATIONS, Operation
from ouvol.api.problems import handle_error
from ouvol.api.schema import build_schema
from ouvol.api.warm_up import warm_up
from ouvol.model.errors import OuvolError
from ouvol.pricing.response import VERSION
from ouvol.runtime.job import Job
from ouvol.runtime.settings import Settings, read_settings
from ouvol.runtime.threads import shared_threads

_DESCRIPTION = """\
Prices European options when volatility is any function sigma(Y) of an Ornstein-Uhlenbeck process:

    dS = (rate - dividend_yield) S dt + sigma(Y) S dB
    dY = alpha (mean - Y) dt + k dZ,    d<B,Z> = correlation dt,    Y(0) = y0

Rates, yields and volatilities are annual decimals, continuously compounded. Times are in years.
Open a route, pick an example and press Execute.
"""


def _endpoint(operation: Operation, settings: Settings) -> Callable[[Request], Awaitable[Response]]:
    def answer(body: bytes) -> str:
        job = Job(shared_threads(settings.threads))
        return operation.plan(body, settings).run(job).model_dump_json()

    async def endpoint(request: Request) -> Response:
        body = await read_body(request, settings.max_body_bytes)
        start = time.perf_counter()
        content = await run_in_threadpool(answer, body)
        timing = {"Server-Timing": f"total;dur={1000 * (time.perf_counter() - start):.3f}"}
        return Response(content, headers=timing, media_type="application/json")

    return endpoint


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or read_settings()

    @contextlib.asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        warm_up()
        yield

    app = FastAPIOffline(
        title="ouvol",
        version=VERSION,
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=lifespan,
        # Without a validator, the page asks no other host for a badge.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    for kind in (OuvolError, HTTPException, Exception):
        app.add_exception_handler(kind, handle_error)
    for operation in OPERATIONS.values():
        app.add_route(operation.path, _endpoint(operation, settings), methods=["POST"])
    info = describe(settings.limits())

    @app.get("/v1/info", tags=["service"], operation_id="info")
    async def version_and_limits() -> Info:
        """The release, the limits in force, and the kinds of sigma."""
        return info

    @app.get("/healthz", tags=["service"], operation_id="health")
    async def liveness() -> Health:
        """Answers while the process is alive."""
        return Health()

    app.openapi = functools.cache(lambda: build_schema(app))  # type: ignore[method-assign]
    return app
