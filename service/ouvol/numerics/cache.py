"""Machine code on disk, which may be missing but is never stale.

numba notices edits to a kernel's own file only, yet builds in the functions and constants of other
files. So each file's kernels get a folder named after every source that the file imports, directly
or not, and after the libraries that work out those constants.
"""

import ast
import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = " ".join(library.__version__ for library in (llvmlite, numba, np, scipy))
# Parsing whole files would add a quarter of a second to every start.
_IMPORT = re.compile(r"^ *((?:from (?:ouvol|\.)[\w.]* import|import ouvol)(?: \([^)]*\)|.*))", re.M)


@functools.cache
def _imported_by(file: Path) -> set[Path]:
    found: list[Path] = []
    for statement in _IMPORT.findall(file.read_text("utf-8")):
        node: Any = ast.parse(statement).body[0]
        level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
        base = file.parents[level - 1] if level else _PACKAGE.parent
        origin = base.joinpath(*module.split("."))
        found += [origin, *(origin.joinpath(*alias.name.split(".")) for alias in node.names)]
    files = (path for stem in found for path in (stem.with_suffix(".py"), stem / "__init__.py"))
    return set(filter(Path.is_file, files))


@functools.cache
def fingerprint(file: Path) -> str:
    sources, waiting = {file}, [file]
    while waiting:
        new = _imported_by(waiting.pop()) - sources
        sources |= new
        waiting += new
    content = b"".join(source.read_bytes() for source in sorted(sources))
    return hashlib.sha256(_LIBRARIES.encode() + content).hexdigest()[:16]


@functools.cache
def _warn_once() -> None:
    logging.getLogger("ouvol").warning(
        "compiled kernels cannot be kept, so each start compiles them again; "
        "set NUMBA_CACHE_DIR to a writable folder with some free space"
    )


def is_working() -> bool:
    """Whether every kernel so far has had a place on disk."""
    return not _warn_once.cache_info().currsize


class _CheckedFiles:
    """numba would run damaged machine code, or another signature's after a write that failed."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps((key, compiled))
        self._files.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        if (entry := self._files.load(key)) is None:
            return None
        digest, content = entry
        if digest != hashlib.sha256(content).digest():
            return None
        saved_key, compiled = pickle.loads(content)
        return compiled if saved_key == key else None


class _ForgivingCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, and nothing more."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # noqa: BLE001 - unpickling can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # noqa: BLE001 - saving reads the index first
            _warn_once()


def keep_on_disk(dispatcher: Any, file: Path) -> None:
    config: Any = numba.config
    previous = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
    try:
        user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = os.environ.get("NUMBA_CACHE_DIR") or Path(user_cache, "ouvol")
        config.CACHE_DIR = str(Path(root, fingerprint(file)))
        # Its other choices of folder know nothing of the fingerprint.
        config.CACHE_LOCATOR_CLASSES = "UserProvidedCacheLocator"
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    except (OSError, RuntimeError):
        _warn_once()
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = previous
