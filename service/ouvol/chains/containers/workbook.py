"""Workbooks (xlsx, xls, ods), and zip archives that hold a single file."""

import contextlib
import io
import json
import math
import subprocess
import sys
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from ouvol.chains.cells.text import listed, quoted
from ouvol.chains.containers.raw_table import RawTable
from ouvol.chains.reading import ChainReading, unreadable
from ouvol.wire.errors import OuvolError, invalid, over_limit
from ouvol.wire.limits import Limits

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PROGRAM = Path(__file__).with_name("workbook_process.py")
# The cap on that program's memory: Python itself, and so much for each byte that the limit allows.
_BASE_MEMORY, _MEMORY_PER_BYTE = 2**28, 8
# How often the wait for it looks whether the request was cancelled, in seconds.
_POLL_SECONDS = 0.05
# Python bounds what it inflates at a time only for these two methods of compression.
_BOUNDED_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
_PIECE_BYTES = 2**20
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def is_workbook(body: bytes) -> bool:
    return body.startswith((_ZIP, _XLS))


def _damaged(fault: str) -> OuvolError:
    return unreadable(f"cannot be read as a workbook: {fault}; save the chain as CSV")


def _members(body: bytes) -> list[zipfile.ZipInfo]:
    try:
        return zipfile.ZipFile(io.BytesIO(body)).infolist() if body.startswith(_ZIP) else []
    except _ZIP_FAULTS:
        raise _damaged("it is damaged or cut short") from None


def unzipped(body: bytes, limits: Limits) -> bytes:
    """The file inside a zip archive that holds only one, as NSE's downloads do. Else the body."""
    members = [m for m in _members(body) if not m.is_dir() and "__MACOSX" not in m.filename]
    if len(members) != 1:
        return body
    [member], most = members, limits.max_body_bytes
    if member.file_size > most:
        fault = f"has {member.file_size:,} bytes once unzipped, and the limit is {most:,}"
        raise over_limit("body", f"{fault}; keep one day of one underlying")
    if member.compress_type not in _BOUNDED_METHODS:
        raise unreadable("is a zip archive of an unusual kind; unzip it")
    try:
        return zipfile.ZipFile(io.BytesIO(body)).open(member).read(most)
    except _ZIP_FAULTS:
        raise unreadable("is a zip archive that is damaged or has a password") from None


def _exceeded(what: str, sheet: str | None, limits: Limits) -> OuvolError:
    faults = {
        "sheets": f"has more than {limits.max_chain_sheets:,} sheets",
        "rows": f"has more than {limits.max_chain_rows:,} rows",
        "columns": f"has more than {limits.max_chain_columns:,} columns",
        "bytes": f"has more than {limits.max_workbook_bytes:,} bytes once inflated",
    }
    advice = (
        "delete what is not needed, or give `sheet`"
        if what == "rows"
        else "delete what is not needed"
    )
    if sheet is not None:
        advice = f"that is reached in the sheet {quoted(sheet)}, so trim it or give `sheet`"
    return over_limit("body", f"{faults[what]}; {advice}")


def _run_program(body: bytes, reading: ChainReading) -> dict[str, Any]:
    limits, sheet = reading.limits, reading.given.sheet
    asked = {
        "sheet": sheet and sheet.strip().casefold(),
        "sheets": limits.max_chain_sheets,
        "rows": limits.max_chain_rows + 1,  # and a header
        "columns": limits.max_chain_columns,
        "bytes": limits.max_workbook_bytes,
        "memory": _BASE_MEMORY + _MEMORY_PER_BYTE * limits.max_workbook_bytes,
        "seconds": math.ceil(limits.max_seconds),
    }
    command = [sys.executable, "-P", str(_PROGRAM), json.dumps(asked)]
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    with process, ThreadPoolExecutor(1) as thread:
        exchange = thread.submit(process.communicate, body)
        try:
            while not wait([exchange], _POLL_SECONDS).done:
                reading.check()
        finally:
            process.kill()
    if process.returncode:
        raise _damaged("it is damaged, or its cells lie too far apart to fit in memory")
    return json.loads(exchange.result()[0])


def _rows_in_xlsx(body: bytes, reading: ChainReading) -> int:
    """At least so many. Counting their tags takes a tenth of the time that reading them does."""
    count = 0
    with contextlib.suppress(*_ZIP_FAULTS), zipfile.ZipFile(io.BytesIO(body)) as archive:
        for member in archive.infolist():
            if "worksheets/" in member.filename and member.compress_type in _BOUNDED_METHODS:
                with archive.open(member) as file:
                    while piece := file.read(_PIECE_BYTES):
                        reading.check()
                        count += piece.count(b"</row>")
    return count


def read_sheets(body: bytes, reading: ChainReading) -> list[RawTable]:
    """Every sheet that has cells, or the one that `sheet` names."""
    if sum(member.file_size for member in _members(body)) > reading.limits.max_workbook_bytes:
        raise _exceeded("bytes", None, reading.limits)
    if not reading.given.sheet and _rows_in_xlsx(body, reading) > reading.limits.max_chain_rows + 1:
        raise _exceeded("rows", None, reading.limits)
    answer = _run_program(body, reading)
    if "fault" in answer:
        raise _damaged(quoted(answer["fault"]))
    if "exceeded" in answer:
        raise _exceeded(answer["exceeded"], answer.get("sheet"), reading.limits)
    if reading.given.sheet and not answer["sheets"]:
        given = quoted(reading.given.sheet)
        raise invalid("sheet", f"is {given}, but the workbook has {listed(answer['names'])}")
    tables = []
    for name, rows in answer["sheets"].items():
        filled = {
            n: cells for n, cells in reading.each(enumerate(rows, 1)) if "".join(cells).strip()
        }
        if filled:
            tables.append(RawTable([*filled], [*filled.values()], sheet=name))
    if not tables:
        raise unreadable("is empty")
    return tables
