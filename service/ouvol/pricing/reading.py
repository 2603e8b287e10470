"""From bytes to a checked request, with refusals that name the field."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ouvol.model.errors import FieldError, OuvolError, over_limit, refusal
from ouvol.model.expression import did_you_mean
from ouvol.runtime.settings import Limits

Request = TypeVar("Request", bound=BaseModel)

_STRINGS = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_MOST_KEYS = 100
_MOST_ERRORS = 20
_LIST_LIMITS = {"options": "max_options", "requests": "max_batch_items", "quotes": "max_quotes"}


class _Fault:
    """Stands in for a value that decoding found wrong, so that validation says where it is."""

    def __init__(self, message: str) -> None:
        self.message = message

    def __repr__(self) -> str:
        return self.message


_GIVEN_TWICE = _Fault("is given twice; keep one")
_TOO_MANY_KEYS = _Fault(f"has more than {_MOST_KEYS} fields; no object here takes so many")


def _to_object(pairs: list[tuple[str, Any]]) -> Any:
    if len(pairs) > _MOST_KEYS:
        return _TOO_MANY_KEYS
    fields = dict(pairs)
    if len(fields) < len(pairs):
        keys = [key for key, _ in pairs]
        fields.update({key: _GIVEN_TWICE for key in fields if keys.count(key) > 1})
    return fields


def _to_integer(digits: str) -> float:
    # Python refuses very long integers, and as floats they are refused by name.
    return int(digits) if len(digits) < 100 else float(digits)


_DECODER = json.JSONDecoder(object_pairs_hook=_to_object, parse_int=_to_integer)


def _require_sparse(text: str) -> None:
    """A body of little but brackets would swell thirtyfold in memory. No request is like that."""
    most = 1000 + len(text) // 20
    if len(text) > 2**18 and text.count("[") + text.count("{") > most:
        structure = _STRINGS.sub("", text)
        if (count := structure.count("[") + structure.count("{")) > most:
            raise over_limit("body", f"has {count:,} lists and objects; its size allows {most:,}")


def decode(body: bytes) -> Any:
    """JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        text = body.decode(json.detect_encoding(body))
        _require_sparse(text)
        return _DECODER.decode(text)
    except UnicodeDecodeError as error:
        fault = f"byte {error.start + 1} is not valid {error.encoding}; save it as UTF-8"
    except json.JSONDecodeError as error:
        fault = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
        found = error.doc[error.pos : error.pos + 12].partition("\n")[0]
        fault += f", where it has {found!a}" if found else ", where the line ends"
    except RecursionError:
        fault = "its brackets are nested too deep"
    raise OuvolError("invalid_json", f"The body is not JSON: {fault}.")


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
        explained = [_explain(kind, fault) for fault in faults[:_MOST_ERRORS]]
        raise refusal("invalid_request", explained) from None


def _check_lengths(data: Mapping[str, Any], limits: Limits) -> None:
    for field, setting in _LIST_LIMITS.items():
        items, limit = data.get(field), getattr(limits, setting)
        if isinstance(items, list | tuple) and len(items) > limit:
            raise over_limit(
                field, f"has {len(items):,} items, and the limit is {limit:,}; split the request"
            )


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in getattr(annotation, "__args__", ()) for model in _models_in(part)]


def _locate(kind: type[BaseModel], location: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """The field's path without the tags of unions, and the names that its object knows."""
    path, known, candidates = "", [], [kind]
    for part in location:
        if isinstance(part, int):
            path += f"[{part}]"
        elif len(candidates) > 1:
            candidates = [c for c in candidates if part in _kinds_of(c)]
        else:
            fields = candidates[0].model_fields if candidates else {}
            known = list(fields)
            candidates = _models_in(fields[part].annotation) if part in fields else []
            path += f".{part[:64]}"
    return path.removeprefix("."), known


def _kinds_of(model: type[BaseModel]) -> tuple[str, ...]:
    return getattr(model.model_fields["kind"].annotation, "__args__", ())


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    if isinstance(value, float) and not math.isfinite(value):
        return "undefined" if math.isnan(value) else "infinite or too large"
    if isinstance(value, int) and abs(value) > 10**40:
        return "too large"
    text = json.dumps(value[:50] if isinstance(value, str) else value, default=str).removesuffix(
        ".0"
    )
    return text if len(text) <= 50 else text[:47] + "..."


_BOUNDS = {"gt": "greater than", "ge": "at least", "lt": "less than", "le": "at most"}
_EXPECTED = {
    "model_type": "must be an object",
    "model_attributes_type": "must be an object",
    "dict_type": "must be an object",
    "list_type": "must be a list",
    "bool_type": "must be true or false",
    "string_type": "must be text",
}


def _explain(kind: type[BaseModel], fault: ErrorDetails) -> FieldError:
    field, known = _locate(kind, fault["loc"])
    problem, value, context = fault["type"], fault["input"], fault.get("ctx", {})
    if problem.startswith("union_tag") and isinstance(value, Mapping):
        field, value = f"{field}.kind", value.get("kind")
    if problem == "extra_forbidden":
        hint = did_you_mean(str(fault["loc"][-1]), known) or f"; the fields are {', '.join(known)}"
        message = f"is not a known field{hint}"
    elif isinstance(value, _Fault):
        message = value.message
    elif problem in ("missing", "union_tag_not_found"):
        message = "is required"
    elif problem == "value_error":
        message = str(context["error"])
    elif problem in ("too_short", "too_long"):
        bound = "at least {min_length}" if problem == "too_short" else "at most {max_length}"
        message = f"has {len(value):,} items, but must have {bound.format(**context)}"
    else:
        message = f"is {_shown(value)}, but {_expectation(fault)}"
    # Lone surrogates from the user's text could not be encoded in the answer.
    texts = (text.encode(errors="backslashreplace").decode() for text in (field or "body", message))
    return FieldError(*texts)


def _expectation(fault: ErrorDetails) -> str:
    context = fault.get("ctx", {})
    if "expected_tags" in context:
        tags = re.findall(r"\w+", context["expected_tags"])
        return f"must be one of {', '.join(tags)}{did_you_mean(str(context['tag']), tags)}"
    for key, words in _BOUNDS.items():
        if key in context:
            bound = context[key]
            return f"must be {words} {bound if isinstance(bound, int) else format(bound, 'g')}"
    return _EXPECTED.get(fault["type"]) or fault["msg"].replace("Input should", "must")
