"""Bodies that are large or compressed."""

import gzip
import json
import threading
import tracemalloc

import pytest
from fastapi.testclient import TestClient

from ouvol.api import exchange
from ouvol.api.admission import SMALL_BODY
from ouvol.api.app import create_app
from ouvol.runtime.settings import Settings
from tests.support import JSON, constant, refusal, request

FULL = 8 * 2**20 - 100
GZIP = {**JSON, "Content-Encoding": "gzip"}
BODY = json.dumps(request(sigma=constant(0.2))).encode()


@pytest.mark.slow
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


@pytest.mark.parametrize("coding", ["gzip", "X-GZIP", "identity, gzip", ""])
@pytest.mark.parametrize("padding", [0, SMALL_BODY])
def test_gzip_gets_the_plain_answer_with_or_without_its_header(client, coding, padding):
    headers = {**JSON, "Content-Encoding": coding} if coding else JSON
    answer = client.post("/v1/price", content=gzip.compress(BODY + b" " * padding), headers=headers)
    assert (
        answer.raise_for_status().content
        == client.post("/v1/price", content=BODY, headers=JSON).content
    )


@pytest.mark.parametrize("coding", ["br", "deflate", "gzip, gzip"])
def test_another_encoding_is_a_415_that_names_the_header(client, coding):
    response = client.post("/v1/price", content=BODY, headers={**JSON, "Content-Encoding": coding})
    assert "Content-Encoding: gzip" in refusal(response, 415)[1]


def test_a_plain_body_that_is_declared_as_gzip_is_a_400(client):
    assert (
        "Content-Encoding" in refusal(client.post("/v1/price", content=BODY, headers=GZIP), 400)[1]
    )


def test_a_bomb_is_refused_in_bounded_memory(client):
    bomb = gzip.compress(b" " * 2**24) * 12
    tracemalloc.start()
    response = client.post("/v1/price", content=bomb, headers=GZIP)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "once inflated, and the limit is 8,388,608" in refusal(response, 413)[1]
    assert peak < 30e6


def test_admission_goes_by_the_inflated_size():
    client = TestClient(create_app(Settings(max_running=1, max_queue=0)))
    client.app.state.service.large.enter()
    assert client.post("/v1/price", content=gzip.compress(BODY), headers=GZIP).status_code == 200
    large = gzip.compress(BODY + b" " * SMALL_BODY)
    assert client.post("/v1/price", content=large, headers=GZIP).json()["code"] == "overloaded"


@pytest.mark.parametrize(("padding", "lane"), [(5000, "small"), (SMALL_BODY, "large")])
@pytest.mark.parametrize("step", ["inflate", "decode", "validate"])
def test_a_long_body_is_read_off_the_event_loop(client, monkeypatch, step, padding, lane):
    threads, original = [], getattr(exchange, step)

    def watched(*arguments):
        threads.append(threading.current_thread().name)
        return original(*arguments)

    monkeypatch.setattr(exchange, step, watched)
    body = gzip.compress(BODY + b" " * padding)
    assert client.post("/v1/price", content=body, headers=GZIP).status_code == 200
    assert threads[-1].startswith(f"ouvol-{lane}")
