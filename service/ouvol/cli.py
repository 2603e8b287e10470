"""The `ouvol` command."""

import argparse
import concurrent.futures
import itertools
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from pydantic_core import to_json
from tqdm import tqdm

from ouvol.chains.containers.encoding import is_json
from ouvol.chains.containers.json_documents import is_vendor_json
from ouvol.chains.files import load
from ouvol.chains.parameters import (
    ChainParameters,
    FitParameters,
    PreviewParameters,
    require_no_parameters,
)
from ouvol.operations.catalogue import OPERATIONS
from ouvol.operations.chains import ChainFile, ChainFitPlan, ChainPlan, PreviewPlan
from ouvol.operations.fit_table import fit_table
from ouvol.runtime.job import Job, T, Task
from ouvol.runtime.runners import runner_for
from ouvol.runtime.settings import Settings, read_settings
from ouvol.simulation.plan import SimulationPlan
from ouvol.simulation.request import SimulationRequest
from ouvol.wire.errors import FieldError, OuvolError
from ouvol.wire.json_text import decode
from ouvol.wire.validation import validate
from ouvol.wire.values import VERSION

_PARAMETERS = list(FitParameters.model_fields)
_PARAMETER = re.compile(f"`({'|'.join(ChainParameters.model_fields)})`")
_CHAIN_FILE = "the chain as CSV, JSON or a workbook"
_CHAIN_PLANS = {"chain": ChainPlan, "calibrate": ChainFitPlan, "preview": PreviewPlan}


def _printable(line: str) -> str:
    """With nothing that a terminal would take for a command."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


class _ArgumentParser(argparse.ArgumentParser):
    """argparse repeats an argument that it does not know, which may be any file's name."""

    def error(self, message: str) -> NoReturn:
        super().error(_printable(message))


def _integer(low: int, high: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low} to {high}")
        return int(text)

    return integer


