"""Against a real uvicorn process."""

import contextlib
import json
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.processes import Server, wait_until
from tests.support import EULER, QMC, constant, expression, refusal, request

ENDLESS = request(method={**EULER, "paths": 19_000_000})
SPIKE = expression("0.1 + 5*exp(-((y - 0.5)/0.003)^2)")
STUDY = {key: ENDLESS[key] for key in ("market", "model")}
QUOTES = [
    {"strike": strike, "maturity": life / 50, "implied_volatility": 0.6 - 0.3 * strike}
    for life in range(1, 101)
    for strike in (0.9, 1, 1.1)
]
SLOW = {
    "euler_many_paths": ("/v1/price", ENDLESS),
    "euler_many_steps": ("/v1/price", request(method={**EULER, "paths": 64, "dt": 4e-9})),
    "euler_many_strikes": (
        "/v1/price",
        request([(1, 1)] * 4000, method={**EULER, "paths": 10**6, "dt": 1}),
    ),
    "euler_series": (
        "/v1/price",
        request(method={**EULER, "paths": 64, "dt": 1}, convergence={"dt": [4e-9]}),
    ),
    "qmc": ("/v1/price", request(method={**QMC, "tolerance": 3e-8}, k=1)),
    "fourier": (
        "/v1/price",
        request([(1, 1 + i / 99) for i in range(12)], sigma=SPIKE, k=1e-4, y0=1),
    ),
    "batch": ("/v1/price/batch", {"requests": [request(method={**EULER, "paths": 19_000})] * 1000}),
    "calibration": (
        "/v1/calibrate",
        {"market": {"spot": 1}, "sigma": {"kind": "stein_stein"}, "quotes": QUOTES},
    ),
    "study": (
        "/v1/studies/discretization-error",
        {**STUDY, "option": ENDLESS["options"][0], "dt": [0.01], "reference_dt": 1e-7},
    ),
}
IDLE, BUSY = 0.15, 0.3


@pytest.fixture(scope="module")
def server():
    with Server(max_running=1, max_queue=1) as server:
        yield server


@contextlib.contextmanager
def unanswered(server, path, body):
    """A request whose client leaves when the block ends."""
    content = json.dumps(body).encode()
    head = f"POST {path} HTTP/1.1\r\nHost: here\r\nContent-Type: application/json\r\n"
    with socket.create_connection(("127.0.0.1", server.port)) as connection:
        connection.sendall(f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content)
        yield


@pytest.mark.parametrize("name", SLOW)
def test_the_cpu_is_idle_within_a_second_of_a_disconnect(server, name):
    with unanswered(server, *SLOW[name]):
        server.wait_for_requests(1)
        wait_until(lambda: server.cpu_share() > BUSY)
    time.sleep(0.7)
    assert server.cpu_share() < IDLE
    assert server.metric("ouvol_requests_in_lane") == 0


def test_the_cpu_is_idle_within_a_second_of_the_deadline():
    with Server(max_seconds=0.7) as server:
        for name in ("euler_many_steps", "qmc", "fourier"):
            path, body = SLOW[name]
            assert "0.7 s" in refusal(server.client.post(path, json=body), 504)[1]
            time.sleep(0.7)
            assert server.cpu_share() < IDLE


def test_a_full_queue_refuses_large_requests_and_still_serves_small_ones(server):
    with unanswered(server, "/v1/price", ENDLESS), unanswered(server, "/v1/price", ENDLESS):
        server.wait_for_requests(2)
        for body in (ENDLESS, SLOW["qmc"][1], request([(1, 1)] * 9000)):
            response = server.price(body)
            assert "queue is full" in refusal(response, 503)[1]
            assert response.headers["Retry-After"] == "1"
        for method in (None, EULER, QMC):
            assert server.price(request(method=method)).status_code == 200
        assert server.status("/healthz") == server.status("/readyz") == 200
    server.wait_for_requests(0)
    assert server.price(request(method={**EULER, "paths": 100_000})).status_code == 200


def test_a_request_that_waits_too_long_gets_a_503_and_not_a_504():
    with Server(max_running=1, max_seconds=3) as server, unanswered(server, "/v1/price", ENDLESS):
        server.wait_for_requests(1)
        assert "in the queue" in refusal(server.price(ENDLESS), 503)[1]


def test_an_endless_chunked_body_is_cut_off(server):
    chunks = (b" " * 2**16 for _ in range(400))
    headers = {"Content-Type": "application/json"}
    refusal(server.client.post("/v1/price", content=chunks, headers=headers), 413)
    server.wait_for_requests(0)


def test_every_log_line_is_json_and_carries_the_requests_id(server):
    server.client.get("/x%0A%22forged%22", headers={"X-Request-ID": "traced-1"})
    wait_until(lambda: "traced-1" in server.log())
    entries = [json.loads(line) for line in server.log().splitlines()]
    [entry] = [entry for entry in entries if entry["request_id"] == "traced-1"]
    assert (entry["path"], entry["status"]) == ('/x\n"forged"', 404)
    assert all(entry["level"] == "info" for entry in entries)


def test_sigterm_finishes_running_and_queued_requests():
    body = request(method={**EULER, "paths": 700_000})
    with Server(max_running=1, drain_seconds=100) as server, ThreadPoolExecutor(4) as pool:
        answers = [pool.submit(server.price, body) for _ in range(4)]
        server.wait_for_requests(4)
        server.popen.send_signal(signal.SIGTERM)
        assert len({answer.result().raise_for_status().content for answer in answers}) == 1
        assert server.popen.wait(60) == 0


def test_sigterm_answers_503_to_what_cannot_finish_and_exits():
    with Server(drain_seconds=1) as server, ThreadPoolExecutor(1) as pool:
        answer = pool.submit(server.price, SLOW["euler_many_steps"][1])
        server.wait_for_requests(1)
        server.popen.send_signal(signal.SIGTERM)
        assert answer.result().json()["code"] == "shutting_down"
        assert server.popen.wait(5) == 0


def test_metrics_are_summed_over_worker_processes():
    with Server("--workers", 2) as server:
        wait_until(lambda: server.log().count("startup complete") == 2)
        # A new connection each time, so that both workers get some.
        alone = httpx.Client(trust_env=False, limits=httpx.Limits(max_keepalive_connections=0))
        with alone, ThreadPoolExecutor(8) as pool:
            body = request(sigma=constant(0.2))
            list(pool.map(lambda _: alone.post(f"{server.url}/v1/price", json=body), range(200)))
            time.sleep(0.2)
            for _ in range(10):
                text = alone.get(f"{server.url}/metrics").text
                assert 'ouvol_requests_total{route="/v1/price",status="200"} 200.0' in text
        server.popen.send_signal(signal.SIGTERM)
        assert server.popen.wait(60) == 0
