"""uvicorn's quick HTTP/1.1 protocol, made to ignore `Upgrade` as RFC 9110 allows.

Java's HttpClient and `curl --http2` offer an upgrade with an ordinary request, and httptools then
skips its body. uvicorn's other parser, h11, reads it but slows every request. So such a request's
head is parsed a second time, without the offer.
"""

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class UpgradeIgnoringProtocol(HttpToolsProtocol):
    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserError:
                self.logger.warning(complaint := "Invalid HTTP request received.")
                self.send_400_response(complaint)
                return
            except httptools.HttpParserUpgrade as stop:
                if not self._offers_upgrade():  # CONNECT, which the app refuses
                    return
                data = self._head_without_offer() + data[stop.args[0] :]
                # After `Connection: close`, the old parser would read no more.
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn

    def on_headers_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_message_complete()

    def _offers_upgrade(self) -> bool:
        return self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers)

    def _head_without_offer(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join(lines) + b"\r\n\r\n"
