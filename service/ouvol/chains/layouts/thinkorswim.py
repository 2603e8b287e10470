"""thinkorswim's export of a chain. Its first line has the underlying and the time:

    Stock quote and option quote for ZQX on 3/3/25 16:00:00

Calls are on the left. It has no symbols, and only a heading such as `17 APR 25 (45) 100 (Weeklys)`
tells an index's afternoon series from its morning one.
"""

import re
from dataclasses import replace

from ouvol.chains.cells.dates import read_date
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.venues import US, index_root, is_futures

_TITLE = re.compile(r"option quote for (\S+) on (.+)", re.I).search
_AFTERNOON = re.compile(r"weekly|quarterly|eom|\bpm\b", re.I).search


def annotate(table: OptionTable) -> OptionTable:
    title = next(filter(None, (_TITLE(" ".join(row)) for row in table.titles)), None)
    if not title:
        return table
    underlying, when = title[1].upper(), read_date(title[2].strip(), "mdy")
    table = table.with_metadata(underlying=underlying, date=str(when or title[2]))
    if "type" not in table.columns and set(table.blocks) == {0, 1}:
        table = table.with_column("type", [("call", "put")[block] for block in table.blocks])
    if is_futures(underlying):
        return table
    if "heading" in table.columns:
        headings = table.columns["heading"]
        roots = {text: index_root(underlying, not _AFTERNOON(text)) for text in set(headings)}
        table = table.with_column("root", [roots[text] for text in headings])
    return replace(table, venue=US)
