"""From sections and blocks to a table with one option to a row."""

import re
from bisect import bisect
from itertools import chain, compress
from typing import NamedTuple

from ouvol.chains.cells.symbols import read_symbol
from ouvol.chains.cells.text import tidy, tidy_column
from ouvol.chains.containers.raw_table import RawTable, filled_width, within_limits
from ouvol.chains.reading import ChainReading, too_many_rows, unreadable
from ouvol.chains.tables.blocks import ColumnBlock, find_blocks
from ouvol.chains.tables.gaps import find_gaps, headings_in_force, is_dated_remark
from ouvol.chains.tables.header_row import find_header
from ouvol.chains.tables.headers import QUOTED
from ouvol.chains.tables.headings import Said, read_headings
from ouvol.chains.tables.matrix import find_axes, unpivot
from ouvol.chains.tables.meanings import column_meanings
from ouvol.chains.tables.named_columns import numbered, parse_columns
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.tables.sections import TableSection, header_cells, split_sections
from ouvol.wire.errors import OuvolError

Columns = dict[str, list[str]]  # by field

# Of the rows that are no options, so many of the latest are kept: as footers, or as the headings
# that still hold under a new header.
_NOTES_KEPT = 6
# Searching so many cells for headings takes a few seconds. A real file has a few hundred.
_MOST_GAP_CELLS = 50_000
_MONTH_AND_DAY = re.compile(r"[A-Za-z]{3,9}[ -]\d\d?|\d\d?[ -][A-Za-z]{3,9}").fullmatch


class _FlatSection(NamedTuple):
    lines: list[int]
    blocks: list[int]
    columns: Columns
    headers: dict[str, str]
    notes: list[list[str]]


def _no_columns(section: TableSection, lacks: str) -> OuvolError:
    seen = f"its headers are {numbered(section.header)}"
    if not any(section.header):
        seen = (
            f"it has no header, and starts with {numbered(section.rows[0] if section.rows else [])}"
        )
    advice = "say what the columns hold with `columns`, such as strike=3,call_price=2,put_price=4"
    return unreadable(f"has no column known to hold {lacks}; {seen}; {advice}")


def _lack(blocks: list[ColumnBlock]) -> str | None:
    if not blocks:
        return "a bid and an ask, a price or an implied volatility"
    if any(block.columns.keys().isdisjoint(("strike", "symbol")) for block in blocks):
        return "a strike or an option's symbol"
    return None


def _with_blocks(
    sections: list[TableSection], reading: ChainReading
) -> list[tuple[TableSection, list[ColumnBlock]]]:
    """The sections that hold options. `columns` is for those with the first one's header."""
    named, found = parse_columns(reading.given.columns), []
    for section in reading.each(sections):
        meanings = column_meanings(section, named if section.header == sections[0].header else [])
        blocks = find_blocks(section, meanings)
        if not (lack := _lack(blocks)):
            found.append((section, blocks))
        elif section is sections[0]:
            raise _no_columns(section, lack)
        else:
            for line in section.lines:
                reading.warn_of_line("rows_skipped", line, f"skipped, as its table lacks {lack}")
    return found


def _lacks_years(expiries: list[str]) -> bool:
    return any(map(_MONTH_AND_DAY, expiries[:_NOTES_KEPT]))


def _from_headings(own: Columns, holding: dict[int, Said], count: int) -> Columns:
    """Columns for what a block's headings say, where its own columns do not."""
    starts, said = list(holding), [{}, *holding.values()]
    fields = {field for some in said for field, text in some.items() if text}
    # Nasdaq's own column says "Apr 17", and only its heading has the year.
    fields -= own.keys() - ({"expiry"} if _lacks_years(own.get("expiry", [])) else set())
    has_symbols = any(map(read_symbol, own.get("symbol", [])[:3]))
    if has_symbols or own.keys() & {"years", "days", "weeks", "months"}:
        fields -= {"expiry"}
    if own.keys() & {"years", "is_call"}:
        fields -= {"days" if "years" in own else "type"}
    by_row = [said[bisect(starts, i)] for i in range(count)] if fields else []
    return {field: [some.get(field, "") for some in by_row] for field in sorted(fields)}


