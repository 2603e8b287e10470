"""One POST request from its body to its answer, with its deadline, progress and cancellation."""

import asyncio
import contextlib
import logging
import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from prometheus_client import Counter
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from ouvol.api import problems
from ouvol.api.admission import SMALL_BODY, SMALL_COST, Lane
from ouvol.api.body import read_body
from ouvol.operations.catalogue import STREAM_TYPE, Operation, Progress
from ouvol.runtime.job import Job, Task
from ouvol.runtime.settings import Settings
from ouvol.wire.errors import OuvolError
from ouvol.wire.problems import Problem

logger = logging.getLogger("ouvol")

# Reading so short a price request, or doing so little, is quicker than a hand-off to a thread.
_INSTANT_BODY = 2048
_INSTANT_COST = 3e4
# In seconds: how long a request may hold the small lane, and how often a stream speaks.
_SMALL_TIME = 0.5
_PROGRESS_INTERVAL = 0.1
_SILENCE_LIMIT = 5.0


class Service(NamedTuple):
    settings: Settings
    small: Lane
    large: Lane
    work_done: Counter


@dataclass(frozen=True)
class Endpoint:
    """An ASGI app for one operation."""

    operation: Operation
    service: Service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await _Exchange(self.operation, self.service, scope, receive, send).serve()


def _wants_stream(accept: str) -> bool:
    """Whether the stream is asked for, and not merely listed after plain JSON."""
    if STREAM_TYPE not in accept:
        return False
    weights: dict[str, float] = {}
    for entry in accept.replace(" ", "").split(","):
        media_type, _, weight = entry.partition(";q=")
        with contextlib.suppress(ValueError):
            weights[media_type.partition(";")[0]] = float(weight or 1) - 1e-6 * len(weights)
    return weights.get(STREAM_TYPE, 0) > max(weights.get("application/json", 0), 0)


