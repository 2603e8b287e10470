"""Against a real uvicorn process."""

import contextlib
import json
import shutil
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.processes import Process, Server, wait_until
from tests.support import EULER, QMC, constant, expression, refusal, request

pytestmark = pytest.mark.slow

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
    "qmc": ("/v1/price", request(method={**QMC, "tolerance": 2.5e-7}, k=0.5)),
    "fourier": (
        "/v1/price",
        request([(1, 1 + i / 99) for i in range(100)], sigma=SPIKE, k=1e-4, y0=1),
    ),
    "batch": ("/v1/price/batch", {"requests": [request(method={**EULER, "paths": 19_000})] * 1000}),
    "calibration": (
        "/v1/calibrate",
        {"market": {"spot": 1}, "sigma": {"kind": "stein_stein"}, "quotes": QUOTES},
    ),
    "simulation": (
        "/v1/simulate",
        {"market": {"spot": 1}, "model": request(alpha=150)["model"], "times": [1], "paths": 10**6},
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


@pytest.mark.parametrize("offer", ["h2c", "websocket", "TLS/1.2, other"])
@pytest.mark.parametrize("connection", ["Upgrade, HTTP2-Settings", "close, upgrade"])
def test_an_offer_to_upgrade_is_ignored(server, offer, connection):
    content, expected = json.dumps(request()).encode(), server.price(request()).content
    headers = {"Content-Type": "application/json", "Connection": connection, "Upgrade": offer}
    for body in (content, content + b" " * 10**6, iter([content[:9], content[9:]])):
        assert server.client.post("/v1/price", content=body, headers=headers).content == expected
    assert server.client.get("/healthz", headers=headers).status_code == 200


@pytest.mark.parametrize("piece", [7, 10**6])
def test_pipelined_offers_to_upgrade_are_read_however_they_are_cut(server, piece):
    body, expected = json.dumps(request()), server.price(request()).content
    head = "POST /v1/price HTTP/1.1\r\nHost: here\r\nContent-Type: application/json\r\n"
    head += f"Content-Length: {len(body)}\r\nUpgrade: h2c\r\nConnection: Upgrade"
    sent = "".join(f"{head}{last}\r\n\r\n{body}" for last in ("", "", ", close")).encode()
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(sent), piece):
            connection.sendall(sent[start : start + piece])
            time.sleep(0.001)
        with connection.makefile("rb") as answers:
            assert answers.read().count(expected) == 3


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


@contextlib.contextmanager
def two_workers(**options):
    with Server("--workers", 2, **options) as server:
        wait_until(lambda: server.log().count("startup complete") == 2)
        # A new connection each time, so that both workers get some.
        server.client.headers["Connection"] = "close"
        yield server


def count_after_pricing(server, times):
    with ThreadPoolExecutor(8) as pool:
        for answer in pool.map(server.price, [request(sigma=constant(0.2))] * times):
            answer.raise_for_status()
    time.sleep(0.2)
    series = 'ouvol_requests_total{route="/v1/price",status="200"}'
    return {server.metric(series) for _ in range(10)}


def test_workers_sum_their_metrics_and_refuse_connections_during_the_drain():
    with two_workers(drain_seconds=100) as server:
        assert count_after_pricing(server, 200) == {200}
        with unanswered(server, *SLOW["euler_many_steps"]):
            server.wait_for_requests(1)
            server.popen.send_signal(signal.SIGTERM)
            wait_until(lambda: server.log().count("Shutting down") == 2)
            time.sleep(0.2)
            with pytest.raises(ConnectionRefusedError):
                socket.create_connection(("127.0.0.1", server.port))
            assert server.popen.poll() is None
        assert server.popen.wait(60) == 0


def test_metrics_outlive_their_folder(tmp_path):
    folder = tmp_path / "not" / "yet"
    with two_workers(variables={"PROMETHEUS_MULTIPROC_DIR": str(folder)}) as server:
        with unanswered(server, "/v1/price", ENDLESS):
            server.wait_for_requests(1)
            shutil.rmtree(folder)
            assert server.status("/metrics") == 200
        time.sleep(1.1)  # each worker looks for its files once a second
        assert count_after_pricing(server, 50) == {50}
        assert server.metric("ouvol_requests_in_lane") == 0
        (folder / "counter_1.db").write_bytes(b"damaged")
        assert server.status("/metrics") == 200
        shutil.rmtree(folder)
        folder.touch()  # so that it cannot be made again
        assert server.status("/metrics") == server.price(request()).status_code == 200
        assert "Traceback" not in server.log()


def test_a_metrics_folder_that_cannot_be_written_stops_the_start(tmp_path):
    (tmp_path / "file").touch()
    variables = {"PROMETHEUS_MULTIPROC_DIR": str(tmp_path / "file" / "folder")}
    with Process("ouvol", "serve", "--port", 0, variables=variables) as process:
        assert process.popen.wait(60) == 1
        assert process.log().startswith("ouvol: PROMETHEUS_MULTIPROC_DIR: must name a folder")
