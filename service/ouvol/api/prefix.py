"""Serving under a path prefix, whether or not the proxy strips it."""

from collections.abc import Sequence

from fastapi.routing import iter_route_contexts
from starlette.datastructures import URL, MutableHeaders
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send


def route_path(scope: Scope) -> str:
    """The path as the routes spell it. In ASGI, `path` starts with `root_path`."""
    path, root = scope["path"], scope.get("root_path", "")
    return path.removeprefix(root) if f"{path}/".startswith(f"{root}/") else path


def paths_of(routes: Sequence[BaseRoute]) -> set[str]:
    return {route.path for route in iter_route_contexts(routes) if route.path}


def _first_segment(path: str) -> list[str]:
    return path.split("/")[1:2]


class UnderPrefix:
    """Gives every request the prefix, and keeps redirects on the host that the caller used."""

    def __init__(self, app: ASGIApp, prefix: str, routes: Sequence[BaseRoute]) -> None:
        self._app, self._prefix = app, prefix
        self._segments = [_first_segment(path) for path in paths_of(routes)]

    def _has_prefix(self, path: str) -> bool:
        if not f"{path}/".startswith(f"{self._prefix}/"):
            return False
        # Under the prefix /v1, the path /v1/price has been stripped and /v1/v1/price has not.
        rest = path.removeprefix(self._prefix)
        return _first_segment(rest) in self._segments or _first_segment(path) not in self._segments

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        scope = {**scope, "root_path": self._prefix}
        if not self._has_prefix(scope["path"]):
            scope["path"] = self._prefix + scope["path"]
            if scope.get("raw_path"):
                scope["raw_path"] = self._prefix.encode() + scope["raw_path"]

        async def send_with_relative_redirect(message: Message) -> None:
            # The host and scheme that we see may be those of the proxy's own connection.
            if message["type"] == "http.response.start" and message["status"] == 307:
                headers = MutableHeaders(scope=message)
                origin = str(URL(scope=scope).replace(path="", query="", fragment=""))
                if headers.get("location", "").startswith(origin + self._prefix):
                    headers["location"] = headers["location"].removeprefix(origin)
            await send(message)

        await self._app(scope, receive, send_with_relative_redirect)