class _Exchange:
    def __init__(
        self, operation: Operation, service: Service, scope: Scope, receive: Receive, send: Send
    ) -> None:
        self._operation, self._service, self._settings = operation, service, service.settings
        self._scope, self._receive, self._send = scope, receive, send
        self._headers = Headers(scope=scope)
        self._streams = _wants_stream(self._headers.get("accept", "").lower())
        self._loop, self._started = asyncio.get_running_loop(), time.perf_counter()
        self._seconds = (
            self._settings.max_stream_seconds if self._streams else self._settings.max_seconds
        )
        self._deadline = self._loop.time() + self._seconds
        self._lane: Lane | None = None
        self._job: Job | None = None
        self._is_open = False  # the stream's headers have gone out
        self._reported = 0, 1

    async def serve(self) -> None:
        try:
            async with asyncio.timeout_at(self._deadline):
                answer = await self._answer()
        except ClientDisconnect:
            return
        except (Exception, asyncio.CancelledError) as failure:  # noqa: BLE001 - each gets an answer
            await self._refuse(failure)
        else:
            await self._finish(answer)
        finally:
            self._release()

    def _release(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self._service.work_done.inc(self._job.done)
        if self._lane is not None:
            self._lane.leave()
        self._job = self._lane = None

    def _join(self, lane: Lane) -> Lane:
        if lane is not self._lane:
            self._release()
            lane.enter()
            self._lane = lane
        return lane

    def _make_room(self, body_size: int) -> None:
        """A large body needs a place before it is read, or uploads could fill the memory."""
        if body_size > SMALL_BODY:
            self._join(self._service.large)
        else:
            # In a flood there is no time even to parse what must be refused.
            self._service.small.require_room()

    async def _answer(self) -> bytes:
        settings = self._settings
        upload = read_body(self._headers, self._receive, settings.max_body_bytes, self._make_room)
        if self._streams:  # its long deadline is for the work, not for a slow upload
            upload = asyncio.wait_for(upload, settings.max_seconds)
        body = await upload
        is_instant = len(body) <= _INSTANT_BODY and self._operation.name == "price"
        plan = self._operation.plan(body, settings) if is_instant else None
        if plan and plan.cost <= _INSTANT_COST and not (self._streams or settings.scheduler):
            self._job = Job(self._service.small.runner, plan.cost)
            return plan.run(self._job)
        work = asyncio.create_task(self._work(body, plan))
        gone = asyncio.create_task(self._disconnect())
        try:
            pause, last_line = _PROGRESS_INTERVAL if self._streams else None, -math.inf
            while not (
                await asyncio.wait((work, gone), timeout=pause, return_when="FIRST_COMPLETED")
            )[0]:
                # Lines also keep proxies from closing a quiet connection.
                if await self._report(insist=self._loop.time() > last_line + _SILENCE_LIMIT):
                    last_line = self._loop.time()
            if not work.done():
                raise ClientDisconnect
            return work.result()
        finally:
            work.cancel()
            gone.cancel()

    async def _disconnect(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass

    async def _work(self, body: bytes, plan: Task[bytes] | None) -> bytes:
        small, large = self._service.small, self._service.large
        start_by = self._deadline - 0.5 * self._seconds
        if plan is None:
            lane = self._join(self._lane or small)
            plan = await lane.run(lambda: self._operation.plan(body, self._settings), start_by)
        large.runner.require_ready()
        if plan.cost <= SMALL_COST:
            self._join(small)
            self._job = trial = Job(small.runner, plan.cost, allowance=SMALL_COST)
            try:
                return await small.run(lambda: self._run_briefly(plan, trial), start_by)
            except OuvolError as error:
                # Refinement made it large after all. Answers are repeatable, so start again there.
                if error.code != "cancelled":
                    raise
        self._join(large)
        self._job = job = Job(large.runner, plan.cost)
        return await large.run(lambda: plan.run(job), start_by)

    def _run_briefly(self, plan: Task[bytes], job: Job) -> bytes:
        self._loop.call_soon_threadsafe(self._loop.call_later, _SMALL_TIME, job.cancel)
        return plan.run(job)

    async def _report(self, insist: bool, finished: bool = False) -> bool:
        if self._job is None:
            return False
        done = max(self._reported[0], int(self._job.done))
        total = max(self._reported[1], int(self._job.total), done + 1)
        if (done, total) == self._reported and not insist:
            return False
        self._reported = total if finished else done, total
        progress = Progress(done=self._reported[0], total=total).model_dump_json().encode()
        await self._send_line(b"progress", progress, is_last=False)
        return True

    async def _send_line(self, key: bytes, value: bytes, is_last: bool = True) -> None:
        if not self._is_open:
            self._is_open = True
            await self._start(
                STREAM_TYPE, (b"cache-control", b"no-store"), (b"x-accel-buffering", b"no")
            )
        line = b'{"%s":%s}\n' % (key, value)
        await self._send({"type": "http.response.body", "body": line, "more_body": not is_last})

    async def _start(self, media_type: str, *headers: tuple[bytes, bytes]) -> None:
        timing = b"total;dur=%.3f" % (1000 * (time.perf_counter() - self._started))
        every = [(b"content-type", media_type.encode()), (b"server-timing", timing), *headers]
        await self._send({"type": "http.response.start", "status": 200, "headers": every})

    async def _finish(self, answer: bytes) -> None:
        if self._streams:
            await self._report(insist=True, finished=True)
            await self._send_line(b"result", answer)
        else:
            await self._start("application/json", (b"content-length", b"%d" % len(answer)))
            await self._send({"type": "http.response.body", "body": answer})

    async def _refuse(self, failure: BaseException) -> None:
        self._release()
        if isinstance(failure, TimeoutError):
            hint = "" if self._streams else f", or stream it with Accept: {STREAM_TYPE}"
            detail = f"The deadline of {self._seconds:g} s passed; ask for less{hint}."
            error = OuvolError("deadline_exceeded", detail)
        elif isinstance(failure, asyncio.CancelledError):
            # The server cancels what is still running when the drain time ends.
            error = OuvolError("shutting_down", "The service is stopping. Send the request again.")
        else:
            error = problems.as_refusal(failure)
        if error.code == "internal_error":
            logger.error("request failed", exc_info=failure)
        self._scope["ouvol.error"] = error.code
        if self._is_open:
            await self._send_line(b"error", Problem.of(error).model_dump_json().encode())
        else:
            await problems.problem_response(error)(self._scope, self._receive, self._send)
