"""Answers that come in lines of JSON."""

from collections.abc import Awaitable, Callable

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

STREAM_TYPE = "application/x-ndjson"
# Sends the line {"key":value}.
WriteLine = Callable[[bytes, bytes], Awaitable[None]]
# In bytes. A long line is sent in pieces, since to copy it whole would hold up the event loop.
_PIECE = 2**18


class LinesResponse(Response):
    """`write_lines` runs here, so its deadline holds even while a slow reader blocks it."""

    media_type = STREAM_TYPE

    def __init__(self, write_lines: Callable[[WriteLine], Awaitable[None]]) -> None:
        super().__init__(headers={"cache-control": "no-store", "x-accel-buffering": "no"})
        del self.headers["content-length"]
        self._write_lines = write_lines

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def write(key: bytes, value: bytes) -> None:
            for first in range(0, len(value), _PIECE):
                opening = b"" if first else b'{"%s":' % key
                closing = b"" if first + _PIECE < len(value) else b"}\n"
                piece = opening + value[first : first + _PIECE] + closing
                await send({"type": "http.response.body", "body": piece, "more_body": True})

        start = {"status": self.status_code, "headers": self.raw_headers}
        await send({"type": "http.response.start", **start})
        await self._write_lines(write)
        await send({"type": "http.response.body"})
        if self.background is not None:
            await self.background()
