"""Answers that come in lines of JSON."""

from collections.abc import Awaitable, Callable

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

STREAM_TYPE = "application/x-ndjson"
# Sends the line {"key":value}.
WriteLine = Callable[[bytes, bytes], Awaitable[None]]


class LinesResponse(Response):
    """`write_lines` runs here, so its deadline holds even while a slow reader blocks it."""

    media_type = STREAM_TYPE

    def __init__(self, write_lines: Callable[[WriteLine], Awaitable[None]]) -> None:
        super().__init__(headers={"cache-control": "no-store", "x-accel-buffering": "no"})
        del self.headers["content-length"]
        self._write_lines = write_lines

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def write(key: bytes, value: bytes) -> None:
            line = b'{"%s":%s}\n' % (key, value)
            await send({"type": "http.response.body", "body": line, "more_body": True})

        start = {"status": self.status_code, "headers": self.raw_headers}
        await send({"type": "http.response.start", **start})
        await self._write_lines(write)
        await send({"type": "http.response.body"})
        if self.background is not None:
            await self.background()
