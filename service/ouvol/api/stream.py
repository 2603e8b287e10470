"""Answers that come in lines: who wants one, and how it is sent."""

import re
from collections.abc import Awaitable, Callable

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

STREAM_TYPE = "application/x-ndjson"
# Sends the line {"key":value}.
WriteLine = Callable[[bytes, bytes], Awaitable[None]]

_WEIGHT = re.compile(r"0(\.[0-9]*)?|\.[0-9]+|1(\.0*)?")
_JSON_RANGES = ("application/json", "application/*", "*/*")  # the most specific counts


def wants_stream(accept: str) -> bool:
    """Whether the stream is named, and preferred to JSON: by weight, and then by order."""
    accept = accept.lower()
    if STREAM_TYPE not in accept:
        return False
    weights: dict[str, float] = {}
    for entry in accept.split(","):
        media_range, *parameters = "".join(entry.split()).split(";")
        weight = next((each[2:] for each in parameters if each.startswith("q=")), "1")
        if _WEIGHT.fullmatch(weight):
            weights.setdefault(media_range, float(weight))
    stream = weights.get(STREAM_TYPE, 0)
    plain = next((weights[each] for each in _JSON_RANGES if each in weights), 0)
    if stream == plain > 0:
        named = (each for each in weights if each in (STREAM_TYPE, "application/json"))
        return next(named) == STREAM_TYPE
    return stream > plain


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
