"""From JSON data to a checked request, with refusals that name the field."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ouvol.wire.errors import over_limit, refusal
from ouvol.wire.explanations import explain
from ouvol.wire.limits import Limits

Request = TypeVar("Request", bound=BaseModel)

_MOST_ERRORS = 20
_LIST_LIMITS = {"options": "max_options", "requests": "max_batch_items", "quotes": "max_quotes"}


def validate(kind: type[Request], data: Any, limits: Limits) -> Request:
    if isinstance(data, (dict, Mapping)):  # dict first: the abstract check is slow
        _check_lengths(data, limits)
    elif isinstance(data, kind):
        _check_lengths(vars(data), limits)
    try:
        return kind.model_validate(data, context=limits)
    except ValidationError as error:
        # A misspelt field is also a missing one, and the misspelling is the better news.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        explained = [explain(kind, fault) for fault in faults[:_MOST_ERRORS]]
        raise refusal("invalid_request", explained) from None


def _check_lengths(data: Mapping[str, Any], limits: Limits) -> None:
    for field, setting in _LIST_LIMITS.items():
        items, limit = data.get(field), getattr(limits, setting)
        if isinstance(items, list | tuple) and len(items) > limit:
            raise over_limit(
                field, f"has {len(items):,} items, and the limit is {limit:,}; split the request"
            )
