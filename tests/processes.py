"""Real servers on loopback, for tests and benchmarks. Each is ended by its id, or ends itself."""

import contextlib
import os
import socket
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from pathlib import Path

import httpx
import psutil

from tests.support import ROOT

LIFETIME = 1800


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    """The bound only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return outcome


class Process(contextlib.AbstractContextManager):
    def __init__(self, *arguments, python=(sys.executable,), variables=(), **settings):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("OUVOL_")}
        environment.update(variables)
        environment.update({f"OUVOL_{name.upper()}": str(v) for name, v in settings.items()})
        self._log = tempfile.NamedTemporaryFile("a")  # noqa: SIM115 - closed on exit
        command = [*python, "-m", *map(str, arguments)]
        self.popen = subprocess.Popen(
            command, env=environment, cwd=ROOT, stdout=self._log, stderr=self._log
        )
        self._watchdog = threading.Timer(LIFETIME, self.kill)
        self._watchdog.daemon = True
        self._watchdog.start()

    def family(self):
        parent = psutil.Process(self.popen.pid)
        return [parent, *parent.children(recursive=True)]

    def log(self):
        with open(self._log.name) as file:
            return file.read()

    def cpu_share(self, seconds=0.3):
        def used():
            return sum(sum(member.cpu_times()[:2]) for member in self.family())

        before = used()
        time.sleep(seconds)
        return (used() - before) / seconds

    def kill(self):
        if self.popen.poll() is None:
            for member in self.family():
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
        self.popen.wait()

    def __exit__(self, *_):
        self._watchdog.cancel()
        self.kill()
        self._log.close()


class Server(Process):
    def __init__(self, *flags, command=("ouvol", "serve"), **settings):
        self.port = free_port()
        super().__init__(*command, "--port", self.port, *flags, **settings)
        self.url = f"http://127.0.0.1:{self.port}"
        limits = httpx.Limits(max_connections=200)
        self.client = httpx.Client(base_url=self.url, timeout=120, trust_env=False, limits=limits)

    def status(self, path):
        assert self.popen.poll() is None, self.log()
        with contextlib.suppress(httpx.TransportError):
            return self.client.get(path).status_code

    def __enter__(self):
        try:
            wait_until(lambda: self.status("/healthz"), 300)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        super().__exit__()

    def price(self, request, **options):
        return self.client.post("/v1/price", json=request, **options)

    def metric(self, series):
        lines = self.client.get("/metrics").text.splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(series))

    def wait_for_requests(self, count, lane="large"):
        wait_until(lambda: self.metric(f'ouvol_requests_in_lane{{lane="{lane}"}}') == count)


_LOOPBACK_ONLY = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def without_ouvol(folder):
    """Options for a process that has all of this environment's packages but ouvol."""
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "ouvol" not in entry.name:
            (folder / entry.name).symlink_to(entry)
    return {"python": (sys.executable, "-S"), "variables": {"PYTHONPATH": str(folder)}}


def scheduler(port, **options):
    return Process("dask", "scheduler", "--port", port, *_LOOPBACK_ONLY, **options)


def worker(port, preload=("--preload", "ouvol.dask_worker"), **options):
    flags = ("--nthreads", 1, "--no-nanny", "--death-timeout", 60, *preload, *_LOOPBACK_ONLY)
    return Process("dask", "worker", f"tcp://127.0.0.1:{port}", *flags, **options)
