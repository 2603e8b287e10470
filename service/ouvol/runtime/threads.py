"""Runs tasks on threads of this process."""

import functools
import itertools
import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from ouvol.runtime.job import Job, T, Task


def _run(task: Task[T], job: Job) -> T:
    job.check()
    return task.run(job)


def _run_here(task: Task[T], job: Job) -> Future[T]:
    future: Future[T] = Future()
    try:
        future.set_result(_run(task, job))
    except Exception as error:  # noqa: BLE001 - raised in its turn, so any thread count agrees
        future.set_exception(error)
    return future


class Threads:
    """The calling thread and a shared pool.

    The caller takes back whatever the pool has not begun. So a request never waits for another's
    tasks, and tasks may map tasks of their own without deadlock.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = ThreadPoolExecutor(max(count - 1, 1), thread_name_prefix="ouvol-block")

    def map(self, tasks: Iterable[Task[T]], job: Job) -> Iterator[T]:
        rest = iter(tasks)
        first = list(itertools.islice(rest, 2))
        waiting = itertools.chain(first, rest)
        if self._count == 1 or len(first) < 2:
            yield from (_run(task, job) for task in waiting)
            return
        # A short window, so that memory does not grow with the number of tasks.
        window: deque[tuple[Task[T], Future[T]]] = deque()
        try:
            while True:
                for task in itertools.islice(waiting, 4 * self._count - len(window)):
                    window.append((task, self._pool.submit(_run, task, job)))
                if not window:
                    return
                if window[0][1].done() or not self._take_one_back(window, job):
                    yield window.popleft()[1].result()
        finally:
            for _, future in window:
                future.cancel()

    @staticmethod
    def _take_one_back(window: deque[tuple[Task[T], Future[T]]], job: Job) -> bool:
        for place, (task, future) in enumerate(window):
            if future.cancel():
                window[place] = task, _run_here(task, job)
                return True
        return False


@functools.cache
def _threads_of_process(count: int, _process: int) -> Threads:
    return Threads(count)


def shared_threads(count: int) -> Threads:
    # A forked child inherits the pool but none of its threads.
    return _threads_of_process(count, os.getpid())
