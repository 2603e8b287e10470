"""Schwab's API, which was Ameritrade's. Each option has the time of its own last quote, and the
rate and the yield at the top of the JSON are in percent."""

from ouvol.chains.tables.headers import plain_header
from ouvol.chains.tables.named_columns import IGNORE
from ouvol.chains.tables.option_table import OptionTable


def header_fields(headers: set[str], scheme: str | None) -> dict[str, str]:
    if "quotetimeinlong" not in headers:
        return {}
    # Its count of days drops by one at the close, and would put the quotes on the next day.
    return {"quotetimeinlong": "last_trade", "tradedate": IGNORE, "daystoexpiration": IGNORE}


def annotate(table: OptionTable) -> OptionTable:
    headers = {plain_header(cell) for cell in table.header_row}
    if not {"putcall", "strikeprice"} <= headers:
        return table
    for field, key in (("rate", "interestRate"), ("dividend_yield", "dividendYield")):
        if field in table.columns and (table.is_json or table.headers[field] == key):
            table = table.with_column(field, table.columns[field], f"{key} (%)")
    return table
