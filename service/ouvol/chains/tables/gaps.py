"""Gaps: the rows in which a block has no option. Headings are found among them."""

from ouvol.chains.cells.dates import dates_in
from ouvol.chains.cells.numbers import is_number, split_strike
from ouvol.chains.cells.symbols import read_symbol
from ouvol.chains.reading import ChainReading, unreadable
from ouvol.chains.tables.blocks import ColumnBlock
from ouvol.chains.tables.headers import meaning_of
from ouvol.chains.tables.headings import Said, read_headings, said_of_blocks
from ouvol.chains.tables.sections import TableSection


def _is_expiry_label(cell: str) -> bool:
    return (meaning := meaning_of(cell)) is not None and meaning.field == "expiry"


def find_gaps(section: TableSection, block: ColumnBlock, cells: dict[int, list[str]]) -> set[int]:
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


def is_dated_remark(row: list[str]) -> bool:
    """Such as a footer with the time of the download."""
    texts = [cell for cell in row if cell.strip()]
    return len(texts) == 1 and bool(dates_in(texts[0]))


def _own_cells(row: list[str], blocks: list[ColumnBlock]) -> list[str]:
    """The row, blank outside these blocks."""
    positions = [i for block in blocks for i in block.columns.values()]
    first, last = min(positions), max(positions)
    return [cell if first <= i <= last else "" for i, cell in enumerate(row)]


def headings_in_force(
    section: TableSection,
    titles: list[list[str]],
    blocks: list[ColumnBlock],
    gaps: list[set[int]],
    most_cells: float,
    reading: ChainReading,
) -> list[dict[int, Said]]:
    """For each block, what holds from each of its headings on, by row. Titles are above row 0.

    The gaps may have `most_cells` filled cells between them.
    """
    everyone = range(len(blocks))
    found = [(-1, [*everyone], read_headings(row)) for row in titles]
    cells_left = most_cells
    for i in reading.each(sorted(set().union(*gaps))):
        turns, row = [turn for turn in everyone if i in gaps[turn]], section.rows[i]
        if len(turns) < len(blocks):
            row = _own_cells(row, [blocks[turn] for turn in turns])
        if (cells_left := cells_left - sum(map(bool, row))) < 0:
            raise unreadable(
                f"has too many rows with no strike and no quote, up to {reading.row_name} "
                f"{section.lines[i]}; delete them, or name the right columns with `columns`"
            )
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
