"""A refusal reaches a client that is still uploading, and the wait for that client is bounded."""

import contextlib
import http.client
import json
import socket
import threading
import time
import urllib.error
import urllib.request

import pytest
import uvicorn

from ouvol.api import lingering
from ouvol.api.app import create_app
from ouvol.runtime.settings import Settings
from tests.processes import Server, wait_until
from tests.support import JSON

# Far more than the sockets' buffers hold.
UPLOAD = b" " * 40 * 2**20
KEY = {"Authorization": "Bearer k"}
CHUNKED = "POST /v2 HTTP/1.1\r\nHost: here\r\nTransfer-Encoding: chunked\r\nConnection: {}\r\n\r\n"


@pytest.fixture(scope="module")
def port():
    """uvicorn on a thread, so that a test can shorten the bounds."""
    app = create_app(Settings(api_keys="k"))
    options = {"http": lingering.LingeringProtocol, "lifespan": "off", "log_config": None}
    server = uvicorn.Server(uvicorn.Config(app, timeout_keep_alive=600, **options))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        wait_until(lambda: server.started)
        yield listener.getsockname()[1]
        server.should_exit = True
        thread.join(60)


def refusal_to_urllib(port, path, headers, body=UPLOAD):
    """urllib sends `Connection: close`, and reads nothing until it has sent the whole body."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError) as refused:
        opener.open(
            urllib.request.Request(f"http://127.0.0.1:{port}{path}", body, headers), None, 60
        )
    with refused.value as answer:
        return answer.status, answer.read()


@pytest.mark.parametrize("is_chunked", [False, True])
@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/v1/price", KEY | JSON, 413),
        ("/v1/chain", KEY | {"Content-Type": "text/csv"}, 413),
        ("/v1/price", JSON, 401),
        ("/v1/price", KEY | {"Content-Type": "text/plain"}, 415),
        ("/v1/price", KEY | JSON | {"Content-Encoding": "br"}, 415),
        ("/v2", JSON, 404),
        ("/healthz", JSON, 405),
    ],
)
def test_an_early_refusal_is_heard(port, path, headers, status, is_chunked):
    heard, text = refusal_to_urllib(port, path, headers, iter([UPLOAD]) if is_chunked else UPLOAD)
    assert heard == json.loads(text)["status"] == status


def test_so_is_the_refusal_of_a_malformed_head(port):
    assert refusal_to_urllib(port, "/v1/price", {"Content-Length": "many"})[0] == 400


@pytest.mark.slow
def test_the_served_command_does_the_same():
    with Server() as server:
        assert refusal_to_urllib(server.port, "/v1/price", JSON)[0] == 413


def test_a_connection_that_is_kept_alive_outlasts_a_refused_upload(port, monkeypatch):
    monkeypatch.setattr(lingering, "LINGER_BYTES", 3 * len(UPLOAD) // 2)
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as client:
        client.connect()
        first = client.sock
        for _ in range(3):
            client.request("POST", "/v1/price", UPLOAD, KEY | JSON)
            assert json.load(client.getresponse())["status"] == 413
        assert client.sock is first


@pytest.mark.parametrize("connection", ["close", "keep-alive"])
@pytest.mark.parametrize(
    ("bound", "value", "size", "pause"),
    [("LINGER_BYTES", 2**20, 2**18, 0), ("LINGER_SECONDS", 0.2, 1, 0.02)],
)
def test_an_endless_upload_is_cut_off(port, monkeypatch, connection, bound, value, size, pause):
    """Either upload ends well within the default bounds, so only the shortened one can cut it."""
    monkeypatch.setattr(lingering, bound, value)

    def upload(client):
        for _ in range(500):
            client.sendall(b"%x\r\n%s\r\n" % (size, b" " * size))
            time.sleep(pause)

    with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
        client.sendall(CHUNKED.format(connection).encode())
        assert client.recv(4096).startswith(b"HTTP/1.1 404")
        with pytest.raises(ConnectionError):
            upload(client)
