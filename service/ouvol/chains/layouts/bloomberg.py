"""Bloomberg's option monitor, OMON. An expiry's heading has its rate in percent, and its forward:

17-Apr-25 (45d); CSize 100; R 3.00; IFwd 80.30
"""

import re
from dataclasses import replace

from ouvol.chains.tables.option_table import OptionTable

_FIGURES = {
    "rate": ("R (%)", re.compile(r"; ?R (-?[\d.,]+)", re.I).search),
    "forward": ("IFwd", re.compile(r"; ?IFwd ([\d.,]+)", re.I).search),
}
# An option on a future has no date in its ticker: ESJ5C 5800.
_ON_FUTURES = re.compile(
    r"[A-Z0-9]{1,3} ?[FGHJKMNQUVXZ]\d\d?[CP] +[\d.]+( COMDTY| INDEX)?", re.I
).fullmatch


def annotate(table: OptionTable) -> OptionTable:
    if any(map(_ON_FUTURES, table.columns.get("symbol", [])[:1])):
        table = replace(table, is_on_futures=True)
    headings = table.columns.get("heading", [])
    for field, (header, search) in _FIGURES.items():
        figures = {text: found[1] for text in set(headings) if (found := search(text))}
        if figures and field not in table.columns:
            table = table.with_column(field, [figures.get(text, "") for text in headings], header)
    return table
