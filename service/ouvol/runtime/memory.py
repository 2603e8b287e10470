"""Help for the allocator, where many blocks of work each need the same large arrays."""

import functools

import numpy as np


@functools.cache
def keep_freed_memory() -> None:
    """glibc hands freed memory back to the system, so each block would fault its pages in anew. It
    keeps twice the largest array that was ever freed, up to 32 MiB: see M_MMAP_THRESHOLD in
    mallopt(3). This array is never touched, and elsewhere it does nothing."""
    np.empty(31 * 2**20, np.uint8)
