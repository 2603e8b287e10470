"""One POST request from its body to its answer, with its deadline, progress and cancellation."""

import asyncio
import functools
import math
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from ouvol.api import problems
from ouvol.api.accept import preferred_type
from ouvol.api.admission import SMALL_BODY, SMALL_COST, Lane
from ouvol.api.body import CSV_TYPE, JSON_TYPE, declares_gzip, read_body
from ouvol.api.service import Service
from ouvol.api.stream import STREAM_TYPE, LinesResponse, WriteLine
from ouvol.operations.catalogue import Operation, Planner, Progress
from ouvol.runtime.job import Job, T, Task
from ouvol.wire.compression import inflate, is_gzip
from ouvol.wire.errors import OuvolError
from ouvol.wire.json_text import decode
from ouvol.wire.validation import validate

Model = TypeVar("Model", bound=BaseModel)

# Reading so short a request, or doing so little, is quicker than a hand-off to a thread.
_INSTANT_BODY = 2048
_INSTANT_COST = 3e4
# In seconds: how long a request may hold the small lane, and how often a stream sends a line.
_SMALL_TIME = 0.5
_PROGRESS_INTERVAL = 0.1
_HEARTBEAT_INTERVAL = 5.0
_NO_PROGRESS = Progress(done=0, total=1)
# CSV has no place for warnings, so their codes go in this header.
WARNINGS_HEADER = "X-Warnings"


