"""Calls from pages of other origins."""

import pytest
from fastapi.testclient import TestClient

from ouvol.api.app import create_app
from ouvol.runtime.settings import Settings
from tests.support import STREAM, request

ORIGIN = "https://app.test"
ALLOWED = "Access-Control-Allow-Origin"


def preflight(client, origin):
    asked = {"Method": "POST", "Headers": "authorization,content-encoding,content-type"}
    headers = {f"Access-Control-Request-{name}": value for name, value in asked.items()}
    return client.options("/v1/price", headers={"Origin": origin, **headers})


@pytest.mark.parametrize("origins", [f"https://other.test,{ORIGIN}", "*"])
def test_a_preflight_needs_no_key(origins):
    response = preflight(
        TestClient(create_app(Settings(cors_origins=origins, api_keys="k"))), ORIGIN
    )
    assert (response.status_code, response.headers[ALLOWED]) == (200, origins.split(",")[-1])
    assert "authorization" in response.headers["Access-Control-Allow-Headers"]


def test_other_origins_are_not_allowed_and_by_default_none_is(client, logged):
    assert (
        ALLOWED
        not in preflight(
            TestClient(create_app(Settings(cors_origins=ORIGIN))), "https://app.test.other.test"
        ).headers
    )
    assert logged()[0]["code"] == "bad_request"
    assert ALLOWED not in preflight(client, ORIGIN).headers


def test_answers_streams_and_errors_all_carry_the_headers():
    app = create_app(Settings(cors_origins=ORIGIN, api_keys="k"))
    app.get("/bug")(lambda: 1 / 0)
    client, key = TestClient(app, headers={"Origin": ORIGIN}), {"Authorization": "Bearer k"}
    responses = [
        client.post("/v1/price", json=request(), headers=key),
        client.post("/v1/price", json=request(), headers=key | STREAM),
        client.post("/v1/price", json=request()),
        client.post("/v1/price", json={}, headers=key),
        client.get("/nowhere"),
        client.get("/bug"),
    ]
    assert [response.status_code for response in responses] == [200, 200, 401, 422, 404, 500]
    for response in responses:
        assert response.headers[ALLOWED] == ORIGIN
        exposed = response.headers["Access-Control-Expose-Headers"].split(", ")
        assert {"Retry-After", "Server-Timing", "X-Request-ID"} <= set(exposed)
