"""Compiles every kernel, or loads it from the cache, before the first request can need it."""

import contextlib
import functools
import json
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from numba.core import event

from ouvol.numerics import cache
from ouvol.operations.catalogue import DETERMINISTIC, DISCRETIZATION, OPERATIONS, SIMULATE
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits

# Their kernels take about half of the time to compile, and share little with the others'.
_SIMULATIONS = ("euler", "qmc", "paths")
_SIMULATING = (SIMULATE.name, DISCRETIZATION.name, DETERMINISTIC.name)


def _is_simulated(request: Mapping[str, Any]) -> bool:
    if "requests" in request:
        return any(map(_is_simulated, request["requests"]))
    return request.get("method", {}).get("kind") in _SIMULATIONS


@functools.cache
def _run_examples(*, simulated: bool) -> None:
    for operation in OPERATIONS.values():
        for example in operation.examples.values():
            if simulated == (operation.name in _SIMULATING or _is_simulated(example.request)):
                plan = operation.plan(json.dumps(example.request).encode(), Limits())
                plan.run(Job(Threads(1)))


class _SecondCompiler(event.Listener):
    """numba compiles on one core. Once it starts, a second process fills in part of the cache."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, _event: Any) -> None:
        if self._process is None and cache.is_working():
            with contextlib.suppress(OSError):
                command = sys.executable, "-P", "-m", __name__
                self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def on_end(self, _event: Any) -> None:
        pass

    def wait(self) -> None:
        """Whatever it fails to leave in the cache is simply compiled here."""
        if self._process is not None and cache.is_working():
            self._process.wait()

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()


def warm_up() -> None:
    """The examples reach every kernel, and a test holds them to that."""
    _run_examples(simulated=False)
    _run_examples(simulated=True)


def warm_up_on_two_cores() -> None:
    with (
        contextlib.closing(_SecondCompiler()) as second,
        event.install_listener("numba:compile", second),
    ):
        _run_examples(simulated=False)
        second.wait()
    warm_up()


if __name__ == "__main__":
    _run_examples(simulated=True)
