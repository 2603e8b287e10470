"""Chooses where tasks run."""

import functools
import os

from ouvol.runtime.job import Runner
from ouvol.runtime.settings import Settings
from ouvol.runtime.threads import Threads
from ouvol.wire.errors import FieldError, refusal


def runner_for(settings: Settings, pool: str = "") -> Runner:
    """One runner for each setting. Each name of a `pool` gets threads of its own."""
    # A forked child inherits runners but none of their threads.
    if settings.scheduler is None:
        return _threads(settings.threads, pool, os.getpid())
    return _cluster(settings.scheduler, os.getpid())


@functools.cache
def _threads(count: int, _pool: str, _process: int) -> Runner:
    return Threads(count)


@functools.cache
def _cluster(address: str, _process: int) -> Runner:
    try:
        from ouvol.runtime.cluster import Cluster
    except ModuleNotFoundError:
        fault = FieldError("OUVOL_SCHEDULER", "needs Dask; install ouvol with its `cluster` extra")
        raise refusal("invalid_setting", [fault]) from None
    return Cluster(address)
