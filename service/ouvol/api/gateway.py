"""What every request passes through: its id, its log line and its metrics.

This is plain ASGI, because Starlette's BaseHTTPMiddleware would hide a client's disconnect.
"""

import functools
import logging
import random
import re
import time
from collections.abc import Sequence
from typing import Any

from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ouvol.api import logs
from ouvol.api.metrics import Metrics
from ouvol.api.prefix import paths_of, route_path
from ouvol.api.problems import CLIENT_LEFT, logged_code

_PLAIN_ID = re.compile(rb"[A-Za-z0-9._:-]{1,128}")
_QUIET_ROUTES = ("/healthz", "/readyz", "/metrics")


class Gateway:
    def __init__(self, app: ASGIApp, metrics: Metrics, routes: Sequence[BaseRoute]) -> None:
        self._app, self._routes = app, paths_of(routes)

        @functools.cache
        def instruments(route: str, status: int) -> tuple[Any, Any]:
            return metrics.requests.labels(route, status), metrics.seconds.labels(route)

        self._instruments = instruments

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status = time.perf_counter(), CLIENT_LEFT
        method, path = scope["method"], route_path(scope)
        if method == "HEAD":
            # In a copy: the server reads its own scope, and then leaves the body out.
            scope = {**scope, "method": "GET"}
        identity = dict(scope["headers"]).get(b"x-request-id", b"")
        if not _PLAIN_ID.fullmatch(identity):
            identity = b"%024x" % random.getrandbits(96)
        logs.request_id.set(identity.decode())

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                extra = (b"x-request-id", identity), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *extra]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except Exception:
            status = 500
            raise
        finally:
            seconds = time.perf_counter() - started
            self._record(method, path, status, logged_code(scope, status), seconds)

    def _record(
        self, method: str, path: str, status: int, code: str | None, seconds: float
    ) -> None:
        counter, histogram = self._instruments(path if path in self._routes else "other", status)
        counter.inc()
        histogram.observe(seconds)
        level = logging.DEBUG if path in _QUIET_ROUTES and status == 200 else logging.INFO
        logs.log_request(level, method, path[:200], status, code, seconds)
