"""Failures as HTTP responses."""

from collections.abc import Mapping
from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ouvol.wire.errors import OuvolError
from ouvol.wire.problems import Problem

MEDIA_TYPE = "application/problem+json"

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def problem_response(error: OuvolError, headers: Mapping[str, str] | None = None) -> Response:
    problem = Problem.of(error)
    return Response(
        problem.model_dump_json(),
        problem.status,
        headers or _HEADERS.get(problem.status),
        MEDIA_TYPE,
    )


def as_refusal(error: BaseException) -> OuvolError:
    if isinstance(error, OuvolError):
        return error
    if isinstance(error, HTTPException) and error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
        return OuvolError("method_not_allowed", "This route takes another method; see /docs.")
    if isinstance(error, HTTPException):
        return OuvolError("not_found", "There is no such route; see /docs.")
    return OuvolError("internal_error", "The service failed on this request. That is a bug.")


async def handle_error(_request: Request, error: Exception) -> Response:
    return problem_response(as_refusal(error), getattr(error, "headers", None))
