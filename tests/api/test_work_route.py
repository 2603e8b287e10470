"""A route that a developer adds gets all that FastAPI offers."""

import gzip
import json
from typing import Annotated

import pytest
from fastapi import Body, Depends, FastAPI, Header, HTTPException, Response
from fastapi.testclient import TestClient
from pydantic import AfterValidator

from ouvol import PriceRequest, PriceResponse
from ouvol.api.admission import SMALL_BODY
from ouvol.api.app import create_app
from ouvol.api.work_route import WorkRequest, work_router
from ouvol.operations.catalogue import PRICE
from tests.support import JSON, STREAM, constant, refusal, request

BODY = request(sigma=constant(0.2))
DESK = {"X-Desk": "rates"}
CSV = {"Content-Type": "text/csv"}
router = work_router("tests")


def desk(x_desk: Annotated[str, Header()]):
    if x_desk != "rates":
        raise HTTPException(403, "Not this desk.")
    yield x_desk


@router.post("/v1/first", response_model=PriceResponse, dependencies=[Depends(desk)])
async def first(request: PriceRequest, http: WorkRequest, count: int = 1):
    shorter = request.model_copy(update={"options": request.options[:count]})
    return await http.exchange.answer(PRICE.planner, shorter)


@router.post("/v1/text")
async def text(body: Annotated[bytes, Body(media_type="text/csv")], http: WorkRequest):
    return await http.exchange.on_thread(body.split)


@router.post("/v1/either", openapi_extra={"requestBody": {"content": {"text/csv": {}}}})
async def either(body: Annotated[PriceRequest | bytes, Body()]):
    return type(body).__name__


@router.post("/v1/guarded", dependencies=[Depends(desk)])
async def guarded(request: PriceRequest, http: WorkRequest) -> Response:
    return await http.exchange.answer(PRICE.planner, request)


@router.post("/v1/counted")
async def counted(request: PriceRequest, http: WorkRequest, count: int) -> Response:
    return Response(str(count))


@router.post("/v1/checked")
async def checked(
    request: Annotated[PriceRequest, AfterValidator(lambda request: request.market), Body()],
    http: WorkRequest,
) -> Response:
    return Response(type(request).__name__)


def add_each(app, router):
    for route in router.routes:
        route.add_to(app)


@pytest.fixture(scope="module", params=[add_each, FastAPI.include_router])
def client(request):
    app = create_app()
    request.param(app, router)
    with TestClient(app) as client:
        yield client


def test_parameters_and_dependencies_take_effect(client):
    body = request([(1, 1), (2, 1), (3, 1)], sigma=constant(0.2))
    plain = client.post("/v1/first?count=2", json=body, headers=DESK)
    stream = client.post("/v1/first?count=2", json=body, headers=DESK | STREAM)
    assert len(plain.json()["results"]) == 2
    assert json.loads(stream.text.splitlines()[-1]) == {"result": plain.json()}


def test_the_least_addition_to_a_plain_route_takes_effect(client):
    assert refusal(client.post("/v1/guarded", json=BODY))[0] == "x-desk"
    assert client.post("/v1/counted?count=3", json=BODY).text == "3"
    assert client.post("/v1/checked", json=BODY).text == "Market"


def test_the_apps_routes_can_be_included_under_a_dependency():
    inner, outer = create_app(), FastAPI()
    outer.state.service = inner.state.service
    outer.include_router(inner.router, dependencies=[Depends(desk)])
    post = TestClient(outer).post
    assert post("/v1/price", json=BODY, headers={"X-Desk": "other"}).status_code == 403
    assert post("/v1/price", json=BODY, headers=DESK).status_code == 200


def test_their_refusals_are_problems_and_free_the_lane(client):
    post = {"url": "/v1/first", "content": json.dumps(BODY) + " " * SMALL_BODY}
    assert refusal(client.post(**post, headers=JSON))[0] == "x-desk"
    assert refusal(client.post(**post, params={"count": "x"}, headers=JSON | DESK))[0] == "count"
    forbidden = client.post(**post, headers={**JSON, "X-Desk": "other"})
    assert (refusal(forbidden, 403)[1], forbidden.json()["code"]) == ("Not this desk.", "forbidden")
    metrics = client.get("/metrics").text
    assert 'ouvol_requests_in_lane{lane="large"} 0.0' in metrics
    assert 'ouvol_requests_total{route="/v1/first",status="403"} 1.0' in metrics


def test_a_dependency_can_be_overridden(client, monkeypatch):
    monkeypatch.setitem(client.app.dependency_overrides, desk, lambda: "any")
    assert client.post("/v1/first", json=BODY).status_code == 200


def test_the_schema_follows_from_the_function(client):
    route = client.get("/openapi.json").json()["paths"]["/v1/first"]["post"]
    assert {parameter["name"] for parameter in route["parameters"]} == {"count", "x-desk"}
    assert route["operationId"] == "first"
    assert list(route["responses"]["422"]["content"]) == ["application/problem+json"]


def test_a_route_takes_the_media_types_that_it_declares(client):
    assert client.post("/v1/text", content=gzip.compress(b"a b"), headers=CSV).json() == ["a", "b"]
    assert "Content-Type: text/csv" in refusal(client.post("/v1/text", json=BODY), 415)[1]
    assert client.post("/v1/either", content=b"a", headers=CSV).json() == "bytes"
    assert client.post("/v1/either", json=BODY).json() == "bytes"
