"""The vendors whose habits are known. A new one is a module here, and a line in these lists."""

from ouvol.chains.layouts import (
    barchart,
    bloomberg,
    cboe,
    datashop,
    deribit,
    nse,
    schwab,
    thinkorswim,
    yahoo,
)
from ouvol.chains.tables.option_table import OptionTable

# Each returns the fields that its vendor means by some headers, if the headers are its vendor's.
_HEADER_RULES = (barchart.header_fields, deribit.header_fields, schwab.header_fields)
# Each returns the table with what its vendor leaves unsaid, if the table is its vendor's.
_ANNOTATIONS = (barchart, bloomberg, cboe, datashop, deribit, nse, schwab, thinkorswim, yahoo)


def vendor_fields(headers: set[str], scheme: str | None) -> dict[str, str]:
    """`headers` are as `plain_header` gives them, and `scheme` is that of the symbols."""
    return {header: f for rule in _HEADER_RULES for header, f in rule(headers, scheme).items()}


def annotate(table: OptionTable) -> OptionTable:
    for layout in _ANNOTATIONS:
        table = layout.annotate(table)
    return table
