"""The route class of the POST routes: it puts an Exchange around FastAPI's own handler."""

import inspect
from collections.abc import Callable, Coroutine
from typing import Any, get_args

from fastapi import APIRouter, Body, FastAPI, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from ouvol.api.body import CSV_TYPE, JSON_TYPE, media_type
from ouvol.api.exchange import WARNINGS_HEADER, Exchange
from ouvol.api.keys import KEY_REFUSAL, TAKES_OPTIONAL_KEY
from ouvol.api.problems import documented
from ouvol.api.stream import STREAM_TYPE
from ouvol.operations.catalogue import Operation

_EXCHANGE = "ouvol.exchange"
_LINES = (
    'Lines of JSON: any number of `{"progress": {"done": ..., "total": ...}}`, then one '
    '`{"result": ...}` or `{"error": ...}`.'
)
_STREAM = {STREAM_TYPE: {"schema": {"type": "string", "description": _LINES}}}
_REFUSALS = {
    400: "The body is not JSON, or its gzip is damaged.",
    413: "The body is over the limit, as sent or once inflated.",
    415: "The Content-Type is not one that the route takes, or the Content-Encoding is not gzip.",
    422: "A field is invalid, the model cannot be priced, or the work is over a limit.",
    503: "The queue is full, the service is stopping, or the cluster has no workers.",
    504: "The deadline passed.",
}


class WorkRequest(Request):
    """What a route's function gets for a `Request`. Its body is read, and its JSON is a model that
    FastAPI need not check again."""

    def __init__(self, request: Request, body: bytes, model: BaseModel | None) -> None:
        super().__init__(request.scope, request.receive)
        self._body, self._model = body, model
        self.exchange: Exchange = request.scope[_EXCHANGE]

    async def json(self) -> Any:
        return self._body if self._model is None else self._model


class WorkRoute(APIRoute):
    """A route with one body parameter, under admission and a deadline.

    It takes the media type of its `Body()`, and any that `openapi_extra` adds to the request body.
    JSON arrives as the parameter's model. A parameter that may be bytes gets every body as bytes.
    """

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        options["openapi_extra"] = TAKES_OPTIONAL_KEY | (options.get("openapi_extra") or {})
        super().__init__(path, endpoint, **options)
        self._options = options
        if self.body_field is None:
            raise TypeError(f"{path} needs a body parameter")
        body = self.body_field.field_info
        others = options["openapi_extra"].get("requestBody", {}).get("content", {})
        self._media_types = [getattr(body, "media_type", JSON_TYPE), *others]
        self._other_answer_types = list(self.responses[200]["content"])
        members = get_args(body.annotation) or [body.annotation]
        kinds = filter(inspect.isclass, members)
        self._model = next((kind for kind in kinds if issubclass(kind, BaseModel)), None)
        self._takes_bytes = any(bytes in (member, *get_args(member)) for member in members)
        if self._model is None and not self._takes_bytes:
            raise TypeError(f"{path} needs a model for its JSON body")
        # The models describe themselves, so a route need not repeat them.
        if self._model and not self.description:
            self.description = self._model.__doc__ or ""
        if self.response_model and self.response_description == "Successful Response":
            self.response_description = self.response_model.__doc__ or self.response_description

    def add_to(self, app: FastAPI) -> None:
        """As `include_router` would, but in the app's own router, where it is matched only once."""
        options = self._options | {"dependency_overrides_provider": app}
        app.router.routes.append(type(self)(self.path, self.endpoint, **options))

    async def _read(self, request: Request, exchange: Exchange) -> WorkRequest:
        media_type(exchange.headers, self._media_types)
        body = await exchange.read_body()
        if self._model is None or self._takes_bytes:
            return WorkRequest(request, body, None)
        return WorkRequest(request, body, await exchange.read_json(self._model, body))

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        """The exchange outlasts the handler, because a stream is sent after that returns."""
        scope[_EXCHANGE] = exchange = Exchange(Request(scope, receive), self._other_answer_types)
        try:
            await super().handle(scope, receive, send)
        except ClientDisconnect:
            pass
        finally:
            exchange.close()
            del scope[_EXCHANGE]  # a cycle would keep the answer until garbage is collected

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        call_endpoint = super().get_route_handler()

        async def read_and_call(request: Request, exchange: Exchange) -> Response:
            return await call_endpoint(await self._read(request, exchange))

        async def handler(request: Request) -> Response:
            exchange: Exchange = request.scope[_EXCHANGE]
            return await exchange.in_time(read_and_call(request, exchange))

        return handler


def body_of(operation: Operation) -> Any:
    """A JSON body, with the operation's examples."""
    return Body(
        openapi_examples={
            name: {"summary": example.summary, "value": example.request}
            for name, example in operation.examples.items()
        }
    )


def also_as_csv(table: str) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that calls `answer_tabular`. `table` says what a row is."""
    content = _STREAM | {CSV_TYPE: {"schema": {"type": "string", "description": table}}}
    warnings = {
        "description": "With CSV, the codes of any warnings. The JSON answer has their messages.",
        "schema": {"type": "string"},
    }
    return {200: {"content": content, "headers": {WARNINGS_HEADER: warnings}}}


def work_router(tag: str) -> APIRouter:
    """Each function's name is its operation id."""
    return APIRouter(
        tags=[tag],
        route_class=WorkRoute,
        responses={200: {"content": _STREAM}, **documented(_REFUSALS), **KEY_REFUSAL},
        generate_unique_id_function=lambda route: route.name,
    )
