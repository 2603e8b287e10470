"""How kernels are compiled and cached.

Kernels are serial and release the GIL, so that our own threads run them side by side. They
allocate nothing: the caller passes in every array.
"""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Without numba's runtime, array views cost no atomic reference counts inside hot loops.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


@functools.cache
def _cache_folder(source_folder: Path) -> Path | None:
    """A writable folder named after the kernels' sources, or None.

    numba notices edits to a kernel's own file only, and would run stale code after a change to a
    function that it calls. So a kernel may call only those of its own folder, the one above it, and
    this one.
    """
    digest = hashlib.sha256()
    shared = Path(__file__).parent
    folders = {shared, source_folder, source_folder.parent}
    for path in sorted(path for folder in folders for path in folder.glob("*.py")):
        source = path.read_bytes()
        if path.parent == shared or b"@kernel" in source or b"@inline" in source:
            digest.update(source)
    try:
        user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = os.environ.get("NUMBA_CACHE_DIR") or Path(user_cache, "ouvol")
        folder = Path(root, digest.hexdigest()[:16])
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and keep the machine code on disk where that is possible."""
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    if folder is None:
        return numba.njit(**_OPTIONS)(function)
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = previous


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel: callable from compiled code only, and merged into its caller."""
    options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(no_cfunc_wrapper=True, **options)(function)
