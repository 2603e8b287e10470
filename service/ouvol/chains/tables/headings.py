"""Headings: rows such as `Puts` or `17-Apr-25 (45d)`, which speak for the options below them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ouvol.chains.cells.dates import ORDERS, dates_in, is_serial, read_date
from ouvol.chains.cells.text import tidy
from ouvol.chains.tables.blocks import ColumnBlock
from ouvol.chains.tables.headers import meaning_of

Said = dict[str, str]  # by field: `type`, `expiry`, `days`, and the expiry's whole `heading`

_TYPE_WORDS = re.compile(r"\b(call|put)s?\b", re.I).findall
# A quick look: the type, or enough digits for a date.
_MAY_BE_HEADING = re.compile(
    r"call|put|\d{5}|\d\D+\d+\D+\d|\d\D{3,}\d\d|[a-z]\W+\d+\D+\d\d", re.I
).search
_STATISTIC = re.compile(r"ratio|volume|interest|parity|total", re.I).search
_EXPIRY_WORD = re.compile(
    r"\b(exp\b|expir|matur|verfall|f.llig|.ch.ance|venci|scaden)", re.I
).search
_DAYS = re.compile(r"\((\d{1,4})(?: ?d(?:ays?|te)?\b|\))|\b(\d{1,4})\s(?:days?|dte)\b", re.I).search
# Besides its date, a heading has no more words than "Call options on ZQX".
_MOST_WORDS = 4
_LONGEST = 200  # of a cell, in characters


class HeadingCell(NamedTuple):
    position: int
    types: list[str]
    expiry: Said
    is_labelled: bool  # a date with no label could also be the day of the quotes


def _read_cell(position: int, text: str, before: str) -> HeadingCell:
    label = meaning_of(before)
    # After any other label, a number is no spreadsheet's date.
    may_be_date = not is_serial(text) or not before or (label and label.field == "expiry")
    is_date = may_be_date and any(read_date(text, order) for order in ORDERS)
    dates = [text] if is_date else dates_in(text)
    rest = text.replace(dates[0], " ") if dates else text
    is_brief = len(rest.split()) <= _MOST_WORDS and not _STATISTIC(rest)
    types = [word.lower() for word in _TYPE_WORDS(rest)] if is_brief else []
    if not dates or (label and label.field == "date"):
        return HeadingCell(position, types, {}, False)
    word, days = _EXPIRY_WORD(text), _DAYS(text)
    following = dates_in(text[word.start() :]) if word else []
    expiry = {"expiry": (following or dates)[0], "days": (days and (days[1] or days[2])) or ""}
    is_labelled = bool(word or days or (label and label.field == "expiry"))
    is_bare = bool(types) or not re.search(r"[^\W\d_]{2}", re.sub(r"\(.*\)", "", rest))
    said = expiry | {"heading": text} if is_labelled or is_bare else {}
    return HeadingCell(position, types, said, is_labelled)


def read_headings(row: Sequence[str]) -> list[HeadingCell]:
    """The cells of a row that give a type or an expiry."""
    cells = [tidy(cell)[:_LONGEST] for cell in row]
    wanted = ((i, text) for i, text in enumerate(cells) if _MAY_BE_HEADING(text))
    found = (_read_cell(i, text, cells[i - 1] if i else "") for i, text in wanted)
    return [cell for cell in found if cell.types or cell.expiry]


def _distribute(items: list[tuple[int, Said]], blocks: list[ColumnBlock]) -> list[Said]:
    """In order if they go evenly, as NSE's are not above their columns. Else by position."""
    if items and len(blocks) % len(items) == 0:
        return [items[turn * len(items) // len(blocks)][1] for turn in range(len(blocks))]
    return [next((said for i, said in reversed(items) if i <= block.quote), {}) for block in blocks]


def said_of_blocks(
    cells: list[HeadingCell], blocks: list[ColumnBlock], takes_bare_dates: bool
) -> list[Said]:
    """What a row's headings say of each block."""
    types = [(cell.position, {"type": side}) for cell in cells for side in cell.types]
    share_strikes = len({block.columns.get("strike") for block in blocks}) < len(blocks)
    if len(types) > len(blocks) or (len(types) == 1 and share_strikes):
        types = []
    expiries = [
        (cell.position, cell.expiry)
        for cell in cells
        if cell.expiry and (cell.is_labelled or takes_bare_dates)
    ]
    pairs = zip(_distribute(types, blocks), _distribute(expiries, blocks), strict=True)
    return [side | expiry for side, expiry in pairs]
