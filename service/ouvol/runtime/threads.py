"""Runs tasks on threads of this process."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from ouvol.runtime.job import Job, T, Task

# Below this many path-steps a task is mostly Python, which threads only slow down.
_WORTH_A_THREAD = 4e5


def _run_now(task: Task[T], job: Job) -> Future[T]:
    future: Future[T] = Future()
    try:
        future.set_result(job.run_here(task))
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

    def require_ready(self) -> None:
        """Threads always are."""

    def both(self, first: Callable[[], T], second: Callable[[], T]) -> tuple[T, T]:
        if self._count == 1:
            return first(), second()
        offered = self._pool.submit(second)
        done = first()
        return done, second() if offered.cancel() else offered.result()

    def map(self, tasks: Iterable[Task[T]], job: Job) -> Iterator[T]:
        rest = iter(tasks)
        first = list(itertools.islice(rest, 2))
        waiting = itertools.chain(first, rest)
        if self._count == 1 or len(first) < 2:
            return map(job.run_here, waiting)
        return self._share(waiting, job)

    def _share(self, waiting: Iterator[Task[T]], job: Job) -> Iterator[T]:
        # A short window, so that memory does not grow with the number of tasks.
        window: deque[tuple[Task[T], Future[T]]] = deque()
        try:
            while True:
                for task in itertools.islice(waiting, 4 * self._count - len(window)):
                    is_heavy = task.cost >= _WORTH_A_THREAD
                    window.append(
                        (task, self._pool.submit(job.run_here, task) if is_heavy else Future())
                    )
                if not window:
                    return
                if window[0][1].done() or not self._take_one_back(window, job):
                    yield window.popleft()[1].result()
        finally:
            for _, future in window:
                future.cancel()

    @staticmethod
    def _take_one_back(window: deque[tuple[Task[T], Future[T]]], job: Job) -> bool:
        """The last, so that the pool is free to help with it if it is the longest."""
        for place, (task, future) in reversed(list(enumerate(window))):
            if future.cancel():
                window[place] = task, _run_now(task, job)
                return True
        return False
