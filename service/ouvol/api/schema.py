"""The OpenAPI document. POST routes read their own bodies, so FastAPI cannot infer their part."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from ouvol.api import problems
from ouvol.api.gateway import needs_key
from ouvol.operations.catalogue import OPERATIONS, STREAM_TYPE, Operation
from ouvol.wire.problems import Problem

_REFERENCE = "#/components/schemas/{model}"
_REFUSALS = {
    400: "The body is not JSON.",
    413: "The body is over the limit.",
    415: "The body is not declared as application/json.",
    422: "A field is invalid, the model cannot be priced, or the work is over a limit.",
    503: "The queue is full, the service is stopping, or the cluster has no workers.",
    504: "The deadline passed.",
}
_STREAM = (
    'Lines of JSON: any number of `{"progress": {"done": ..., "total": ...}}`, then one '
    '`{"result": ...}` or `{"error": ...}`.'
)
_API_KEY = {"type": "http", "scheme": "bearer", "description": "Needed if OUVOL_API_KEYS is set."}


def _reference(model: type) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def _describe(operation: Operation) -> dict[str, Any]:
    examples = {
        name: {"summary": example.summary, "value": example.request}
        for name, example in operation.examples.items()
    }
    request = {"schema": _reference(operation.request), "examples": examples}
    return {
        "tags": ["studies" if "/studies/" in operation.path else "pricing"],
        "summary": operation.summary,
        "description": operation.request.__doc__,
        "operationId": operation.name,
        "requestBody": {"required": True, "content": {"application/json": request}},
        "responses": {
            "200": {
                "description": operation.response.__doc__,
                "content": {
                    "application/json": {"schema": _reference(operation.response)},
                    STREAM_TYPE: {"schema": {"type": "string", "description": _STREAM}},
                },
            },
            **{str(status): _refusal(status, why) for status, why in _REFUSALS.items()},
        },
    }


def _refusal(status: int, why: str) -> dict[str, Any]:
    wait = {"description": "Seconds to wait.", "schema": {"type": "integer"}}
    return {
        "description": why,
        "content": {problems.MEDIA_TYPE: {"schema": _reference(Problem)}},
        **({"headers": {"Retry-After": wait}} if status == 503 else {}),
    }


def build_schema(app: FastAPI) -> dict[str, Any]:
    schema = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    operations = OPERATIONS.values()
    models: list[Any] = [
        *(o.request for o in operations),
        *(o.response for o in operations),
        Problem,
    ]
    _, definitions = models_json_schema(
        [(m, "validation") for m in models], ref_template=_REFERENCE
    )
    schema["paths"] = {**{o.path: {"post": _describe(o)} for o in operations}, **schema["paths"]}
    schema["paths"]["/readyz"]["get"]["responses"]["503"] = _refusal(503, "It has no workers.")
    schema["components"]["securitySchemes"] = {"apiKey": _API_KEY}
    for path in filter(needs_key, schema["paths"]):
        for route in schema["paths"][path].values():
            route["security"] = [{"apiKey": []}, {}]
            route["responses"]["401"] = _refusal(401, "Keys are configured, and none matches.")
    components = schema["components"]["schemas"] | definitions["$defs"]
    schema["components"]["schemas"] = dict(sorted(components.items()))
    return schema
