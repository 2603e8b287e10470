"""Runs tasks on Dask distributed. The only module that imports Dask."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import logging
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import distributed

from ouvol.runtime.job import Job, T, Task, is_composite
from ouvol.runtime.roster import Roster, WorkerMonitor
from ouvol.runtime.threads import Threads
from ouvol.wire.errors import OuvolError
from ouvol.wire.values import VERSION

logger = logging.getLogger("ouvol")

# Path-steps to a Dask task: enough to dwarf its few milliseconds of overhead.
_BUNDLE_COST = 1e8
# In seconds: for an answer from the scheduler, between polls of its workers, and between checks
# for cancellation.
_SCHEDULER_TIMEOUT = 3.0
_HEARTBEAT = 0.25
_POLL = 0.05


def _unavailable(why: str, advice: str = "Try again shortly.") -> OuvolError:
    return OuvolError("no_workers", f"The cluster cannot take work: {why}. {advice}")


def _run_bundle(version: str, payload: bytes) -> bytes:
    """On a worker. Bytes in and out, so that Dask neither walks the tasks nor logs a refusal."""
    if version != VERSION:
        return pickle.dumps(_unavailable(f"a worker runs ouvol {VERSION}, not {version}"))
    worker, job, finished = distributed.get_worker(), Job(Threads(1)), threading.Event()
    key = worker.get_current_task()

    def stop_when_unwanted() -> None:
        # Dask cannot interrupt a running task; it only marks it.
        while not finished.wait(_POLL):
            is_wanted = getattr(worker.state.tasks.get(key), "state", None) == "executing"
            if not is_wanted or worker.status.name in ("closing", "closed"):
                job.cancel()

    threading.Thread(target=stop_when_unwanted, daemon=True).start()
    try:
        return pickle.dumps(list(job.map(pickle.loads(payload))))
    except OuvolError as error:
        if error.code == "cancelled":
            # If the request still wants it, another worker will do it.
            raise distributed.Reschedule from None
        return pickle.dumps(error)
    finally:
        finished.set()


@dataclass(frozen=True)
class _PickledCall:
    """Unpickling it runs the bundle. So the scheduler sees only bytes, and needs no ouvol."""

    payload: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_bundle, (VERSION, self.payload)


def _is_spread(task: Task[T]) -> bool:
    """A large batch item stays here, so that its own blocks go to all workers."""
    return is_composite(task) and task.cost > _BUNDLE_COST


def _bundles(tasks: Iterable[Task[T]]) -> Iterator[list[Task[T]]]:
    bundle: list[Task[T]] = []
    cost = 0.0
    for task in tasks:
        if bundle and (cost >= _BUNDLE_COST or _is_spread(task)):
            yield bundle
            bundle, cost = [], 0.0
        bundle.append(task)
        cost += task.cost
    if bundle:
        yield bundle


class Cluster:
    """Keeps a client connected on a thread of its own, so that no caller ever hangs on Dask."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None
        self._roster = Roster({}, {})
        self._loop = asyncio.new_event_loop()
        self._has_tried = threading.Event()
        threading.Thread(target=self._loop.run_forever, name="ouvol-dask", daemon=True).start()
        self._connection = asyncio.run_coroutine_threadsafe(self._stay_connected(), self._loop)
        self._has_tried.wait(3 * _SCHEDULER_TIMEOUT)

    async def _stay_connected(self) -> None:
        while True:
            client = None
            try:
                client = distributed.Client(
                    self._address,
                    asynchronous=True,
                    set_as_default=False,
                    timeout=_SCHEDULER_TIMEOUT,
                )
                await asyncio.wait_for(client, _SCHEDULER_TIMEOUT)
                with contextlib.closing(WorkerMonitor(client)) as monitor:
                    while client.status == "running":
                        self._roster = await asyncio.wait_for(monitor.poll(), _SCHEDULER_TIMEOUT)
                        self._client = client
                        self._has_tried.set()
                        await asyncio.sleep(_HEARTBEAT)
            except Exception as error:  # noqa: BLE001 - whatever broke, connect again
                if self._client is not None or not self._has_tried.is_set():
                    logger.warning("the scheduler does not answer: %r", error)
            self._client = None
            self._has_tried.set()
            if client is not None:
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.close(), _SCHEDULER_TIMEOUT)
            await asyncio.sleep(_HEARTBEAT)

    def require_ready(self) -> None:
        if self._client is None:
            raise _unavailable("its scheduler does not answer")
        threads, faults = self._roster
        if faults and not threads:
            causes = ", or ".join(sorted(set(faults.values())))
            raise _unavailable(f"each worker {causes}", "The service's log names them.")
        if not threads:
            raise _unavailable("it has no workers")

    async def _compute(self, client: Any, call: bytes, priority: int) -> bytes:
        """Starts again whenever the work may be stuck with a worker that cannot do it."""
        while True:
            roster = self._roster
            # Dask can be told which workers to use, but not which to avoid.
            workers = list(roster.threads) if roster.faults else None
            # A key of its own: with a shared one, cancelling a request would cancel its twin.
            key = f"ouvol-{uuid.uuid4().hex}"
            future = client.submit(
                pickle.loads, call, key=key, priority=priority, workers=workers or None
            )
            answer = asyncio.ensure_future(future)
            try:
                while not answer.done() and not self._is_stale(roster):
                    await asyncio.wait([answer], timeout=_HEARTBEAT)
                # Dask fetches results together, so giving up on one can cancel another's fetch.
                if answer.done() and not answer.cancelled():
                    return answer.result()
            finally:
                answer.cancel()
                future.release()

    def _is_stale(self, roster: Roster) -> bool:
        """Whether a worker has since gone wrong, or all that work was confined to have left."""
        now = self._roster
        if now.faults.keys() - roster.faults.keys():
            return True
        return bool(roster.faults and now.threads) and now.threads.keys().isdisjoint(roster.threads)

    def both(self, first: Callable[[], T], second: Callable[[], T]) -> tuple[T, T]:
        return first(), second()

    def map(self, tasks: Iterable[Task[T]], job: Job) -> Iterator[T]:
        self.require_ready()
        client, bundles = self._client, _bundles(tasks)
        window: deque[tuple[list[Task[T]], Future[bytes] | None]] = deque()

        def submit(bundle: list[Task[T]]) -> Future[bytes] | None:
            if _is_spread(bundle[0]):
                return None
            # Small requests go ahead of the bundles that large ones have queued.
            priority = int(job.total < _BUNDLE_COST)
            work = self._compute(client, pickle.dumps(_PickledCall(pickle.dumps(bundle))), priority)
            return asyncio.run_coroutine_threadsafe(work, self._loop)

        try:
            while True:
                room = max(3 * sum(self._roster.threads.values()) + 1 - len(window), 0)
                window.extend((b, submit(b)) for b in itertools.islice(bundles, room))
                if not window:
                    return
                bundle, future = window[0]
                if future is None:
                    yield job.run_here(bundle[0])
                else:
                    results = self._wait(future, client, job)
                    job.done += sum(task.cost for task in bundle)
                    yield from results
                window.popleft()
        finally:
            for _, future in window:
                if future is not None:
                    future.cancel()

    def _wait(self, future: Future[bytes], client: Any, job: Job) -> list[Any]:
        while not concurrent.futures.wait([future], _POLL).done and not future.cancelled():
            job.check()
            self.require_ready()
            if self._client is not client:
                raise _unavailable("its scheduler was lost")
        job.check()
        try:
            outcome = pickle.loads(future.result())
        except ImportError as error:
            logger.warning("a worker cannot import ouvol: %r", error)
            raise _unavailable(
                f"a worker cannot import ouvol ({error})", "Install it again there."
            ) from error
        except Exception as error:
            logger.warning("a task was lost: %r", error)
            raise _unavailable("it lost part of this request") from error
        if isinstance(outcome, OuvolError):
            raise outcome
        return outcome
