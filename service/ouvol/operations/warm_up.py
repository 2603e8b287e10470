"""Compiles every kernel, or loads it from the cache, before the first request can need it."""

import functools
import json

from ouvol.operations.catalogue import OPERATIONS
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits


@functools.cache
def warm_up() -> None:
    """The examples reach every kernel, and a test holds them to that."""
    for operation in OPERATIONS.values():
        for example in operation.examples.values():
            plan = operation.plan(json.dumps(example.request).encode(), Limits())
            plan.run(Job(Threads(1)))
