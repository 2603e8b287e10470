"""The `ouvol` command."""

import argparse
import concurrent.futures
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from tqdm import tqdm

from ouvol.operations.catalogue import OPERATIONS
from ouvol.runtime.job import Job, Task
from ouvol.runtime.runners import runner_for
from ouvol.runtime.settings import Settings, read_settings
from ouvol.wire.compression import inflate, is_gzip
from ouvol.wire.errors import OuvolError
from ouvol.wire.values import VERSION


def _integer(low: int, high: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low} to {high}")
        return int(text)

    return integer


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ouvol",
        description="Price European options under Ornstein-Uhlenbeck volatility.",
        epilog="Settings are OUVOL_* environment variables.",
    )
    parser.add_argument("--version", action="version", version=f"ouvol {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)
    serve = commands.add_parser("serve", help="start the HTTP service")
    serve.add_argument("--host", default="127.0.0.1", help="address to listen on (%(default)s)")
    serve.add_argument("--port", type=_integer(0, 65535), default=8000, help="port (%(default)s)")
    serve.add_argument("--workers", type=_integer(1, 256), default=1, help="processes (1)")
    for name in ("price", "calibrate"):
        command = commands.add_parser(name, help=f"answer a /v1/{name} request, with no server")
        command.add_argument("file", help="the request as JSON, plain or gzip; - is standard input")
    return parser


def _run_with_bar(plan: Task[bytes], job: Job) -> bytes:
    """On a thread, which leaves this one free to draw the bar and to hear Ctrl-C."""
    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    # With disable=None the bar shows on a terminal only.
    bar = tqdm(total=job.total, bar_format=layout, delay=0.3, leave=False, disable=None)
    with bar, concurrent.futures.ThreadPoolExecutor(1) as thread:
        answer = thread.submit(plan.run, job)
        try:
            while not concurrent.futures.wait([answer], 0.1).done:
                bar.total = max(job.total, job.done)
                bar.update(job.done - bar.n)
        finally:
            job.cancel()
        return answer.result()


def _answer(command: str, file: str, settings: Settings) -> str:
    try:
        body = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except OSError as error:
        raise OuvolError("unreadable_file", f"cannot read {file}: {error.strerror}") from None
    if is_gzip(body):
        body = inflate(body, settings.max_body_bytes)
    plan = OPERATIONS[command].plan(body, settings)
    return json.dumps(
        json.loads(_run_with_bar(plan, Job(runner_for(settings), plan.cost))), indent=2
    )


def run(arguments: Sequence[str] | None, serve: Callable[[str, int, int, Settings], None]) -> int:
    """Returns the exit status. `serve` takes the host, the port and the number of workers."""
    options = _parser().parse_args(arguments)
    try:
        settings = read_settings()
        if options.command == "serve":
            serve(options.host, options.port, options.workers, settings)
        else:
            print(_answer(options.command, options.file, settings))
    except OuvolError as error:
        for line in [f"{field}: {message}" for field, message in error.errors] or [error.detail]:
            print(f"ouvol: {line}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
