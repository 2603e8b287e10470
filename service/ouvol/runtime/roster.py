"""Which of a cluster's workers can be given work.

Dask itself waits five minutes for a frozen worker, and gives tasks to one that cannot run them.
"""

import asyncio
import importlib.metadata
import logging
import time
from typing import Any, NamedTuple

from ouvol.wire.values import VERSION

logger = logging.getLogger("ouvol")

# In seconds. Workers report twice a second, and less often as they grow in number.
_TIMEOUT = 5.0
_TIMEOUT_PER_WORKER = 0.01


class Roster(NamedTuple):
    threads: dict[str, int]
    """Of each usable worker, by its address."""
    faults: dict[str, str]
    """What is wrong with each unusable one. A newcomer is in neither until it has been asked."""


class WorkerMonitor:
    """Follows the workers that one Dask client sees. Used from that client's event loop only."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._releases: dict[str, asyncio.Task[str | None]] = {}
        # A worker's last report by the scheduler's clock, and when we first saw it by ours.
        self._reports: dict[str, tuple[float, float]] = {}
        self._faults: dict[str, str] = {}

    async def poll(self) -> Roster:
        workers = (await self._client.scheduler.identity(n_workers=-1))["workers"]
        for gone in self._releases.keys() - workers.keys():
            self._releases.pop(gone).cancel()
            del self._reports[gone]
        if newcomers := workers.keys() - self._releases.keys():
            self._releases |= {new: asyncio.create_task(self._ask(new)) for new in newcomers}
            self._reports |= dict.fromkeys(newcomers, (0.0, time.monotonic()))
            await asyncio.wait([self._releases[new] for new in newcomers], timeout=1)
        roster, timeout = Roster({}, {}), _TIMEOUT + _TIMEOUT_PER_WORKER * len(workers)
        for address, worker in workers.items():
            release = self._releases[address]
            if self._silence(address, worker["last_seen"]) > timeout:
                roster.faults[address] = "does not answer"
            elif not release.done():
                continue
            elif release.result() is None:
                roster.faults[address] = f"does not have ouvol; install ouvol {VERSION} on it"
            elif release.result() != VERSION:
                roster.faults[address] = f"runs ouvol {release.result()}, not {VERSION}"
            else:
                roster.threads[address] = worker["nthreads"]
        for address, fault in roster.faults.items() - self._faults.items():
            logger.warning("the worker at %s gets no work: it %s", address, fault)
        self._faults = roster.faults
        return roster

    def close(self) -> None:
        for question in self._releases.values():
            question.cancel()

    def _silence(self, address: str, last_report: float) -> float:
        if last_report != self._reports[address][0]:
            self._reports[address] = last_report, time.monotonic()
        return time.monotonic() - self._reports[address][1]

    async def _ask(self, address: str) -> str | None:
        """The worker's release of ouvol, if it has one."""
        while True:
            try:
                answers = await self._client.run(
                    importlib.metadata.version, "ouvol", workers=[address]
                )
                return answers[address]
            except importlib.metadata.PackageNotFoundError:
                return None
            except Exception:  # noqa: BLE001 - it is starting, leaving or out of reach
                await asyncio.sleep(1)
