"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping
from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from ouvol.model.errors import OuvolError
from ouvol.pricing.response import Answer

MEDIA_TYPE = "application/problem+json"

STATUS_OF_CODE = {
    "invalid_json": 400,
    "unauthorized": 401,
    "not_found": 404,
    "method_not_allowed": 405,
    "body_too_large": 413,
    "unsupported_media_type": 415,
    "invalid_request": 422,
    "unpriceable_model": 422,
    "limit_exceeded": 422,
    "internal_error": 500,
    "overloaded": 503,
    "shutting_down": 503,
    "no_workers": 503,
    "deadline_exceeded": 504,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
# Python renamed these in 3.13, and an answer must not depend on the interpreter.
_TITLES = {413: "Content Too Large", 422: "Unprocessable Content"}


def title_of(status: int) -> str:
    return _TITLES.get(status) or HTTPStatus(status).phrase


class FieldProblem(Answer):
    """What is wrong with one field."""

    field: str
    """Where, such as `options[2].strike`."""
    message: str
    """What is wrong, and what would be right."""


class Problem(Answer):
    """Why a request got no answer (RFC 9457)."""

    status: int
    """The HTTP status."""
    title: str
    """The status in words."""
    detail: str
    """What went wrong this time."""
    code: str
    """A stable name for the kind of error, to branch on."""
    errors: list[FieldProblem]
    """The fields at fault, if any."""

    @classmethod
    def of(cls, error: OuvolError) -> "Problem":
        status = STATUS_OF_CODE[error.code]
        return cls(
            status=status,
            title=title_of(status),
            detail=error.detail,
            code=error.code,
            errors=[FieldProblem(field=field, message=message) for field, message in error.errors],
        )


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
