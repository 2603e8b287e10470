"""Takes in a request's body, within the limit on its size."""

from starlette.requests import Request

from ouvol.model.errors import OuvolError


async def read_body(request: Request, limit: int) -> bytes:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "application/json":
        raise OuvolError(
            "unsupported_media_type", "Send JSON, with the header Content-Type: application/json."
        )
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and float(declared) > limit:
        raise _too_large(f"{float(declared):,.0f}", limit)
    chunks, size = [], 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit:
            raise _too_large(f"at least {size:,}", limit)
        chunks.append(chunk)
    return b"".join(chunks)


def _too_large(size: str, limit: int) -> OuvolError:
    detail = f"The body has {size} bytes, and the limit is {limit:,}; split the request."
    return OuvolError("body_too_large", detail)
