"""A file's first rows as the reader sees them, for a person who has to name its columns."""

from collections.abc import Callable

from ouvol.chains.cells.text import tidy
from ouvol.chains.containers.opening import open_file, tables_with_options
from ouvol.chains.parameters import ChainParameters
from ouvol.chains.reading import unreadable
from ouvol.chains.response import PreviewResponse
from ouvol.chains.tables.flattening import with_header
from ouvol.chains.tables.meanings import column_meanings
from ouvol.chains.tables.named_columns import FIELDS, parse_columns
from ouvol.chains.tables.sections import split_sections
from ouvol.wire.limits import Limits

# Enough to tell a strike from a price, and to fit on a screen.
_ROWS, _LONGEST_CELL = 10, 60


def preview(
    body: bytes, given: ChainParameters, limits: Limits, check: Callable[[], None] = lambda: None
) -> PreviewResponse:
    file = open_file(body, given, limits, check)
    if file.request is not None:
        raise unreadable("is a calibration request, which has no columns")
    raw, index = with_header(tables_with_options(file)[0], file.reading)
    section = split_sections(raw, index, file.reading)[0]
    meanings = column_meanings(section, parse_columns(given.columns))
    fields = {
        i: f"{meaning.side}_{meaning.field}" if meaning.side else meaning.field
        for i, meaning in meanings.items()
        if meaning.field in FIELDS
    }
    return PreviewResponse(
        sheets=[table.sheet for table in file.tables if table.sheet],
        sheet=raw.sheet or None,
        headers=[header[:_LONGEST_CELL] for header in section.header],
        fields=[fields.get(i) for i in range(len(section.header))],
        rows=[[tidy(cell)[:_LONGEST_CELL] for cell in row] for row in section.rows[:_ROWS]],
        choices=list(FIELDS),
        warnings=file.reading.warnings(),
    )
