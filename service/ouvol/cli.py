"""The `ouvol` command."""

import argparse
import concurrent.futures
import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from tqdm import tqdm

from ouvol.chains.encoding import is_json
from ouvol.chains.files import load
from ouvol.chains.parameters import ChainParameters, FitParameters
from ouvol.operations.catalogue import OPERATIONS
from ouvol.operations.chains import ChainFile, ChainFitPlan, ChainPlan
from ouvol.operations.fit_table import fit_table
from ouvol.runtime.job import Job, Task
from ouvol.runtime.runners import runner_for
from ouvol.runtime.settings import Settings, read_settings
from ouvol.wire.errors import FieldError, OuvolError, refusal
from ouvol.wire.validation import validate
from ouvol.wire.values import VERSION

_PARAMETER = re.compile(f"`({'|'.join(ChainParameters.model_fields)})`")


def _integer(low: int, high: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low} to {high}")
        return int(text)

    return integer


def _flag(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def _add_flags(command: argparse.ArgumentParser, parameters: type[ChainParameters]) -> None:
    flags = command.add_argument_group("for a chain, to give what it lacks or override it")
    for name, field in parameters.model_json_schema()["properties"].items():
        choices = field.get("enum") or field["anyOf"][0].get("enum")
        metavar = "|".join(choices) if choices else name.split("_")[-1].upper()
        flags.add_argument(_flag(name), metavar=metavar, help=field["description"])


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
    for name, job, content, parameters in (
        ("price", "price options", "a /v1/price request", None),
        ("calibrate", "fit the model", "an option chain or a /v1/calibrate request", FitParameters),
        ("chain", "turn an option chain into a request", "the chain as CSV", ChainParameters),
    ):
        command = commands.add_parser(name, help=f"{job}, with no server")
        command.add_argument("file", help=f"{content}, plain or gzip; - is standard input")
        command.add_argument("-o", "--output", metavar="FILE", help="write the JSON answer there")
        if parameters:
            _add_flags(command, parameters)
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


def _plan(options: argparse.Namespace, settings: Settings) -> Task[bytes]:
    body, name = load(sys.stdin.buffer.read() if options.file == "-" else options.file, settings)
    given = {f: value for f in FitParameters.model_fields if (value := getattr(options, f, None))}
    if options.command == "price" or (options.command == "calibrate" and is_json(body)):
        if given:
            message = "is for a chain in CSV only; a JSON request has fields of its own"
            raise refusal("invalid_request", [FieldError(field, message) for field in given])
        return OPERATIONS[options.command].plan(body, settings)
    parameters = validate(FitParameters, {"filename": name, **given}, settings)
    planner = ChainPlan if options.command == "chain" else ChainFitPlan
    return planner(ChainFile(body, parameters), settings)


def _write(text: str, output: str | None) -> None:
    if output in (None, "-"):
        print(text, flush=True)
        return
    try:
        Path(output or "").write_text(text + "\n")
    except OSError as error:
        raise OuvolError("unwritable_file", f"cannot write {output}: {error.strerror}") from None


def _say(line: str) -> None:
    """With flags for parameters, and nothing that a terminal would take for a command."""
    line = _PARAMETER.sub(lambda found: _flag(found[1]), line)
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=sys.stderr)


def _answer(options: argparse.Namespace, settings: Settings) -> None:
    plan = _plan(options, settings)
    answer = json.loads(_run_with_bar(plan, Job(runner_for(settings), plan.cost)))
    _write(json.dumps(answer, indent=2), options.output)
    if options.command != "price" and sys.stderr.isatty():
        for line in fit_table(answer) if options.command == "calibrate" else ():
            _say(line)
        for warning in answer["warnings"]:
            _say(f"warning: {warning['message']}")


def _explain(error: OuvolError, options: argparse.Namespace) -> None:
    for field, message in error.errors:
        # A JSON request has a `sigma` too, so only a flag that was given can be at fault.
        is_flag = field in FitParameters.model_fields and getattr(options, field, None)
        if is_flag or (field in ChainParameters.model_fields and "known field" not in message):
            field = _flag(field)
        _say(f"ouvol: {field}: {message}")
    if not error.errors:
        _say(f"ouvol: {error.detail}")


def run(arguments: Sequence[str] | None, serve: Callable[[str, int, int, Settings], None]) -> int:
    """Returns the exit status. `serve` takes the host, the port and the number of workers."""
    options = _parser().parse_args(arguments)
    try:
        settings = read_settings()
        if options.command == "serve":
            serve(options.host, options.port, options.workers, settings)
        else:
            _answer(options, settings)
    except OuvolError as error:
        _explain(error, options)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
