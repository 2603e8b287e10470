"""The folder through which worker processes share their metrics."""

import contextlib
import functools
import logging
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from prometheus_client import values

from ouvol.wire.errors import FieldError, refusal

logger = logging.getLogger("ouvol")

_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_KINDS = ("counter", "histogram", "gauge_livesum")
_CHECK_INTERVAL_SECONDS = 1.0


def _make_writable(folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The figures are mapped into memory, where a full disk would kill the process.
    with tempfile.TemporaryFile(dir=folder) as trial:
        trial.write(bytes(2**16))


@contextlib.contextmanager
def shared_folder(workers: int) -> Iterator[None]:
    """Checks the folder that the environment names, or else makes one for several workers."""
    with contextlib.ExitStack() as stack:
        try:
            if folder := os.environ.get(_VARIABLE):
                _make_writable(Path(folder))
            elif workers > 1:
                temporary = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                os.environ[_VARIABLE] = stack.enter_context(temporary)
        except OSError as error:
            fault = FieldError(_VARIABLE, f"must name a folder that can be written ({error})")
            raise refusal("invalid_setting", [fault]) from None
        yield


class OwnFiles:
    """This process's files. If they are deleted, it counts from zero in new ones."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._renewals = 0
        self._next_check = time.monotonic() + _CHECK_INTERVAL_SECONDS

    def name(self) -> str:
        """prometheus_client asks at every use, and opens new files when the answer changes."""
        if time.monotonic() > self._next_check:
            self.renew_if_lost()
        return self._name()

    def renew_if_lost(self) -> None:
        self._next_check = time.monotonic() + _CHECK_INTERVAL_SECONDS
        # If new files cannot be made, the deleted ones still take figures, being open.
        with contextlib.suppress(OSError):
            if not all(self._file(kind).exists() for kind in _KINDS):
                _make_writable(self.folder)
                self._file("gauge_livesum").unlink(missing_ok=True)
                self._renewals += 1
                logger.warning("files in %s were deleted; metrics start again", self.folder)

    def _name(self) -> str:
        return f"{os.getpid()}-{self._renewals}"

    def _file(self, kind: str) -> Path:
        return self.folder / f"{kind}_{self._name()}.db"


@functools.cache
def own_files() -> OwnFiles | None:
    """Decides where this process keeps its figures: in files if it can, or else in memory."""
    values.ValueClass = values.MutexValue
    if not (folder := os.environ.get(_VARIABLE)):
        return None
    try:
        _make_writable(Path(folder))
    except OSError as error:
        logger.warning("metrics are of this process alone, as %s is unusable: %s", _VARIABLE, error)
        return None
    files = OwnFiles(Path(folder))
    values.ValueClass = values.MultiProcessValue(files.name)
    return files
