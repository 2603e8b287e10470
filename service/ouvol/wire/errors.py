"""Why a request gets no answer. The HTTP layer maps each `code` to a status."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class FieldError(NamedTuple):
    field: str
    message: str


class OuvolError(Exception):
    """A refusal: a stable `code`, a `detail` in words, and `errors` that name the fields."""

    def __init__(self, code: str, detail: str, errors: Iterable[FieldError] = ()) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.errors = list(errors)

    def __reduce__(self) -> tuple[Any, ...]:
        return OuvolError, (self.code, self.detail, self.errors)


def refusal(code: str, errors: list[FieldError]) -> OuvolError:
    field, message = errors[0]
    more = f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""
    return OuvolError(code, f"{field}: {message}{more}", errors)


def invalid(field: str, message: str) -> OuvolError:
    return refusal("invalid_request", [FieldError(field, message)])


def unpriceable(field: str, message: str) -> OuvolError:
    return refusal("unpriceable_model", [FieldError(field, message)])


def over_limit(field: str, message: str) -> OuvolError:
    return refusal("limit_exceeded", [FieldError(field, message)])
