"""The seam between what is computed and where it runs."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from ouvol.model.errors import OuvolError
from ouvol.model.numerics.simd import Flag

T_co = TypeVar("T_co", covariant=True)
T = TypeVar("T")


class Task(Protocol[T_co]):
    """Work whose result depends on nothing but its own fields."""

    @property
    def cost(self) -> float:
        """In path-steps, or the time that they would take."""

    def run(self, job: "Job") -> T_co: ...


class Runner(Protocol):
    def map(self, tasks: Iterable[Task[T]], job: "Job") -> Iterator[T]:
        """Results in the order of the tasks, wherever and whenever they were computed."""


class Job:
    """One request's use of a runner: its progress, and the flag that stops it."""

    def __init__(self, runner: Runner, stop: Flag | None = None) -> None:
        self.runner = runner
        # An array, so that compiled kernels can watch it too.
        self.stop: Flag = np.zeros(1, np.uint8) if stop is None else stop
        self.done = 0.0
        self.total = 0.0

    def cancel(self) -> None:
        self.stop[0] = 1

    def check(self) -> None:
        if self.stop[0]:
            raise OuvolError("cancelled", "The request was stopped before it finished.")

    def map(self, tasks: Iterable[Task[T]]) -> Iterator[T]:
        # Tasks get a job of their own, so that work nested in them is not counted twice.
        to_run, to_count = (tasks, tasks) if isinstance(tasks, list) else itertools.tee(tasks)
        results = self.runner.map(to_run, Job(self.runner, self.stop))
        for result, task in zip(results, to_count, strict=True):
            self.check()
            self.advance(task.cost)
            yield result

    def advance(self, cost: float) -> None:
        self.total = max(self.total, self.done + cost)
        self.done += cost
