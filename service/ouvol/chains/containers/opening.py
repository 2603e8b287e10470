"""Opens a file of any kind. Its bytes tell which kind it is, whatever its name or media type."""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

from ouvol.chains.cells.text import listed
from ouvol.chains.containers.delimited import read_delimited
from ouvol.chains.containers.encoding import decode, is_json
from ouvol.chains.containers.json_documents import is_request, parse_documents
from ouvol.chains.containers.json_records import read_records
from ouvol.chains.containers.raw_table import RawTable
from ouvol.chains.containers.workbook import is_workbook, read_sheets, unzipped
from ouvol.chains.parameters import ChainParameters
from ouvol.chains.reading import ChainReading, too_many_rows
from ouvol.chains.tables.header_row import find_header
from ouvol.chains.tables.matrix import find_axes
from ouvol.wire.errors import invalid
from ouvol.wire.limits import Limits


class OpenFile(NamedTuple):
    reading: ChainReading
    tables: list[RawTable]  # several only in a workbook
    request: bytes | None = None  # in place of any table, if the file is a calibration request


def open_file(
    body: bytes, given: ChainParameters, limits: Limits, check: Callable[[], None]
) -> OpenFile:
    body = unzipped(body, limits)
    row_name = "row" if is_workbook(body) else "record" if is_json(body) else "line"
    reading = ChainReading(given, limits, check, row_name)
    if is_workbook(body):
        return OpenFile(reading, read_sheets(body, reading))
    if given.sheet:
        raise invalid("sheet", "is for a workbook, but this file is text; leave it out")
    text = decode(body, reading)
    if not is_json(body):
        return OpenFile(reading, [read_delimited(text, reading)])
    if text.count("\n{") >= limits.max_chain_rows:  # lines of JSON, counted before they are parsed
        raise too_many_rows(limits)
    documents = parse_documents(text, limits)
    if is_request(first := next(documents)):
        return OpenFile(reading, [], body)
    return OpenFile(reading, [read_records(chain([first], documents), reading)])


def tables_with_options(file: OpenFile) -> list[RawTable]:
    """Those with a header. If none has, the longest, so that a refusal can show what it holds."""
    if len(file.tables) == 1:
        return file.tables
    headed = [raw for raw in file.tables if find_header(raw.rows, file.reading).score]
    matrices = [raw for raw in file.tables if find_axes(raw)]
    return headed or matrices or [max(file.tables, key=lambda raw: len(raw.rows))]


def only_table(file: OpenFile) -> RawTable:
    first, *others = tables = tables_with_options(file)
    if others:
        names = listed([raw.sheet for raw in tables])
        raise invalid("sheet", f"is needed, as several sheets hold options: {names}")
    return first
