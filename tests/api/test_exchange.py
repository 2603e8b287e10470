"""Streams, keys, metrics and settings, in process."""

import json
import os
import pty
import subprocess
import sys
import termios
import tracemalloc

import pytest
from fastapi.testclient import TestClient

from ouvol import OuvolError
from ouvol.api.app import create_app
from ouvol.operations.catalogue import OPERATIONS
from ouvol.runtime.settings import Settings, read_settings, unknown_variables
from tests.support import EULER, QMC, STREAM, constant, refusal, request


def lines(response):
    assert response.headers["content-type"] == "application/x-ndjson"
    return [json.loads(line) for line in response.text.splitlines()]


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_a_stream_ends_with_the_plain_answer(client, operation):
    body = next(iter(operation.examples.values())).request
    *progress, last = lines(client.post(operation.path, json=body, headers=STREAM))
    assert last == {"result": client.post(operation.path, json=body).json()}
    assert progress[-1]["progress"]["done"] == progress[-1]["progress"]["total"] > 0


LONG = request(method={**EULER, "paths": 1_500_000})


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/price", LONG),
        ("/v1/price", request(method={**QMC, "tolerance": 1e-6}, k=1)),
        ("/v1/price/batch", {"requests": [LONG]}),
    ],
    ids=["euler", "qmc", "batch"],
)
def test_progress_only_rises_and_stays_within_its_total(client, path, body):
    steps = [line["progress"] for line in lines(client.post(path, json=body, headers=STREAM))[:-1]]
    done = [step["done"] for step in steps]
    assert done == sorted(done)
    assert len(set(done)) >= 2
    assert all(step["done"] <= step["total"] for step in steps)


def test_a_stream_refused_before_it_opens_has_an_ordinary_status(client):
    assert refusal(client.post("/v1/price", json=request(k=-1), headers=STREAM))[0] == "model.k"


def test_a_streams_own_deadline_ends_it_with_an_error_line():
    with TestClient(create_app(Settings(max_seconds=0.01, max_stream_seconds=0.4))) as client:
        endless = request(method={**EULER, "paths": 19_000_000})
        *progress, last = lines(client.post("/v1/price", json=endless, headers=STREAM))
    assert progress
    assert (last["error"]["status"], last["error"]["code"]) == (504, "deadline_exceeded")
    assert "0.4 s" in last["error"]["detail"]


@pytest.mark.parametrize(
    ("accept", "streams"),
    [
        ("*/*", False),
        ("application/json, application/x-ndjson", False),
        ("application/json;q=0.5, application/x-ndjson", True),
        ("application/x-ndjson; q=0", False),
    ],
)
def test_the_accept_header_is_weighed(client, accept, streams):
    response = client.post("/v1/price", json=request(), headers={"Accept": accept})
    assert ("ndjson" in response.headers["content-type"]) == streams


def test_keys_guard_everything_but_probes_and_pages():
    client = TestClient(create_app(Settings(api_keys="first, second")))
    for offered in (None, "Bearer", "Bearer firs", "Basic first", "first", b"Bearer \xff"):
        headers = {"Authorization": offered} if offered else {}
        response = client.post("/v1/price", json=request(), headers=headers)
        assert "Authorization: Bearer" in refusal(response, 401)[1]
        assert response.headers["WWW-Authenticate"] == "Bearer"
    for offered in ("Bearer first", "bearer second"):
        assert client.post(
            "/v1/price", json=request(), headers={"Authorization": offered}
        ).is_success
    assert {client.get(path).status_code for path in ("/v1/info", "/metrics")} == {401}
    open_paths = ("/healthz", "/readyz", "/docs", "/openapi.json")
    assert {client.get(path).status_code for path in open_paths} == {200}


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
    ("name", "value"),
    [
        ("THREADS", "0"),
        ("MAX_SECONDS", "soon"),
        ("API_KEYS", ","),
        ("SCHEDULER", "host"),
        ("LOG_LEVEL", "x"),
    ],
)
def test_a_bad_setting_is_refused_by_name(monkeypatch, name, value):
    monkeypatch.setenv(f"OUVOL_{name}", value)
    with pytest.raises(OuvolError, match=f"^OUVOL_{name}: "):
        read_settings()


def test_a_misspelt_setting_is_pointed_out(monkeypatch):
    monkeypatch.setenv("OUVOL_API_KEY", "secret")
    assert "OUVOL_API_KEY is not a setting; did you mean 'api_keys'?" in unknown_variables()


FULL = 8 * 2**20 - 100


@pytest.mark.parametrize(
    "body",
    [
        b"[" * FULL,
        b'{"a":' * (FULL // 5),
        b'{"options":[' + b"{}," * (FULL // 3) + b"{}]}",
        b'{"options":[' + b"0," * (FULL // 2) + b"0]}",
        b'{"market":{"spot":' + b"9" * FULL + b"}}",
        b'{"model":{"sigma":{"kind":"expression","variance":"' + b"9^" * (FULL // 2) + b'9"}}}',
        b'{"model":{"sigma":{"kind":"' + b"x" * FULL + b'"}}}',
        b'{"' + b"x" * FULL + b'":1}',
        b"{" + b",".join(b'"%d":0' % key for key in range(700_000)) + b"}",
        b'{"convergence":{"dt":[' + b"0," * (FULL // 2) + b"0]}}",
    ],
    ids=range(10),
)
def test_a_monstrous_body_is_refused_briefly_and_in_bounded_memory(client, body):
    tracemalloc.start()
    response = client.post("/v1/price", content=body, headers={"Content-Type": "application/json"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert response.status_code in (400, 422)
    assert len(response.content) < 10_000
    assert peak < 150e6


def test_dask_is_not_imported_unless_a_scheduler_is_set():
    code = "import sys, ouvol.cli, ouvol.api.app as a; a.create_app(); print('dask' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_command_draws_a_bar_on_a_terminal_only():
    command, body = [sys.executable, "-m", "ouvol", "price", "-"], json.dumps(LONG).encode()
    assert subprocess.run(command, input=body, capture_output=True, check=True).stderr == b""
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 40))
    answer = subprocess.run(
        command, input=body, stdout=subprocess.PIPE, stderr=terminal, check=True
    )
    os.close(terminal)
    assert b"%|" in os.read(reader, 4096)
    os.close(reader)
    assert json.loads(answer.stdout)["results"][0]["price"] == pytest.approx(0.2136, abs=1e-4)
