"""Cboe's delayed quotes. Two title rows have the underlying's price and the time:

    ^SPX (Standard & Poors 500 Index),2881.4,0.0001
    May 13 2019 @ 04:47 ET,Bid,2856.41,Ask,2901.86

or, since 2020, with the date in the browser's language and its comma not always quoted:

    Standard & Poors 500 Index,Last: 4300.0098,Change:  6.0798
    Date: 9 June 2023, 1:40 PM EDT,Bid: 4299.3398,Ask: 4300.8301

Its JSON has the symbols under `option`, and a `timestamp` in UTC that does not say so.
"""

import re
from dataclasses import replace
from datetime import UTC
from itertools import pairwise, takewhile

from ouvol.chains.cells.dates import read_date
from ouvol.chains.cells.numbers import is_number
from ouvol.chains.tables.option_table import OptionTable

_FIGURE = re.compile(r"(bid|last) ?(:|$)", re.I).match
_LABEL = re.compile(r"^(date|last) ?:\s*", re.I)


def _cells(row: list[str]) -> list[str]:
    """An editor may have changed the table's separator, and left the titles' commas."""
    return [cell.strip('" ') for cell in row[0].split(",")] if len(row) == 1 else row


def _spot(cells: list[str]) -> str | None:
    """After its label, or else after the name in brackets."""
    for before, cell in pairwise(cells):
        value = _LABEL.sub("", cell)
        if (value != cell or before.endswith(")")) and is_number(value):
            return value
    return None


def annotate(table: OptionTable) -> OptionTable:
    if table.is_json and table.headers.get("symbol") == "option":
        return replace(table, zones=table.zones | {"date": UTC})
    if {"calls", "puts"}.isdisjoint(cell.lower() for cell in table.header_row):
        return table
    for cells in map(_cells, table.titles):
        words = " ".join(takewhile(lambda cell: not _FIGURE(cell), cells))
        when = _LABEL.sub("", words)
        if when != words or read_date(when, "mdy"):
            table = table.with_metadata(date=when)
        table = table.with_metadata(spot=_spot(cells))
    return table
