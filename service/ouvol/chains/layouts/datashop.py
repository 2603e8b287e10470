"""Cboe DataShop's end-of-day files, whose headers hold the time of the quotes: `bid_1545`."""

from datetime import time

from ouvol.chains.sheet import Sheet
from ouvol.chains.table import Table
from ouvol.chains.venues import US


def annotate(sheet: Sheet, table: Table) -> None:
    if sheet.headers.get("bid", "").endswith("1545"):
        sheet.venue, sheet.quoted_at, sheet.has_weekdays_only = US, time(15, 45), True
