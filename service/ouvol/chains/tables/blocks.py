"""The blocks that stand side by side in a section, such as calls on the left and puts on the right.

There are as many blocks as there are columns for the quote, such as `Bid`. The other columns are
shared out in order: one `Strike` serves all blocks, and one for each block serves that block.
"""

from collections import defaultdict
from typing import NamedTuple

from ouvol.chains.cells.text import quoted
from ouvol.chains.reading import unreadable
from ouvol.chains.tables.headers import QUOTED, ColumnMeaning
from ouvol.chains.tables.meanings import DOUBTFUL, Meanings
from ouvol.chains.tables.named_columns import NAMED_RANK
from ouvol.chains.tables.sections import TableSection

# In the order in which a quote takes them.
_QUOTE_FIELDS = (
    *("bid", "ask", "bid_volatility", "ask_volatility", "implied_volatility", "price", "last"),
)
_OF_ONE_OPTION = (*QUOTED, "symbol", "id", "weight")


class ColumnBlock(NamedTuple):
    type: str  # call or put, if its headers say
    columns: dict[str, int]  # positions, by field
    quote: int  # the position of the column that sets it apart


def _quote_columns(places: dict[ColumnMeaning, list[int]], has_type: bool) -> list[int]:
    """The columns of the best quote. With no bids and no types, a repeated one shows the sides."""

    def preference(meaning: ColumnMeaning) -> tuple[bool, bool, int, int]:
        shows_sides = meaning.field == "bid" or (len(places[meaning]) > 1 and not has_type)
        order = _QUOTE_FIELDS.index(meaning.field)
        return meaning.rank != NAMED_RANK, not shows_sides, order, meaning.rank

    quotes = [meaning for meaning in places if meaning.field in _QUOTE_FIELDS]
    return places[min(quotes, key=preference)] if quotes else []


def _share(meaning: ColumnMeaning, places: list[int], quotes: list[int], turn: int) -> int | None:
    """Which of the columns with one meaning serves the block whose quote is `quotes[turn]`."""
    if len(places) % len(quotes) == 0:
        return places[turn * len(places) // len(quotes)]
    if meaning.field in _OF_ONE_OPTION:
        return None
    if len(quotes) % len(places) == 0:
        return places[turn * len(places) // len(quotes)]
    return min(places, key=lambda i: abs(i - quotes[turn]))


def _columns(
    places: dict[ColumnMeaning, list[int]], quotes: list[int], turn: int
) -> dict[str, int]:
    worst_first = sorted(places, key=lambda m: (m.rank, places[m][0]), reverse=True)
    shares = ((m.field, _share(m, places[m], quotes, turn)) for m in worst_first)
    return {field: i for field, i in shares if i is not None}


def _only_one(section: TableSection, quotes: list[int]) -> list[int]:
    """One option to a row can have but one quote."""
    first, *others = quotes
    if any(row[first] != row[i] for row in section.rows for i in others):
        places = " and ".join(str(i + 1) for i in quotes[:2])
        raise unreadable(
            f"has {quoted(section.header[first])} more than once, in columns {places}; "
            "say which counts with `columns`, such as bid=4,ask=5"
        )
    return [first]


def find_blocks(section: TableSection, meanings: Meanings) -> list[ColumnBlock]:
    """From left to right. None if no column holds a quote."""
    by_side: dict[str, dict[ColumnMeaning, list[int]]] = {
        side: defaultdict(list) for side in ("", "call", "put")
    }
    for i, meaning in meanings.items():
        by_side[meaning.side or ""][meaning].append(i)
    shared = by_side.pop("")
    types = [i for i, m in meanings.items() if m.field == "type" and m.rank < DOUBTFUL]
    strikes = [i for i, m in meanings.items() if m.field == "strike"]

    sided = {side: _quote_columns(places, False) for side, places in by_side.items()}
    unsided = _quote_columns(shared, bool(types))
    is_named = any(meanings[i].rank == NAMED_RANK for some in sided.values() for i in some)
    blocks = sorted((i, side) for side, some in sided.items() for i in some)
    if is_named or len(blocks) >= len(unsided):
        shared = {meaning: some for meaning, some in shared.items() if meaning.field != "type"}
    else:
        is_one_to_a_row = len({meanings[i] for i in types}) == len(types) > 0 and len(strikes) < 2
        blocks = [(i, "") for i in (_only_one(section, unsided) if is_one_to_a_row else unsided)]

    found, quotes = [], [i for i, _ in blocks]
    for turn, (quote, side) in enumerate(blocks):
        columns = _columns(shared, quotes, turn)
        if side:
            columns |= _columns(by_side[side], sided[side], sided[side].index(quote))
        found.append(ColumnBlock(side, columns, quote))
    return found if any(side for _, side in blocks) else _with_sided_columns(found, by_side)


def _with_sided_columns(
    blocks: list[ColumnBlock], by_side: dict[str, dict[ColumnMeaning, list[int]]]
) -> list[ColumnBlock]:
    """Headers such as Cboe's `Calls` and `Puts`, over the symbols, tell which block is which."""
    sides = sorted(
        (min(map(min, places.values())), side) for side, places in by_side.items() if places
    )
    if len(sides) != len(blocks):
        return blocks
    return [
        ColumnBlock(
            side if len(blocks) > 1 else "",
            _columns(by_side[side], [block.quote], 0) | block.columns,
            block.quote,
        )
        for block, (_, side) in zip(blocks, sides, strict=True)
    ]
