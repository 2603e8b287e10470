"""India's National Stock Exchange. Only the file's name has the underlying and the expiry."""

import re

from ouvol.chains.sheet import Sheet
from ouvol.chains.table import Table
from ouvol.chains.venues import INDIA

_NAME = re.compile(r"option-chain-[a-z]{2}-(.+)-(\d\d?-[a-z]{3}-\d{4})", re.I).search


def annotate(sheet: Sheet, table: Table) -> None:
    if {"CHNG IN OI", "LTP"} <= {cell.upper() for cell in table.header}:
        sheet.venue = INDIA
    if parts := _NAME(sheet.facts.get("filename", "")):
        sheet.facts["underlying"], sheet.facts["expiry"] = parts.groups()
        sheet.sources["expiry"] = "the file's name"
