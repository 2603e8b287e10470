"""Pydantic's complaints, reworded as a field's path and what would be right."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from ouvol.wire.errors import FieldError
from ouvol.wire.json_text import Fault
from ouvol.wire.spelling import did_you_mean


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


def shown(value: Any) -> str:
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


def explain(kind: type[BaseModel], fault: ErrorDetails) -> FieldError:
    field, known = _locate(kind, fault["loc"])
    problem, value, context = fault["type"], fault["input"], fault.get("ctx", {})
    if problem.startswith("union_tag") and isinstance(value, Mapping):
        field, value = f"{field}.kind", value.get("kind")
    if problem == "extra_forbidden":
        hint = did_you_mean(str(fault["loc"][-1]), known) or f"; the fields are {', '.join(known)}"
        message = f"is not a known field{hint}"
    elif isinstance(value, Fault):
        message = value.message
    elif problem in ("missing", "union_tag_not_found"):
        message = "is required"
    elif problem == "value_error":
        message = str(context["error"])
    elif problem in ("too_short", "too_long"):
        bound = "at least {min_length}" if problem == "too_short" else "at most {max_length}"
        message = f"has {len(value):,} items, but must have {bound.format(**context)}"
    else:
        message = f"is {shown(value)}, but {_expectation(fault)}"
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
