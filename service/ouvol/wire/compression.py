"""From gzip data to the bytes inside, within a limit."""

import zlib

from ouvol.wire.errors import OuvolError

_GZIP_FORMAT = 16 + zlib.MAX_WBITS
# zlib copies what follows a member, so it is fed little at a time.
_PIECE = 4096


def is_gzip(body: bytes) -> bool:
    """No JSON or other text starts like this."""
    return body.startswith(b"\x1f\x8b")


def require_size(size: int, limit: int, state: str = "") -> None:
    if size > limit:
        detail = (
            f"The body has {size:,} bytes or more{state}, and the limit is {limit:,}; split it."
        )
        raise OuvolError("body_too_large", detail)


def _unreadable(fault: str) -> OuvolError:
    return OuvolError("invalid_gzip", f"The body cannot be read as gzip: {fault}.")


def inflate(body: bytes, limit: int) -> bytes:
    """Every member, joined. It stops one byte beyond the limit."""
    if not is_gzip(body):
        raise _unreadable("it is not compressed that way; check the header Content-Encoding")
    inflated, member = bytearray(), zlib.decompressobj(_GZIP_FORMAT)
    for start in range(0, len(body), _PIECE):
        piece = body[start : start + _PIECE]
        # Some writers pad with zeros after a member.
        while piece := piece.lstrip(b"\0") if member.eof else piece:
            if member.eof:
                member = zlib.decompressobj(_GZIP_FORMAT)
            try:
                inflated += member.decompress(piece, limit + 1 - len(inflated))
            except zlib.error:
                raise _unreadable("it is damaged, or other data follows it") from None
            require_size(len(inflated), limit, " once inflated")
            piece = member.unused_data
    if not member.eof:
        raise _unreadable("it is cut short")
    if is_gzip(bytes(inflated[:2])):
        raise _unreadable("it is compressed twice; once is enough")
    return bytes(inflated)
