"""What every request passes through: its id, its API key, its log line and its metrics.

This is plain ASGI, because Starlette's BaseHTTPMiddleware would hide a client's disconnect.
"""

import functools
import hashlib
import hmac
import logging
import random
import re
import time
from collections.abc import Mapping
from typing import Any

from starlette.routing import get_route_path  # type: ignore[attr-defined]
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ouvol.api import logs
from ouvol.api.metrics import Metrics
from ouvol.api.problems import problem_response
from ouvol.runtime.settings import Settings
from ouvol.wire.errors import OuvolError

_PLAIN_ID = re.compile(rb"[A-Za-z0-9._:-]{1,128}")
_QUIET_ROUTES = ("/healthz", "/readyz", "/metrics")
# nginx's status for a client that left before its answer.
_CLIENT_LEFT = 499


def needs_key(path: str) -> bool:
    return path.startswith(("/v1/", "/metrics"))


def _digest(key: bytes) -> bytes:
    """Equal lengths, so that a comparison's time tells nothing of a key's."""
    return hashlib.sha256(key).digest()


class Gateway:
    def __init__(
        self, app: ASGIApp, settings: Settings, metrics: Metrics, endpoints: Mapping[str, ASGIApp]
    ) -> None:
        self._app, self._endpoints = app, endpoints
        self._routes = {*endpoints, *_QUIET_ROUTES, "/v1/info", "/docs", "/openapi.json", "/"}
        self._keys = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]

        @functools.cache
        def instruments(route: str, status: int) -> tuple[Any, Any]:
            return metrics.requests.labels(route, status), metrics.seconds.labels(route)

        self._instruments = instruments

    def _has_key(self, authorization: bytes) -> bool:
        scheme, _, key = authorization.partition(b" ")
        offered = _digest(key.strip())
        matches = [hmac.compare_digest(offered, known) for known in self._keys]
        return scheme.lower() == b"bearer" and any(matches)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status = time.perf_counter(), _CLIENT_LEFT
        headers, path = dict(scope["headers"]), get_route_path(scope)
        identity = headers.get(b"x-request-id", b"")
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

        # The POST endpoints need nothing from the router's layers, and are quicker without them.
        app = self._endpoints.get(path, self._app) if scope["method"] == "POST" else self._app
        if self._keys and needs_key(path) and not self._has_key(headers.get(b"authorization", b"")):
            detail = "Send a valid API key in the header Authorization: Bearer KEY."
            app = problem_response(OuvolError("unauthorized", detail))
        try:
            await app(scope, receive, send_with_id)
        except Exception:
            status = 500
            raise
        finally:
            self._record(scope, path, status, time.perf_counter() - started)

    def _record(self, scope: Scope, path: str, status: int, seconds: float) -> None:
        counter, histogram = self._instruments(path if path in self._routes else "other", status)
        counter.inc()
        histogram.observe(seconds)
        level = logging.DEBUG if path in _QUIET_ROUTES and status == 200 else logging.INFO
        fields = {"method": scope["method"], "path": path[:200], "status": status}
        logs.log_request(
            level, {**fields, "code": scope.get("ouvol.error"), "seconds": round(seconds, 6)}
        )