def _flatten(
    section: TableSection,
    titles: list[list[str]],
    blocks: list[ColumnBlock],
    most_cells: float,
    reading: ChainReading,
) -> _FlatSection:
    """The options in the order of their rows, and within a row from left to right."""
    positions = sorted({i for block in blocks for i in block.columns.values()})
    cells = {i: tidy_column([row[i] for row in section.rows]) for i in positions}
    gaps = [find_gaps(section, block, cells) for block in blocks]
    holding = headings_in_force(section, titles, blocks, gaps, most_cells, reading)
    notes = set.intersection(*gaps)
    understood = set().union(*holding, (i for i in notes if is_dated_remark(section.rows[i])))

    count, step = len(section.rows), len(blocks)
    columns: Columns = {}
    is_kept = [True] * (count * step)
    for turn, block in enumerate(reading.each(blocks)):
        own = {field: cells[i] for field, i in block.columns.items()}
        if block.type:
            own["type"] = [block.type] * count
        for field, column in (own | _from_headings(own, holding[turn], count)).items():
            columns.setdefault(field, [""] * (count * step))[turn::step] = column
        # A row that is neither an option nor a heading stays, to be reported as skipped.
        for i in gaps[turn]:
            is_kept[i * step + turn] = i in notes and i not in understood and turn == 0
    lines = [line for line in section.lines for _ in blocks]
    return _FlatSection(
        [*compress(lines, is_kept)],
        [*compress([*range(step)] * count, is_kept)],
        {field: [*compress(column, is_kept)] for field, column in columns.items()},
        {f: section.header[i] or f for block in blocks for f, i in block.columns.items()},
        [[*map(tidy, section.rows[i])] for i in sorted(notes)[-_NOTES_KEPT:]],
    )


def with_header(raw: RawTable, reading: ChainReading) -> tuple[RawTable, int | None]:
    """The table, with a matrix turned into rows, and the index of its header."""
    raw = within_limits(raw, reading)
    if raw.is_json:
        return raw, 0
    header = find_header(raw.rows, reading)
    names_quotes = any(c.meaning.field in QUOTED for c in parse_columns(reading.given.columns))
    may_be_matrix = not names_quotes and (not header.score or reading.given.columns)
    if may_be_matrix and (axes := find_axes(raw)):
        return unpivot(raw, axes, reading), axes.row
    return raw, header.row


def to_option_table(raw: RawTable, reading: ChainReading) -> OptionTable:
    raw, index = with_header(raw, reading)
    titles = [[*map(tidy, row[: filled_width(row)])] for row in raw.rows[: index or 0]]
    sections = _with_blocks(split_sections(raw, index, reading), reading)
    if sum(len(s.rows) * len(blocks) for s, blocks in sections) > reading.limits.max_chain_rows:
        raise too_many_rows(reading.limits, is_by_option=True)

    flat: list[_FlatSection] = []
    above = titles
    for section, blocks in sections:
        flat.append(_flatten(section, above, blocks, _MOST_GAP_CELLS / len(sections), reading))
        above = [*filter(read_headings, above + flat[-1].notes)][-_NOTES_KEPT:]
    fields = dict.fromkeys(field for part in flat for field in part.columns)
    return OptionTable(
        lines=[line for part in flat for line in part.lines],
        blocks=[block for part in flat for block in part.blocks],
        columns={
            f: [*chain(*(part.columns.get(f) or [""] * len(part.lines) for part in flat))]
            for f in fields
        },
        headers={field: header for part in flat for field, header in part.headers.items()},
        header_row=header_cells(raw, index),
        titles=titles,
        footers=flat[-1].notes,
        filename=re.split(r"[/\\]", reading.given.filename or "")[-1],
        sheet=raw.sheet,
        separator=raw.separator,
        is_json=raw.is_json,
    )
