"""Takes in a request's body, within the limit on its size."""

from collections.abc import Callable, Sequence

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request

from ouvol.wire.compression import require_size
from ouvol.wire.errors import OuvolError

JSON_TYPE = "application/json"
CSV_TYPE = "text/csv"
# What browsers and upload tools call a chain's file, whose bytes then tell what it is. Not
# text/plain, which any page may send unasked.
_CSV_ALIASES = {
    "application/csv",
    "application/jsonl",
    "application/octet-stream",
    "application/vnd.ms-excel",
    "application/vnd.ms-excel.sheet.macroenabled.12",
    "application/vnd.oasis.opendocument.spreadsheet",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "application/x-csv",
    "application/x-jsonlines",
    "application/x-ndjson",
    "application/zip",
    "text/comma-separated-values",
    "text/tab-separated-values",
    "text/x-comma-separated-values",
    "text/x-csv",
}


def media_type(headers: Headers, accepted: Sequence[str]) -> str:
    declared = headers.get("content-type", "").partition(";")[0].strip().lower()
    if declared in _CSV_ALIASES:
        declared = CSV_TYPE
    if declared not in accepted:
        ways = (
            f"{kind.partition('/')[2].upper()}, with the header Content-Type: {kind}"
            for kind in accepted
            if kind not in _CSV_ALIASES
        )
        raise OuvolError("unsupported_media_type", f"Send {', or '.join(ways)}.")
    return declared


def declares_gzip(headers: Headers) -> bool:
    listed = ",".join(headers.getlist("content-encoding")).lower().replace(",", " ").split()
    codings = [coding for coding in listed if coding != "identity"]
    if codings not in ([], ["gzip"], ["x-gzip"]):
        detail = "Send the body with the header Content-Encoding: gzip, or plain and without it."
        raise OuvolError("unsupported_media_type", detail)
    return bool(codings)


async def read_body(request: Request, limit: int, make_room: Callable[[int], None]) -> bytes:
    """`make_room` hears of the size as soon as it is known, and may refuse."""
    declared = request.headers.get("content-length", "")
    size = int(declared[:30]) if declared.isdecimal() else 0
    chunks: list[bytes] = []
    received, has_more = 0, True
    while True:
        require_size(size, limit)
        make_room(size)
        if not has_more:
            return b"".join(chunks)
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        received += len(chunks[-1])
        size, has_more = max(size, received), message.get("more_body", False)
