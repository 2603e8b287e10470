"""Yahoo Finance's API, and the yfinance package. Its times are in UTC, and often saved without
saying so."""

from dataclasses import replace
from datetime import UTC, time

from ouvol.chains.cells.dates import read_date
from ouvol.chains.tables.option_table import OptionTable

# The keys of the underlying's `quote` in its JSON, as usual headers.
QUOTE_KEYS = {"regularMarketPrice": "spot", "regularMarketTime": "date"}
# New York never opens before this in UTC, so an earlier trade shows that times were converted.
_EARLIEST_OPEN = time(13, 30)
# So many trades show it well enough.
_SAMPLE = 200


def annotate(table: OptionTable) -> OptionTable:
    if table.headers.get("last_trade", "").lower() != "lasttradedate":
        return table
    cells = table.columns["last_trade"]
    trades = [
        when
        for cell in cells[:_SAMPLE]
        if (when := read_date(cell, "mdy") or read_date(cell, "dmy"))
    ]
    clocks = [when.clock for when in trades if when.clock]
    if not clocks or any(when.zone for when in trades) or min(clocks) < _EARLIEST_OPEN:
        return table
    return replace(table, zones=table.zones | {"last_trade": UTC})
