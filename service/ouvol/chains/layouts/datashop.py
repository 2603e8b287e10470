"""Cboe DataShop's end-of-day files, whose headers hold the time of the quotes: `bid_1545`."""

from dataclasses import replace
from datetime import time

from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.venues import US


def annotate(table: OptionTable) -> OptionTable:
    if not table.headers.get("bid", "").endswith("1545"):
        return table
    return replace(table, venue=US, quoted_at=time(15, 45), has_weekdays_only=True)
