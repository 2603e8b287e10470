"""The running service on loopback: overload, fairness, neighbours, throughput, scaling and Dask."""

import asyncio
import collections
import contextlib
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.timing import interleaved_medians, report, run_parts, seconds
from ouvol.runtime.settings import current_settings
from tests import processes
from tests.processes import Server, wait_until
from tests.support import EULER, constant, request


def encoded(body):
    content = json.dumps(body).encode()
    head = "POST /v1/price HTTP/1.1\r\nHost: here\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content


@contextlib.asynccontextmanager
async def connection(server):
    """A bare client, since httpx would be the bottleneck. Gives a function that gives statuses."""
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)

    async def ask(message):
        writer.write(message)
        head = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        return int(head[9:12])

    with contextlib.closing(writer):
        yield ask


async def closed_loop(server, message, clients, duration):
    """Answers per second, with each client sending as soon as it is answered."""
    start = time.perf_counter()

    async def client():
        count = 0
        async with connection(server) as ask:
            while time.perf_counter() < start + duration:
                assert await ask(message) == 200
                count += 1
        return count

    return sum(await asyncio.gather(*(client() for _ in range(clients)))) / (
        time.perf_counter() - start
    )


async def flood(server, message, rate, duration=60):
    statuses, probes, memory, start = collections.Counter(), [], [], time.perf_counter()

    async def once():
        try:
            async with connection(server) as ask:
                status = await ask(message)
        except (OSError, EOFError):
            status = "no answer"
        statuses[status] += 1

    async def watch():
        process = server.family()[0]
        async with connection(server) as ask:
            while (now := time.perf_counter()) < start + duration:
                assert await ask(b"GET /healthz HTTP/1.1\r\nHost: here\r\n\r\n") == 200
                probes.append(time.perf_counter() - now)
                memory.append(process.memory_info().rss / 2**20)
                await asyncio.sleep(0.02)

    async with asyncio.timeout(duration + 90), asyncio.TaskGroup() as group:
        group.create_task(watch())
        for number in range(int(rate * duration)):
            await asyncio.sleep(start + number / rate - time.perf_counter())
            group.create_task(once())
    return statuses, probes, memory


def overload():
    for name, paths in (("small", 10_000), ("large", 100_000)):
        with Server() as server:
            message = encoded(request(method={**EULER, "paths": paths}))
            capacity = asyncio.run(closed_loop(server, message, 4, 3))
            statuses, probes, memory = asyncio.run(flood(server, message, 10 * capacity))
        print(f"  {name} requests, {10 * capacity:.0f} a second for a minute: {dict(statuses)}")
        others = statuses.total() - statuses[200] - statuses[503]
        report("answers other than 200 and 503", others, at_most=0, unit="")
        early, late = (statistics.median(part) for part in np.array_split(memory, 6)[1::4])
        report(
            f"memory from 15 s to 55 s, {early:.0f} MB to {late:.0f} MB", late / early, at_most=1.02
        )
        report("/healthz p99", 1000 * np.percentile(probes, 99), at_most=50, unit=" ms")


def fairness():
    large = request(method={**EULER, "paths": 10_000_000})
    small = {
        "constant": request(sigma=constant(0.2)),
        "fourier": request(),
        "euler": request(method=EULER),
    }

    def times(server):
        def one(body):
            time.sleep(0.005)
            return seconds(lambda: server.price(body).raise_for_status())

        return {
            name: statistics.median(one(body) for _ in range(100)) for name, body in small.items()
        }

    with Server() as server, ThreadPoolExecutor(1) as pool:
        alone = times(server)
        running = pool.submit(server.price, large)
        server.wait_for_requests(1)
        beside = times(server)
        assert not running.done()
    for name in small:
        title = f"{name} beside a large request, {1000 * alone[name]:.1f} ms alone"
        report(title, beside[name] / alone[name], at_most=5)


