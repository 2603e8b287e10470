"""Failures as HTTP responses, in the schema and in the log."""

import http.client
import logging
from collections.abc import Mapping
from typing import Any

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ouvol.wire.errors import FieldError, OuvolError, refusal
from ouvol.wire.problems import Problem

logger = logging.getLogger("ouvol")

# nginx's status for a client that left before its answer.
CLIENT_LEFT = 499

_MEDIA_TYPE = "application/problem+json"
_CODE = "ouvol.error"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_ROUTER_DETAILS = {
    "Not Found": "There is no such route; see /docs.",
    "Method Not Allowed": "This route takes another method; see /docs.",
}
# Where the status's phrase is not the code, or changes between versions of Python.
_CODES = {
    413: "body_too_large",
    416: "range_not_satisfiable",
    422: "invalid_request",
    CLIENT_LEFT: "client_left",
    500: "internal_error",
}


def documented(reasons: Mapping[int, str]) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`. With `model`, FastAPI would call a problem application/json."""
    content = {_MEDIA_TYPE: {"schema": {"$ref": f"#/components/schemas/{Problem.__name__}"}}}
    wait = {"Retry-After": {"description": "Seconds to wait.", "schema": {"type": "integer"}}}
    return {
        status: {
            "description": why,
            "content": content,
            **({"headers": wait} if status == 503 else {}),
        }
        for status, why in reasons.items()
    }


def _title(status: int) -> str:
    return http.client.responses.get(status, "Error")


def _code(status: int) -> str:
    return _CODES.get(status) or _title(status).lower().replace(" ", "_")


def logged_code(scope: Scope, status: int) -> str | None:
    """The problem's code, or for an error that was sent as no problem, its status in words."""
    return scope.get(_CODE) or (_code(status) if status >= 400 else None)


def _as_problem(failure: Exception, root_path: str) -> Problem:
    if isinstance(failure, OuvolError):
        return Problem.of(failure)
    if isinstance(failure, RequestValidationError):  # of a parameter: we check bodies ourselves
        faults = [
            FieldError(".".join(map(str, fault["loc"][1:])) or "body", fault["msg"])
            for fault in failure.errors()
        ]
        return Problem.of(refusal("invalid_request", faults))
    if isinstance(failure, HTTPException):
        status, detail = failure.status_code, str(failure.detail)
        if detail in _ROUTER_DETAILS:
            detail = _ROUTER_DETAILS[detail].replace("/docs", f"{root_path}/docs")
        title, code = _title(status), _code(status)
        return Problem(status=status, title=title, detail=detail, code=code, errors=[])
    logger.error("request failed", exc_info=failure)
    detail = "The service failed on this request. That is a bug."
    return Problem.of(OuvolError("internal_error", detail))


def report(scope: Scope, failure: Exception) -> Problem:
    """What to tell the caller. Its code is kept for the request's log line."""
    # Within a mount, `root_path` includes the mount's own.
    problem = _as_problem(failure, scope.get("app_root_path", scope.get("root_path", "")))
    scope[_CODE] = problem.code
    return problem


async def refuse(request: Request, failure: Exception) -> Response:
    problem = report(request.scope, failure)
    headers = {**_HEADERS.get(problem.status, {}), **(getattr(failure, "headers", None) or {})}
    if headers.get("Allow") == "GET":
        headers["Allow"] = "GET, HEAD"
    return Response(problem.model_dump_json(), problem.status, headers, _MEDIA_TYPE)


class InternalErrors:
    """Starlette's own 500 is sent from outside all middleware: it has no id and no CORS headers."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_begun = False

        async def send_and_note(message: Message) -> None:
            nonlocal has_begun
            has_begun = True
            await send(message)

        try:
            await self._app(scope, receive, send_and_note)
        except Exception as failure:
            if has_begun or scope["type"] != "http":
                raise
            response = await refuse(Request(scope), failure)
            await response(scope, receive, send)
