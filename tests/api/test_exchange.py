"""Streamed answers, in process."""

import json

import pytest
from fastapi.testclient import TestClient

from ouvol.api.app import create_app
from ouvol.operations.catalogue import OPERATIONS
from ouvol.runtime.settings import Settings
from tests.support import EULER, PATHS, QMC, STREAM, refusal, request


def lines(response):
    assert response.headers["content-type"] == "application/x-ndjson"
    return [json.loads(line) for line in response.text.splitlines()]


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_a_stream_ends_with_the_plain_answer(client, operation):
    body = next(iter(operation.examples.values())).request
    *progress, last = lines(client.post(PATHS[operation.name], json=body, headers=STREAM))
    assert last == {"result": client.post(PATHS[operation.name], json=body).json()}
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
        ("application/x-ndjson;q=0.1, */*", False),
        ("application/x-ndjson;q=0.1, application/*;q=0.2", False),
        ("application/x-ndjson;charset=utf-8;\tQ=0.1, */*;q=0.2", False),
        ("application/x-ndjson;q=0, */*;q=0", False),
        ("application/x-ndjson;q=inf", False),
        ("application/json;q=0.1, */*", False),
        ("application/x-ndjson;q=0.5, application/json;q=0.1, */*", True),
        ("application/x-ndjson;q=0.5, application/*;q=0.1, */*", True),
        ("application/x-ndjson;q=0.1, text/*", True),
        ("application/x-ndjson, application/json", True),
        ("*/*, Application/X-NDJSON", True),
    ],
)
def test_the_accept_header_is_weighed(client, accept, streams):
    response = client.post("/v1/price", json=request(), headers={"Accept": accept})
    assert ("ndjson" in response.headers["content-type"]) == streams
