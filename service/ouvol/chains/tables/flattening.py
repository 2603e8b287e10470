"""From sections and blocks to a table with one option to a row."""

import re
from bisect import bisect
from itertools import chain, compress
from typing import NamedTuple

from ouvol.chains.cells.dates import dates_in
from ouvol.chains.cells.numbers import is_number, split_strike
from ouvol.chains.cells.symbols import read_symbol
from ouvol.chains.cells.text import tidy, tidy_column
from ouvol.chains.containers.raw_table import RawTable, filled_width, within_limits
from ouvol.chains.reading import ChainReading, too_many_rows, unreadable
from ouvol.chains.tables.blocks import ColumnBlock, find_blocks
from ouvol.chains.tables.header_row import find_header
from ouvol.chains.tables.headers import QUOTED, meaning_of
from ouvol.chains.tables.headings import Said, read_headings, said_of_blocks
from ouvol.chains.tables.matrix import find_axes, unpivot
from ouvol.chains.tables.meanings import column_meanings
from ouvol.chains.tables.named_columns import NamedColumn, numbered, parse_columns
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.tables.sections import TableSection, split_sections
from ouvol.wire.errors import OuvolError

Columns = dict[str, list[str]]  # by field

# Of the rows that are no options, so many of the latest are kept: as footers, or as the headings
# that still hold under a new header.
_NOTES_KEPT = 6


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


def _blocks(section: TableSection, named: list[NamedColumn]) -> list[ColumnBlock]:
    blocks = find_blocks(section, column_meanings(section, named))
    if not blocks:
        raise _no_columns(section, "a bid and an ask, a price or an implied volatility")
    if any(block.columns.keys().isdisjoint(("strike", "symbol")) for block in blocks):
        raise _no_columns(section, "a strike or an option's symbol")
    return blocks


def _is_expiry_label(cell: str) -> bool:
    return (meaning := meaning_of(cell)) is not None and meaning.field == "expiry"


def _gaps(section: TableSection, block: ColumnBlock, cells: dict[int, list[str]]) -> set[int]:
    """The rows in which a block has no strike, no quote and no symbol."""
    quotes = cells[block.quote]
    keys = cells[block.columns.get("strike", block.quote)]
    symbols = cells[block.columns["symbol"]] if "symbol" in block.columns else None
    words = {cell for cell in set(keys) if not is_number(split_strike(cell)[0])}
    return {
        i
        for i, cell in (enumerate(keys) if words else ())
        if cell in words
        and not (symbols and read_symbol(symbols[i]))
        # A date beside its label may be written as a number.
        and (not is_number(quotes[i]) or any(map(_is_expiry_label, section.rows[i])))
    }


def _is_dated_remark(row: list[str]) -> bool:
    """Such as a footer with the time of the download."""
    texts = [cell for cell in row if cell.strip()]
    return len(texts) == 1 and bool(dates_in(texts[0]))


def _own_cells(row: list[str], blocks: list[ColumnBlock]) -> list[str]:
    """The row, blank outside these blocks."""
    positions = [i for block in blocks for i in block.columns.values()]
    return [cell if min(positions) <= i <= max(positions) else "" for i, cell in enumerate(row)]


def _headings(
    section: TableSection,
    titles: list[list[str]],
    blocks: list[ColumnBlock],
    gaps: list[set[int]],
    reading: ChainReading,
) -> list[dict[int, Said]]:
    """For each block, what holds from each of its headings on, by row. Titles are above row 0."""
    everyone = range(len(blocks))
    found = [(-1, [*everyone], read_headings(row)) for row in titles]
    for i in reading.each(sorted(set().union(*gaps))):
        turns, row = [turn for turn in everyone if i in gaps[turn]], section.rows[i]
        if len(turns) < len(blocks):
            row = _own_cells(row, [blocks[turn] for turn in turns])
        found.append((i, turns, read_headings(row)))
    # Dates with no label are expiries if they set apart blocks, side by side or stacked.
    dates = [(i, {c.expiry["expiry"] for c in cells if c.expiry}) for i, _, cells in found]
    are_stacked = any(i >= 0 and some for i, some in dates)
    takes_bare_dates = len(set().union(*(some for _, some in dates))) > 1 and (
        are_stacked or (len(blocks) > 1 and any(len(some) > 1 for _, some in dates))
    )
    holding: list[dict[int, Said]] = [{} for _ in blocks]
    for i, turns, cells in reading.each(found):
        of_blocks = said_of_blocks(cells, [blocks[turn] for turn in turns], takes_bare_dates)
        for turn, said in zip(turns, of_blocks, strict=True):
            if said:
                holding[turn][i] = next(reversed(holding[turn].values()), {}) | said
    return holding


def _from_headings(own: Columns, holding: dict[int, Said], count: int) -> Columns:
    """Columns for what a block's headings say, where its own columns do not."""
    starts, said = list(holding), [{}, *holding.values()]
    fields = {field for some in said for field, text in some.items() if text} - own.keys()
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
    reading: ChainReading,
) -> _FlatSection:
    """The options in the order of their rows, and within a row from left to right."""
    positions = sorted({i for block in blocks for i in block.columns.values()})
    cells = {i: tidy_column([row[i] for row in section.rows]) for i in positions}
    gaps = [_gaps(section, block, cells) for block in blocks]
    holding = _headings(section, titles, blocks, gaps, reading)
    notes = set.intersection(*gaps)
    understood = set().union(*holding, (i for i in notes if _is_dated_remark(section.rows[i])))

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
    first, *others = split_sections(raw, index, reading)
    named = parse_columns(reading.given.columns)
    sections = [(first, _blocks(first, named))]
    for section in reading.each(others):
        sections.append(
            (section, _blocks(section, named if section.header == first.header else []))
        )
    if sum(len(s.rows) * len(blocks) for s, blocks in sections) > reading.limits.max_chain_rows:
        raise too_many_rows(reading.limits, is_by_option=True)

    flat: list[_FlatSection] = []
    above = titles
    for section, blocks in sections:
        flat.append(_flatten(section, above, blocks, reading))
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
        header_row=first.header,
        titles=titles,
        footers=flat[-1].notes,
        filename=re.split(r"[/\\]", reading.given.filename or "")[-1],
        sheet=raw.sheet,
        separator=raw.separator,
        is_json=raw.is_json,
    )
