"""Lets a refusal reach a client that is still uploading: a staged close, RFC 9112 section 9.6.

Closing a socket with unread data resets the connection, and a client that sends its whole body
before it reads then never sees the answer. So the rest of an answered request is read and thrown
away, for a limited time and up to a limited size.
"""

import asyncio
import contextlib
from collections.abc import Callable
from typing import cast

from ouvol.api.protocol import UpgradeIgnoringProtocol

# Time enough for a body at the default limit to arrive at 2.5 Mbit/s.
LINGER_SECONDS = 30.0
# Thirty times that limit, and still only a fraction of a second's work to discard.
LINGER_BYTES = 256 * 2**20


class _InterceptedTransport:
    """What uvicorn uses of a transport, with its `close` passed to the protocol."""

    def __init__(self, transport: asyncio.Transport, close: Callable[[], None]) -> None:
        self._transport = transport
        self._close: Callable[[], None] | None = close

    def write(self, data: bytes) -> None:
        if not self.is_closing():
            self._transport.write(data)

    def is_closing(self) -> bool:
        return self._close is None or self._transport.is_closing()

    def close(self) -> None:
        # Forgetting the protocol also breaks a cycle, which would wait for the garbage collector.
        close, self._close = self._close, None
        if close is not None:
            close()


class LingeringProtocol(UpgradeIgnoringProtocol):
    _expects_body = False
    _linger_timer: asyncio.TimerHandle | None = None
    _discarded_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._socket = transport
        self.transport = cast(asyncio.Transport, _InterceptedTransport(transport, self._close))

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_lingering()
        self.transport.close()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._linger_timer is not None:
            self._discarded_bytes += len(data)
            if self._discarded_bytes > LINGER_BYTES:
                self._socket.abort()
        if not self.transport.is_closing():
            super().data_received(data)

    def on_headers_complete(self) -> None:
        self._expects_body = True
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._stop_lingering()
        super().on_message_complete()

    def on_response_complete(self) -> None:
        # On a connection that is kept alive, uvicorn skips the rest of the body, but with no limit.
        if self._expects_body and self.cycle.response_complete:
            self._linger()
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        self._expects_body = True  # a request that cannot be parsed has no known end
        super().send_400_response(msg)

    def _close(self) -> None:
        if self._expects_body and not self._socket.is_closing():
            with contextlib.suppress(OSError):  # if the client has gone, the next read says so
                self._socket.write_eof()  # the client closes once it has read the answer
            self.flow.resume_reading()
            self._linger()
        else:
            self._socket.close()

    def _linger(self) -> None:
        if self._linger_timer is None:
            self._discarded_bytes = 0
            self._linger_timer = self.loop.call_later(LINGER_SECONDS, self._socket.abort)

    def _stop_lingering(self) -> None:
        self._expects_body = False
        if self._linger_timer is not None:
            self._linger_timer.cancel()
            self._linger_timer = None
