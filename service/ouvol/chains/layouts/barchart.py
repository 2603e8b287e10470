"""Barchart's downloads. The name has the underlying and the expiry, and the last line the time:

    zqm25-options-american-options-exp-04_17_25-show-all-side-by-side-intraday-03-03-2025.csv
    Downloaded from Barchart.com as of 03-03-2025 04:10pm CST

On futures, `Premium` is the price times the contract's size, an `s` after a price marks it as the
settlement, and grains are priced in eighths: 23-4 is 23.5.
"""

import re
from dataclasses import replace

from ouvol.chains.cells.dates import dates_in, read_date
from ouvol.chains.tables.headers import PRICES, plain_header
from ouvol.chains.tables.named_columns import IGNORE
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.venues import US, is_futures

_NAME = re.compile(r"(\$?[a-z0-9.]+)-(?:options|volatility-greeks)-(.*)exp-(.+)", re.I).match
_SETTLED = re.compile(r"(?<=\d)s$", re.I)
_EIGHTHS = re.compile(r"^(\d{1,9})-([0-7])(?=[CP]?$)", re.I)


def _is_on_futures(headers: set[str]) -> bool:
    return {"premium", "openint"} <= headers and not headers.isdisjoint(("last", "latest"))


def header_fields(headers: set[str], scheme: str | None) -> dict[str, str]:
    return {"premium": IGNORE} if _is_on_futures(headers) else {}


def _month_first(text: str) -> str | None:
    return str(when) if (when := read_date(text, "mdy")) else None


def _plain_number(cell: str) -> str:
    return _EIGHTHS.sub(lambda n: f"{int(n[1]) + int(n[2]) / 8:.4f}", _SETTLED.sub("", cell))


def _with_plain_numbers(table: OptionTable) -> OptionTable:
    for field in table.columns.keys() & {"strike", *PRICES}:
        plain = {cell: _plain_number(cell) for cell in set(table.columns[field])}
        table = table.with_column(field, [plain[cell] for cell in table.columns[field]])
    return table


def _with_its_name(table: OptionTable, ticker: str, series: str, dates: str) -> OptionTable:
    expiry, *later = map(_month_first, dates_in(dates.replace("_", "-")) or [""])
    style = next((word for word in ("american", "european") if word in series.lower()), None)
    table = table.with_metadata(
        "the file's name",
        underlying=ticker.upper(),
        expiry=expiry,
        date=later[-1] if later else None,
        exercise=style,
    )
    return table if is_futures(ticker) or table.is_on_futures else replace(table, venue=US)


def annotate(table: OptionTable) -> OptionTable:
    for footer in map(" ".join, table.footers):
        if "barchart.com" in footer.lower() and (dates := dates_in(footer)):
            table = table.with_metadata(date=_month_first(dates[0]))
    if _is_on_futures({plain_header(cell) for cell in table.header_row}):
        table = replace(table, is_on_futures=True)
    if name := _NAME(table.filename):
        table = _with_its_name(table, *name.groups())
    is_settled = any(map(_SETTLED.search, table.column("last")[:100]))
    return _with_plain_numbers(table) if table.is_on_futures or name or is_settled else table
