"""Errors as RFC 9457 problem documents, which a batch's answer carries too."""

from ouvol.wire.answers import Answer
from ouvol.wire.errors import OuvolError

STATUS_OF_CODE = {
    "invalid_json": 400,
    "invalid_gzip": 400,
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
# Python's own phrases change between versions, and an answer must not.
_TITLES = {
    400: "Bad Request",
    401: "Unauthorized",
    404: "Not Found",
    405: "Method Not Allowed",
    413: "Content Too Large",
    415: "Unsupported Media Type",
    422: "Unprocessable Content",
    500: "Internal Server Error",
    503: "Service Unavailable",
    504: "Gateway Timeout",
}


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
            title=_TITLES[status],
            detail=error.detail,
            code=error.code,
            errors=[FieldProblem(field=field, message=message) for field, message in error.errors],
        )
