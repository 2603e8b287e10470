"""From JSON data to a checked request, with refusals that name the field."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ouvol.wire.errors import over_limit, refusal
from ouvol.wire.explanations import explain
from ouvol.wire.limits import Limits

Request = TypeVar("Request", bound=BaseModel)

_MOST_ERRORS = 20
# Each list's setting, and the advice for one that is too long.
_MODEL_LIMITS = {"periods": ("max_periods", "merge neighbouring periods")}
_LIST_LIMITS = {
    "options": ("max_options", "split the request"),
    "positions": ("max_options", "split the book, and add up the answers"),
    "strikes": ("max_options", "split the request"),
    "moneyness": ("max_options", "split the request"),
    "deltas": ("max_options", "split the request"),
    "requests": ("max_batch_items", "split the request"),
    "quotes": ("max_quotes", "leave out the least liquid, such as those far from the money"),
    "model": _MODEL_LIMITS,
    "alternatives": {"model": _MODEL_LIMITS},
    "market": {
        "curve": ("max_curve_points", "keep the points next to the options' maturities"),
        "dividends": ("max_dividends", "give the distant ones as a yield or as forwards"),
    },
}


def validate(kind: type[Request], data: Any, limits: Limits) -> Request:
    _check_lengths(data, _LIST_LIMITS, limits)
    try:
        return kind.model_validate(data, context=limits)
    except ValidationError as error:
        # A misspelt field is also a missing one, and the misspelling explains more.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        explained = [explain(kind, fault) for fault in faults[:_MOST_ERRORS]]
        raise refusal("invalid_request", explained) from None


def _check_lengths(data: Any, lists: Mapping[str, Any], limits: Limits, path: str = "") -> None:
    if not isinstance(data, dict):  # first, because the other checks are slow
        if isinstance(data, BaseModel):
            data = vars(data)
        elif not isinstance(data, Mapping):
            return
    for field, rule in lists.items():
        if (items := data.get(field)) is None:
            continue
        if isinstance(rule, dict) and isinstance(items, (list, tuple)):
            for i, item in enumerate(items):
                _check_lengths(item, rule, limits, f"{path}{field}[{i}].")
        elif isinstance(rule, dict):
            _check_lengths(items, rule, limits, f"{path}{field}.")
        elif isinstance(items, (list, tuple)) and len(items) > (limit := getattr(limits, rule[0])):
            raise over_limit(
                path + field, f"has {len(items):,} items, and the limit is {limit:,}; {rule[1]}"
            )
