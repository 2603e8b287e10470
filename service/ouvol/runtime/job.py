"""Tasks, the runners that compute them, and the job that tracks one request's progress."""

import contextlib
import copy
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from ouvol.numerics.simd import Flag
from ouvol.wire.errors import OuvolError

T_co = TypeVar("T_co", covariant=True)
T = TypeVar("T")


class Task(Protocol[T_co]):
    """Work whose result depends on nothing but its own fields.

    One that maps tasks of its own says so with `is_composite = True`; its parts then count as the
    progress.
    """

    @property
    def cost(self) -> float:
        """In path-steps, or the time that they would take."""

    def run(self, job: "Job") -> T_co: ...


def is_composite(task: Task[T]) -> bool:
    return getattr(task, "is_composite", False)


class Runner(Protocol):
    def map(self, tasks: Iterable[Task[T]], job: "Job") -> Iterator[T]:
        """Results in the order of the tasks, wherever and whenever they were computed."""

    def both(self, first: Callable[[], T], second: Callable[[], T]) -> tuple[T, T]:
        """Two parts of a running task, side by side if this process has a thread to spare."""

    def require_ready(self) -> None:
        """Raise OuvolError if there is nowhere to run tasks just now."""


class OutOfTime(Exception):
    """Raised within `Job.time_limited`, for work that has a best result so far to fall back on."""


@dataclasses.dataclass
class _WorkCount:
    done: float
    total: float


class Job:
    """One request's use of a runner: its progress, and the flag that stops it."""

    def __init__(self, runner: Runner, total: float = 0.0, allowance: float = math.inf) -> None:
        self._runner, self._allowance, self._work = runner, allowance, _WorkCount(0.0, total)
        # An array, so that compiled kernels can watch it too.
        self.stop: Flag = np.zeros(1, np.uint8)
        self.deadline = math.inf
        """On `time.monotonic`'s clock. Work that can give its best so far should do so by then."""
        self._whole: Job | None = None
        self._parts: list[Job] = []

    @property
    def done(self) -> float:
        return self._work.done

    @done.setter
    def done(self, work: float) -> None:
        self._work.done = work

    @property
    def total(self) -> float:
        return self._work.total

    def cancel(self) -> None:
        self.stop[0] = 1
        for part in tuple(self._parts):
            part.cancel()

    def check(self) -> None:
        if self.stop[0] and self._whole:
            self._whole.check()
            raise OutOfTime
        if self.stop[0]:
            raise OuvolError("cancelled", "The request was stopped before it finished.")

    @contextlib.contextmanager
    def time_limited(self, share: float) -> Iterator["Job"]:
        """A part of this job, which is stopped after a share of the time that is left."""
        if self.deadline == math.inf:
            yield self
            return
        seconds, part = share * (self.deadline - time.monotonic()), copy.copy(self)
        part.stop, part.deadline = np.zeros(1, np.uint8), time.monotonic() + seconds
        part._whole, part._parts = self, []
        self._parts.append(part)
        if self.stop[0] or seconds <= 0:
            part.cancel()
        timer = threading.Timer(max(seconds, 0.0), part.cancel)
        timer.start()
        try:
            yield part
        finally:
            timer.cancel()
            self._parts.remove(part)

    def expect(self, cost: float) -> None:
        """Announce work that refinement adds. A job that outgrows its allowance stops."""
        self._work.total += cost
        if self.total > self._allowance:
            (self._whole or self).cancel()
        self.check()

    def map(self, tasks: Iterable[Task[T]]) -> Iterator[T]:
        return self._runner.map(tasks, self)

    def both(self, first: Callable[[], T], second: Callable[[], T]) -> tuple[T, T]:
        return self._runner.both(first, second)

    def run_here(self, task: Task[T]) -> T:
        self.check()
        result = task.run(self)
        if not is_composite(task):
            self.done += task.cost
        return result