@contextlib.contextmanager
def busy_processes(count):
    spin = "import time\nprint(flush=True)\nwhile time.process_time() < 60: pass"
    with contextlib.ExitStack() as stack:
        for _ in range(count):
            process = subprocess.Popen([sys.executable, "-c", spin], stdout=subprocess.PIPE)
            stack.enter_context(process)
            stack.callback(process.kill)
            process.stdout.readline()
        yield


def neighbours():
    """Other programs keep every core busy, at the ordinary priority."""
    cores = current_settings().threads
    with Server() as server:

        def mean_time(body, repeats):
            return statistics.mean(
                seconds(lambda: server.price(body).raise_for_status()) for _ in range(repeats)
            )

        for name, paths, repeats in (("small", 25_000, 10), ("large", 500_000, 1)):
            body, rounds = request(method={**EULER, "paths": paths}), []
            for _ in range(5):
                alone = mean_time(body, repeats)
                with busy_processes(cores):
                    rounds.append((alone, mean_time(body, repeats)))
            alone, beside = np.median(rounds, axis=0)
            title = f"a {name} request beside {cores} busy processes, {1000 * alone:.0f} ms alone"
            report(title, beside / alone, at_most=4)


def throughput():
    message = encoded({k: v for k, v in request(sigma=constant(0.2)).items() if v})
    bare_command = ("uvicorn", "benchmarks.bare_app:app", "--no-access-log")
    with Server() as ours, Server(command=bare_command) as bare:
        rounds = [
            [asyncio.run(closed_loop(s, message, 16, 2)) for s in (ours, bare)] for _ in range(7)
        ]
    rate, floor = np.median(rounds, axis=0)
    report(f"constant: {rate:.0f} a second, bare FastAPI {floor:.0f}", rate / floor, at_least=0.4)


def scaling():
    def options(count):
        return "/v1/price", request([(0.5 + i / count, 1) for i in range(count)])

    def items(count):
        return "/v1/price/batch", {"requests": [request(k=0.1 + i / count) for i in range(count)]}

    with Server() as server:

        def sender(path, body):
            content, headers = json.dumps(body), {"Content-Type": "application/json"}
            return lambda: server.client.post(
                path, content=content, headers=headers
            ).raise_for_status()

        for build, count, repeats in ((options, 1000, 31), (items, 100, 5)):
            senders = (sender(*build(n)) for n in (count, 10 * count))
            few, many = interleaved_medians(*senders, repeats=repeats)
            title = f"{10 * count:,} {build.__name__} over {count:,} ({1000 * few:.0f} ms)"
            report(title, many / few, at_most=12)


def first_start():
    def start(kernels, threads):
        with Server(variables={"NUMBA_CACHE_DIR": kernels}, threads=threads):
            pass

    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as two:
        alone, shared, later = (
            seconds(lambda a=a: start(*a)) for a in ((one, 1), (two, 2), (two, 2))
        )
    title = f"a first start on two threads ({alone:.0f} s on one; a later start {later:.0f} s)"
    report(title, shared, at_most=60, unit=" s")


def cluster():
    port, body = processes.free_port(), request(method={**EULER, "paths": 10_000_000})
    with contextlib.ExitStack() as stack:
        stack.enter_context(processes.scheduler(port))
        server, times = stack.enter_context(Server(scheduler=f"tcp://127.0.0.1:{port}")), []
        for _ in range(2):
            worker = stack.enter_context(processes.worker(port))
            wait_until(
                lambda w=worker: "Registered to" in w.log() and server.status("/readyz") == 200
            )
            runs = (seconds(lambda: server.price(body).raise_for_status()) for _ in range(3))
            times.append(statistics.median(runs))
    title = f"1e10 path-steps: one Dask worker {times[0]:.1f} s, two {times[1]:.1f} s"
    report(title, times[0] / times[1], at_least=1.7)


if __name__ == "__main__":
    run_parts(overload, fairness, neighbours, throughput, scaling, first_start, cluster)
