"""India's National Stock Exchange. It calls its options CE and PE, and in the download of a chain
only the file's name has the underlying and the expiry."""

import re
from dataclasses import replace

from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.venues import INDIA

_NAME = re.compile(r"option-chain-[a-z]{2}-(.+)-(\d\d?-[a-z]{3}-\d{4})", re.I).search
_OWN_HEADERS = {"CHNG IN OI", "CHANGEINOPENINTEREST"}


def annotate(table: OptionTable) -> OptionTable:
    has_own_types = any(cell.upper() in ("CE", "PE") for cell in set(table.columns.get("type", ())))
    if has_own_types or not _OWN_HEADERS.isdisjoint(cell.upper() for cell in table.header_row):
        table = replace(table, venue=INDIA)
    if name := _NAME(table.filename):
        table = table.with_metadata("the file's name", underlying=name[1], expiry=name[2])
    return table
