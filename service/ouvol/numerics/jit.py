"""How kernels are compiled.

Kernels are serial and release the GIL, so that our own threads run them side by side. They
allocate nothing: the caller passes in every array.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from ouvol.numerics.cache import keep_on_disk

# Without numba's runtime, array views cost no atomic reference counts inside hot loops.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def _ignore_constants(dispatcher: Any) -> None:
    """numba would compile the kernel again for each constant integer that another passes to it."""
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and keep the machine code on disk where that is possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    _ignore_constants(dispatcher)
    keep_on_disk(dispatcher, Path(inspect.getfile(function)))
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel: callable from compiled code only, and merged into its caller."""
    options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(no_cfunc_wrapper=True, **options)(function)
