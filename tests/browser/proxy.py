"""A reverse proxy on loopback, which serves one test server under a path prefix."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

# Like nginx, it sends the server's own address as the host.
_NOT_FORWARDED = ("host", "connection", "content-length", "transfer-encoding")


def _forwarded(headers):
    return {name: value for name, value in headers.items() if name.lower() not in _NOT_FORWARDED}


class Proxy(contextlib.AbstractContextManager):
    def __init__(self, server, prefix, strips):
        class Handler(BaseHTTPRequestHandler):
            def forward(self):
                if not f"{self.path}/".startswith(f"{prefix}/"):
                    self.send_error(404)
                    return
                answer = server.client.request(
                    self.command,
                    server.url + (self.path.removeprefix(prefix) if strips else self.path),
                    headers=_forwarded(self.headers),
                    content=self.rfile.read(int(self.headers.get("Content-Length", 0))),
                )
                self.send_response_only(answer.status_code)
                for header in _forwarded(answer.headers).items():
                    self.send_header(*header)
                with contextlib.suppress(ConnectionError):  # the page drops stale requests
                    self.end_headers()
                    self.wfile.write(answer.content)

            do_GET = do_POST = forward

        self._listener = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._listener.server_port}{prefix}"
        threading.Thread(target=self._listener.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self._listener.shutdown()
        self._listener.server_close()
