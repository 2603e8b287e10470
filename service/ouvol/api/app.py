"""The app factory."""

import asyncio
import contextlib
import gc
import sys
from collections.abc import AsyncIterator
from typing import cast

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware

from ouvol.api.admission import Lane
from ouvol.api.exchange import WARNINGS_HEADER
from ouvol.api.gateway import Gateway
from ouvol.api.keys import RequireKey
from ouvol.api.metrics import Metrics
from ouvol.api.pages import add_explorer
from ouvol.api.prefix import UnderPrefix
from ouvol.api.problems import InternalErrors, refuse
from ouvol.api.routes import chains, pricing, risk, service, simulation, studies, surface
from ouvol.api.service import Service
from ouvol.api.work_route import WorkRoute
from ouvol.operations.warm_up import warm_up
from ouvol.runtime.settings import Settings, read_settings
from ouvol.wire.errors import OuvolError
from ouvol.wire.values import VERSION

_DESCRIPTION = """\
Prices options and swaps when volatility is any function sigma(Y) of an Ornstein-Uhlenbeck process,
and fits that model to quotes:

    dS / S = (rate - yield) dt + level(t) sigma(Y) dB
    dY = alpha (mean - Y) dt + k(t) dZ,    d<B,Z> = correlation(t) dt,    Y(0) = y0

Rates, yields and volatilities are annual decimals, continuously compounded. Times are in years, or
are dates if the market has a `valuation_date`.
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


def _add_middleware(app: FastAPI, settings: Settings, metrics: Metrics) -> None:
    """From the inside out. CORS is outside the keys, because a preflight carries none."""
    app.add_middleware(InternalErrors)
    if settings.api_keys:
        app.add_middleware(RequireKey, keys=settings.api_keys)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=("GET", "HEAD", "POST"),
            allow_headers=("*",),
            expose_headers=(
                "Retry-After",
                "Server-Timing",
                "WWW-Authenticate",
                "X-Request-ID",
                WARNINGS_HEADER,
            ),
        )
    app.add_middleware(Gateway, metrics=metrics, routes=app.routes)
    if settings.root_path:
        app.add_middleware(UnderPrefix, prefix=settings.root_path, routes=app.routes)


def create_app(settings: Settings | None = None) -> FastAPI:
    settings, metrics = settings or read_settings(), Metrics()
    small, large = (Lane(name, settings, metrics.present) for name in ("small", "large"))
    app = FastAPIOffline(
        title="ouvol",
        version=VERSION,
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=_lifespan,
        separate_input_output_schemas=False,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        # Without a validator, the page asks no other host for a badge.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    app.state.service = Service(settings, small, large, metrics)
    for kind in (OuvolError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, refuse)
    for route in pricing.router.routes:  # an included router would slow a quick price by 7%
        cast(WorkRoute, route).add_to(app)
    for routes in (risk, surface, simulation, chains, studies, service):
        app.include_router(routes.router)
    add_explorer(app)
    _add_middleware(app, settings, metrics)
    return app
