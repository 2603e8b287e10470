"""Takes in a file, for the command and for Python."""

import os
from pathlib import Path

from ouvol.wire.compression import inflate, is_gzip
from ouvol.wire.errors import OuvolError
from ouvol.wire.limits import Limits


def load(file: str | os.PathLike[str] | bytes, limits: Limits) -> tuple[bytes, str | None]:
    """Its bytes, inflated if they are gzip, and its name if it has one."""
    if isinstance(file, bytes | bytearray | memoryview):
        body, name = bytes(file), None
    else:
        path = Path(file)
        try:
            body, name = path.read_bytes(), path.name.encode(errors="replace").decode()
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", error)
            raise OuvolError("unreadable_file", f"cannot read {str(path)[:300]}: {why}") from None
    return inflate(body, limits.max_body_bytes) if is_gzip(body) else body, name
