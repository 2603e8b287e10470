"""Deribit. Its `underlying_price` is each expiry's forward, and `index_price` the spot. It never
closes, so midnight is a time like any other. Its prices are in coin: see `coin.py`."""

from dataclasses import replace

from ouvol.chains.cells.symbols import read_symbol
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.venues import DERIBIT

_FIELDS = {
    "underlyingprice": "forward",
    "estimateddeliveryprice": "spot",
    "creationtimestamp": "last_trade",
}


def header_fields(headers: set[str], scheme: str | None) -> dict[str, str]:
    return _FIELDS if scheme == "deribit" else {}


def annotate(table: OptionTable) -> OptionTable:
    symbols = filter(None, map(read_symbol, table.columns.get("symbol", ())))
    if (first := next(symbols, None)) is None or first.scheme != "deribit":
        return table
    # People also add a column of that name themselves, with the index in it.
    forwards = table.columns.get("forward", [])
    if len(set(forwards)) == 1 and any(symbol.expiry != first.expiry for symbol in symbols):
        table = table.without_column("forward").with_metadata(spot=forwards[0])
    return replace(table, venue=DERIBIT)
