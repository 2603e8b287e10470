"""API keys. A middleware checks them, since a dependency runs only once the body is read."""

import hashlib
import hmac
from collections.abc import Iterable

from fastapi import Security
from fastapi.security import HTTPBearer
from pydantic import SecretStr
from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from ouvol.api.prefix import route_path
from ouvol.api.problems import documented, refuse
from ouvol.wire.errors import OuvolError

_GUARDED = ("/v1/", "/metrics")

# How a guarded route says so in the schema.
_SCHEME = "apiKey"
KEY = Security(
    HTTPBearer(
        scheme_name=_SCHEME, description="Needed if OUVOL_API_KEYS is set.", auto_error=False
    )
)
KEY_IS_OPTIONAL: dict[str, list[object]] = {"security": [{}]}
# The two together, for routes that cannot spare the time to solve a dependency.
TAKES_OPTIONAL_KEY: dict[str, list[object]] = {"security": [{_SCHEME: []}, {}]}
KEY_REFUSAL = documented({401: "Keys are configured, and none matches."})


def _digest(key: bytes) -> bytes:
    """Equal lengths, so that a comparison's time tells nothing of a key's."""
    return hashlib.sha256(key).digest()


class RequireKey:
    def __init__(self, app: ASGIApp, keys: Iterable[SecretStr]) -> None:
        self._app = app
        self._keys = [_digest(key.get_secret_value().encode()) for key in keys]

    def _has_key(self, scope: Scope) -> bool:
        scheme, _, key = dict(scope["headers"]).get(b"authorization", b"").partition(b" ")
        offered = _digest(key.strip())
        matches = [hmac.compare_digest(offered, known) for known in self._keys]
        return scheme.lower() == b"bearer" and any(matches)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        is_guarded = scope["type"] == "http" and route_path(scope).startswith(_GUARDED)
        if is_guarded and not self._has_key(scope):
            detail = "Send a valid API key in the header Authorization: Bearer KEY."
            app = await refuse(Request(scope), OuvolError("unauthorized", detail))
        await app(scope, receive, send)
