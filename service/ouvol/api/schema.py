"""The OpenAPI document. POST routes read their own bodies, so FastAPI cannot infer their part."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from ouvol.api import problems
from ouvol.api.operations import OPERATIONS, Operation

_REFERENCE = "#/components/schemas/{model}"
_REFUSALS = {
    400: "The body is not JSON.",
    413: "The body is over the limit.",
    415: "The body is not declared as application/json.",
    422: "A field is invalid, the model cannot be priced, or the work is over a limit.",
}


def _reference(model: type) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def _describe(operation: Operation) -> dict[str, Any]:
    examples = {
        name: {"summary": example.summary, "value": example.request}
        for name, example in operation.examples.items()
    }
    problem = {problems.MEDIA_TYPE: {"schema": _reference(problems.Problem)}}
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
                "content": {"application/json": {"schema": _reference(operation.response)}},
            },
            **{
                str(code): {"description": why, "content": problem}
                for code, why in _REFUSALS.items()
            },
        },
    }


def build_schema(app: FastAPI) -> dict[str, Any]:
    schema = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    operations = OPERATIONS.values()
    models: list[Any] = [
        *(o.request for o in operations),
        *(o.response for o in operations),
        problems.Problem,
    ]
    _, definitions = models_json_schema(
        [(m, "validation") for m in models], ref_template=_REFERENCE
    )
    schema["paths"] = {**{o.path: {"post": _describe(o)} for o in operations}, **schema["paths"]}
    components = schema["components"]["schemas"] | definitions["$defs"]
    schema["components"]["schemas"] = dict(sorted(components.items()))
    return schema
