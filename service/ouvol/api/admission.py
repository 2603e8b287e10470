"""Bounded queues in front of the threads that price.

Small and large requests have a lane each, so that small ones never wait behind large ones.
"""

import asyncio
import contextlib
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from prometheus_client import Gauge

from ouvol.runtime.job import T
from ouvol.runtime.runners import runner_for
from ouvol.runtime.settings import Settings
from ouvol.wire.errors import OuvolError

# A small request takes a few hundredths of a second, and is small on the wire too.
SMALL_COST = 3e7
SMALL_BODY = 256 * 1024
_SMALL_QUEUE_FACTOR = 4
# The event loop comes first, or under overload it could not even refuse in time.
# Other programs gain as much as the loop does: beside a busy one, 3 steps leave a third of a core.
_NICENESS = {"small": 2, "large": 3}


def _lower_priority(steps: int) -> None:
    """Lower this thread's priority, and that of the block threads it starts. Only Linux can."""
    if sys.platform == "linux":
        thread = threading.get_native_id()
        with contextlib.suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, thread) + steps
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


def _overloaded(why: str) -> OuvolError:
    return OuvolError("overloaded", f"The service is busy: {why}. Try again shortly.")


class Lane:
    """Used from the event loop only."""

    def __init__(self, name: str, settings: Settings, present: Gauge) -> None:
        is_small = name == "small"
        running = max(settings.threads, 2) if is_small else settings.max_running
        self.runner = runner_for(settings, name)
        self._taken = 0
        self._places = running + settings.max_queue * (_SMALL_QUEUE_FACTOR if is_small else 1)
        self._turns = asyncio.Semaphore(running)
        self._threads = ThreadPoolExecutor(
            running, f"ouvol-{name}", _lower_priority, (_NICENESS[name],)
        )
        self._present = present.labels(name)

    def require_room(self) -> None:
        if self._taken == self._places:
            raise _overloaded("its queue is full")

    def enter(self) -> None:
        self.require_room()
        self._count(1)

    def leave(self) -> None:
        self._count(-1)

    def _count(self, change: int) -> None:
        self._taken += change
        # Set and not added to, since the gauge starts from zero again if its file is deleted.
        self._present.set(self._taken)

    async def run(self, work: Callable[[], T], start_by: float) -> T:
        """Wait for a turn, at most until the loop's time `start_by`, then work on a thread."""
        try:
            async with asyncio.timeout_at(start_by):
                await self._turns.acquire()
        except TimeoutError:
            raise _overloaded("this request spent half its time in the queue") from None
        future = asyncio.get_running_loop().run_in_executor(self._threads, work)
        # The turn lasts until the thread is free, even if the request has gone by then.
        future.add_done_callback(self._end_turn)
        return await asyncio.shield(future)

    def _end_turn(self, future: asyncio.Future[T]) -> None:
        self._turns.release()
        future.exception()  # an abandoned request's is of no interest