def _flag(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def _add_flags(command: argparse.ArgumentParser, parameters: type[PreviewParameters]) -> None:
    flags = command.add_argument_group("for a chain, to give what it lacks or override it")
    for name, field in parameters.model_json_schema()["properties"].items():
        if field["anyOf"][0].get("type") == "boolean":
            flags.add_argument(_flag(name), action="store_true", help=field["description"])
            continue
        choices = field.get("enum") or field["anyOf"][0].get("enum")
        metavar = "|".join(choices) if choices else name.split("_")[-1].upper()
        flags.add_argument(_flag(name), metavar=metavar, help=field["description"])


def _parser() -> argparse.ArgumentParser:
    parser = _ArgumentParser(
        prog="ouvol",
        description="Price options, and fit their quotes, under Ornstein-Uhlenbeck volatility.",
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
        ("risk", "find a book's value and risk", "a /v1/risk request", None),
        ("surface", "tabulate volatilities and the density", "a /v1/surface request", None),
        ("simulate", "draw paths of the stock", "a /v1/simulate request", None),
        ("calibrate", "fit the model", "an option chain or a /v1/calibrate request", FitParameters),
        ("chain", "turn an option chain into a request", _CHAIN_FILE, ChainParameters),
        ("preview", "show a chain's first rows and columns", _CHAIN_FILE, PreviewParameters),
    ):
        command = commands.add_parser(name, help=f"{job}, with no server")
        command.add_argument("file", help=f"{content}, plain or gzip; - is standard input")
        output = "write the JSON answer there"
        if name in OPERATIONS and OPERATIONS[name].csv_planner:
            output += ", or its main table if FILE ends in .csv"
        command.add_argument("-o", "--output", metavar="FILE", default="-", help=output)
        if parameters:
            _add_flags(command, parameters)
    return parser


def _run_with_bar(plan: Task[T], settings: Settings) -> T:
    """On a thread, which leaves this one free to draw the bar and to hear Ctrl-C."""
    job = Job(runner_for(settings), plan.cost)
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


def _given(options: argparse.Namespace) -> dict[str, str]:
    return {name: value for name in _PARAMETERS if (value := getattr(options, name, None))}


def _with_flags(message: str) -> str:
    return _PARAMETER.sub(lambda found: _flag(found[1]), message)


def _run(plan: Task[bytes], settings: Settings) -> Any:
    return json.loads(_run_with_bar(plan, settings))


def _in_the_commands_terms(error: OuvolError, filename: str | None) -> OuvolError:
    """Messages name flags and the file, where over HTTP they name parameters and the body."""
    names = {"body": filename or "the input"} | {field: _flag(field) for field in _PARAMETERS}
    errors = (FieldError(names.get(f, f), _with_flags(message)) for f, message in error.errors)
    return OuvolError(error.code, error.detail, errors)


def _answer_json(body: bytes, options: argparse.Namespace, settings: Settings) -> Any:
    try:
        require_no_parameters(_given(options))
    except OuvolError as error:
        raise _in_the_commands_terms(error, None) from None
    return _run(OPERATIONS[options.command].plan(body, settings), settings)


def _answer_chain(
    file: bytes, name: str | None, options: argparse.Namespace, settings: Settings
) -> Any:
    planner = _CHAIN_PLANS[options.command]
    try:
        parameters = validate(FitParameters, {"filename": name, **_given(options)}, settings)
        answer = _run(planner(ChainFile(file, parameters), settings), settings)
    except OuvolError as error:
        raise _in_the_commands_terms(error, name) from None
    for warning in answer["warnings"]:
        warning["message"] = _with_flags(warning["message"])
    return answer


def _save(pieces: Iterable[bytes], output: str) -> None:
    if output == "-":
        sys.stdout.writelines(piece.decode() for piece in pieces)
        sys.stdout.flush()
        return
    try:
        with Path(output).open("wb") as file:
            file.writelines(pieces)
    except OSError as error:
        raise OuvolError("unwritable_file", f"cannot write {output}: {error.strerror}") from None


def _write(answer: Any, output: str) -> None:
    text = to_json(answer, indent=2, ensure_ascii=True)  # far quicker than json's indent
    _save([text + b"\n"], output)


def _say(line: str) -> None:
    print(_printable(line), file=sys.stderr)


def _simulate(body: bytes, output: str, settings: Settings) -> None:
    """Not indented, which would give each of millions of numbers a line."""
    plan = SimulationPlan(validate(SimulationRequest, decode(body), settings), settings)
    answer = _run_with_bar(plan, settings)
    _save(itertools.chain(answer.json_pieces(), [b"\n"]), output)
    for notice in answer.warnings if sys.stderr.isatty() else ():
        _say(f"warning: {notice.message}")


def _is_chain(body: bytes, options: argparse.Namespace, settings: Settings) -> bool:
    if options.command != "calibrate":
        return options.command in _CHAIN_PLANS
    may_be_request = is_json(body) or options.file.lower().endswith(".json")
    return not may_be_request or is_vendor_json(body, settings)


def _answer(options: argparse.Namespace, settings: Settings) -> None:
    body, name = load(sys.stdin.buffer.read() if options.file == "-" else options.file, settings)
    operation = OPERATIONS.get(options.command)
    if operation and operation.csv_planner and options.output.lower().endswith(".csv"):
        plan = operation.csv_planner(operation.read(body, settings), settings)
        table = _run_with_bar(plan, settings)
        _save([table.content], options.output)
        for notice in table.warnings:  # on a terminal or not, since the file has no place for them
            _say(f"warning: {notice.message}")
        return
    if options.command == "simulate":
        _simulate(body, options.output, settings)
        return
    if not _is_chain(body, options, settings):
        answer = _answer_json(body, options, settings)
    else:
        answer = _answer_chain(body, name, options, settings)
    _write(answer, options.output)
    if options.command != "price" and sys.stderr.isatty():
        for line in fit_table(answer) if options.command == "calibrate" else ():
            _say(line)
        for warning in answer["warnings"]:
            _say(f"warning: {warning['message']}")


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
        for line in [f"{field}: {message}" for field, message in error.errors] or [error.detail]:
            _say(f"ouvol: {line}")
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
