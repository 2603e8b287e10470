"""Takes in a request's body, within the limit on its size."""

from collections.abc import Callable

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import Receive

from ouvol.wire.errors import OuvolError


async def read_body(
    headers: Headers, receive: Receive, limit: int, make_room: Callable[[int], None]
) -> bytes:
    """`make_room` hears of the size as soon as it is known, and may refuse."""
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise OuvolError(
            "unsupported_media_type", "Send JSON, with the header Content-Type: application/json."
        )
    declared = headers.get("content-length", "")
    size = int(declared[:30]) if declared.isdecimal() else 0
    chunks: list[bytes] = []
    received, has_more = 0, True
    while True:
        if size > limit:
            detail = f"The body has {size:,} bytes or more, and the limit is {limit:,}; split it."
            raise OuvolError("body_too_large", detail)
        make_room(size)
        if not has_more:
            return b"".join(chunks)
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        received += len(chunks[-1])
        size, has_more = max(size, received), message.get("more_body", False)
