"""What every request gets: an id, a log line, metrics, and HEAD for GET."""

import pytest
from fastapi.testclient import TestClient

from ouvol.api.app import create_app
from ouvol.runtime.settings import Settings
from tests.support import constant, request


def test_metric_labels_do_not_grow_with_what_callers_send():
    client = TestClient(create_app())
    for number in range(20):
        client.request(f"VERB{number}", f"/v1/{number}")
    client.post("/v1/price", json=request(sigma=constant(0.2)))
    text = client.get("/metrics").text
    assert sorted(
        line for line in text.splitlines() if line.startswith("ouvol_requests_total")
    ) == [
        'ouvol_requests_total{route="/v1/price",status="200"} 1.0',
        'ouvol_requests_total{route="other",status="404"} 20.0',
    ]


def test_a_request_id_is_echoed_only_if_it_is_plain(client):
    def answered(identity):
        return client.get("/healthz", headers={"X-Request-ID": identity}).headers["X-Request-ID"]

    assert answered("job-7.a") == "job-7.a"
    assert answered("<b>") != answered("<b>") != "<b>"


@pytest.mark.parametrize(
    "path", ["/", "/docs", "/openapi.json", "/healthz", "/readyz", "/v1/info", "/explorer/main.js"]
)
def test_head_answers_as_get_does(client, path):
    get, head = (client.request(m, path, headers={"X-Request-ID": "a"}) for m in ("GET", "HEAD"))
    assert (head.status_code, head.headers, head.content) == (200, get.headers, b"")


def test_a_405_says_what_is_allowed(client):
    assert client.head("/metrics").status_code == 200
    assert client.head("/v1/price").headers["Allow"] == "POST"
    assert client.post("/healthz").headers["Allow"] == "GET, HEAD"


@pytest.mark.parametrize(
    ("method", "path", "headers", "status", "code"),
    [
        ("GET", "/", {}, 200, None),
        ("GET", "/nowhere", {}, 404, "not_found"),
        ("HEAD", "/explorer/nothing.js", {}, 404, "not_found"),
        ("PUT", "/healthz", {}, 405, "method_not_allowed"),
        ("PUT", "/explorer/main.js", {}, 405, "method_not_allowed"),
        ("GET", "/v1/info", {}, 401, "unauthorized"),
        ("POST", "/v1/price", {"Authorization": "Bearer k"}, 415, "unsupported_media_type"),
        ("GET", "/explorer/main.js", {"Range": "bytes=999999-"}, 416, "range_not_satisfiable"),
        ("GET", "/bug", {}, 500, "internal_error"),
    ],
)
def test_the_log_line_of_an_error_has_its_code(logged, method, path, headers, status, code):
    app = create_app(Settings(api_keys="k"))
    app.get("/bug")(lambda: 1 / 0)
    response = TestClient(app).request(method, path, headers=headers)
    [line] = logged()
    assert (line["method"], line["status"], line["code"]) == (method, status, code)
    assert (line["request_id"], status) == (response.headers["X-Request-ID"], response.status_code)