class Exchange:
    """WorkRoute reads the body through it and closes it. The route's function calls `answer`."""

    def __init__(self, request: Request, other_types: Sequence[str]) -> None:
        """The route answers in JSON, or in any of `other_types`."""
        self._request, self._service = request, Service.of(request)
        self._settings = settings = self._service.settings
        self.headers = request.headers
        self._answer_type = preferred_type(",".join(self.headers.getlist("accept")), other_types)
        self._streams = self._answer_type == STREAM_TYPE
        self._loop, self._started = asyncio.get_running_loop(), time.perf_counter()
        self._seconds = settings.max_stream_seconds if self._streams else settings.max_seconds
        self._deadline = self._loop.time() + self._seconds
        self._start_by = self._deadline - 0.5 * self._seconds
        self._is_short = False
        self._lane: Lane | None = None
        self._job: Job | None = None
        self._tasks: list[asyncio.Task[Any]] = []
        self._gone: asyncio.Task[None] | None = None
        self._reported, self._reported_at = _NO_PROGRESS, -math.inf

    async def in_time(self, step: Awaitable[T]) -> T:
        """Refuses the request if the deadline passes, or the service stops, during `step`."""
        try:
            async with asyncio.timeout_at(self._deadline):
                return await step
        except TimeoutError:
            hint = "" if self._streams else f", or stream it with Accept: {STREAM_TYPE}"
            detail = f"The deadline of {self._seconds:g} s passed; ask for less{hint}."
            error = OuvolError("deadline_exceeded", detail)
        except asyncio.CancelledError:
            # The server cancels what is still running when the drain time ends.
            error = OuvolError("shutting_down", "The service is stopping. Send the request again.")
        self.close()
        raise error

    async def read_body(self) -> bytes:
        settings, is_compressed = self._settings, declares_gzip(self.headers)
        upload = read_body(self._request, settings.max_body_bytes, self._make_room)
        if self._streams:  # its long deadline is for the work, not for a slow upload
            upload = asyncio.wait_for(upload, settings.max_seconds)
        body = await upload
        if is_compressed or is_gzip(body):
            body = await self._inflate(body)
        self._is_short = len(body) <= _INSTANT_BODY
        return body

    async def read_json(self, kind: type[Model], body: bytes) -> Model:
        def read() -> Model:
            return validate(kind, decode(body), self._settings)

        return read() if self._is_short else await self.on_thread(read)

    async def on_thread(self, step: Callable[[], T]) -> T:
        """Does a step of reading off the event loop, in the lane for the body's size."""
        task = self._start(self._join(self._lane or self._service.small).run(step, self._start_by))
        await self._wait(task)
        return task.result()

    async def answer(self, planner: Planner, request: Any, plans_quickly: bool = False) -> Response:
        """Plans and runs a request. If it `plans_quickly`, a short one may need no thread."""
        make_plan = functools.partial(planner, request, self._settings)
        plan = make_plan() if plans_quickly and self._is_short else None
        if plan and plan.cost <= _INSTANT_COST and not (self._streams or self._settings.scheduler):
            self._job = Job(self._service.small.runner, plan.cost)
            return self._timed(Response(plan.run(self._job), media_type=JSON_TYPE))
        work = self._start(self._work(plan, make_plan))
        if not self._streams:
            await self._wait(work)
            return self._timed(Response(work.result(), media_type=JSON_TYPE))
        if (progress := await self._next_progress(work)) is None:
            work.result()  # a refusal before the first line has an ordinary status
        return self._timed(LinesResponse(functools.partial(self._write_lines, work, progress)))

    async def answer_tabular(self, operation: Operation, request: Any) -> Response:
        """As `answer`, but with the operation's main table if the client prefers CSV."""
        if self._answer_type != CSV_TYPE or operation.csv_planner is None:
            return await self.answer(operation.planner, request)
        make_plan = functools.partial(operation.csv_planner, request, self._settings)
        await self._wait(work := self._start(self._work(None, make_plan)))
        table = work.result()
        codes = ", ".join(dict.fromkeys(warning.code for warning in table.warnings))
        headers = {WARNINGS_HEADER: codes} if codes else None
        return self._timed(Response(table.content, headers=headers, media_type=CSV_TYPE))

    def close(self) -> None:
        """Stops the work, and gives up the place in its lane."""
        for task in self._tasks:
            task.cancel()
        self._tasks.clear()
        self._release()

    def _release(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self._service.metrics.work_done.inc(self._job.done)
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

    async def _inflate(self, body: bytes) -> bytes:
        """No more than a small body's worth is inflated without a place in the large lane."""
        limit = self._settings.max_body_bytes
        if len(body) <= SMALL_BODY < limit:
            try:
                return await self.on_thread(lambda: inflate(body, SMALL_BODY))
            except OuvolError as error:
                if error.code != "body_too_large":
                    raise
            self._join(self._service.large)
        return await self.on_thread(lambda: inflate(body, limit))

    def _start(self, step: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        self._tasks.append(task := asyncio.create_task(step))
        return task

    async def _wait(self, task: asyncio.Task[Any], seconds: float | None = None) -> bool:
        """Whether the task has ended. Raises if the client leaves first."""
        self._gone = gone = self._gone or self._start(self._disconnect())
        await asyncio.wait((task, gone), timeout=seconds, return_when="FIRST_COMPLETED")
        if gone.done() and not task.done():
            raise ClientDisconnect
        return task.done()

    async def _disconnect(self) -> None:
        while (await self._request.receive())["type"] != "http.disconnect":
            pass

    async def _work(self, plan: Task[T] | None, make_plan: Callable[[], Task[T]]) -> T:
        small, large, start_by = self._service.small, self._service.large, self._start_by
        if plan is None:
            plan = await self._join(self._lane or small).run(make_plan, start_by)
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
        job.deadline = time.monotonic() + self._deadline - self._loop.time()
        return await large.run(lambda: plan.run(job), start_by)

    def _run_briefly(self, plan: Task[T], job: Job) -> T:
        self._loop.call_soon_threadsafe(self._loop.call_later, _SMALL_TIME, job.cancel)
        return plan.run(job)

    def _timed(self, response: Response) -> Response:
        timing = b"total;dur=%.3f" % (1000 * (time.perf_counter() - self._started))
        response.raw_headers.append((b"server-timing", timing))
        return response

    def _progress(self, job: Job) -> Progress:
        done = max(self._reported.done, int(job.done))
        return Progress(done=done, total=max(self._reported.total, int(job.total), done + 1))

    async def _next_progress(self, work: asyncio.Task[bytes]) -> Progress | None:
        """Waits until a line is due, or gives None once the work has ended."""
        while not await self._wait(work, _PROGRESS_INTERVAL):
            if self._job is not None:
                progress, now = self._progress(self._job), self._loop.time()
                # Lines also keep proxies from closing a quiet connection.
                if progress != self._reported or now > self._reported_at + _HEARTBEAT_INTERVAL:
                    self._reported, self._reported_at = progress, now
                    return progress
        return None

    async def _write_lines(
        self, work: asyncio.Task[bytes], first: Progress | None, write: WriteLine
    ) -> None:
        async def follow(progress: Progress | None) -> bytes:
            while progress is not None:
                await write(b"progress", progress.model_dump_json().encode())
                progress = await self._next_progress(work)
            return work.result()

        try:
            answer = await self.in_time(follow(first))
        except ClientDisconnect:
            raise
        except Exception as failure:  # noqa: BLE001 - the status has gone out, so each gets a line
            self.close()
            problem = problems.report(self._request.scope, failure)
            await write(b"error", problem.model_dump_json().encode())
        else:
            total = (self._progress(self._job) if self._job else self._reported).total
            await write(b"progress", Progress(done=total, total=total).model_dump_json().encode())
            await write(b"result", answer)
