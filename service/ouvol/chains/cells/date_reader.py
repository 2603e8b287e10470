"""The dates of one file, and whether they start with the day or the month."""

import re

from ouvol.chains.cells.dates import (
    ORDERS,
    Timestamp,
    is_serial,
    may_be_ambiguous,
    orders_allowed,
    read_date,
)
from ouvol.chains.cells.symbols import read_symbol
from ouvol.chains.cells.text import quoted
from ouvol.chains.reading import ChainReading
from ouvol.chains.tables.option_table import OptionTable
from ouvol.wire.errors import invalid

_FIELDS = ("expiry", "date", "last_trade")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d").match
_SHORT_YEAR = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d\b").match
_EXAMPLES = "2025-06-20 or 2025-06-20T16:00:00-04:00"


class DateReader:
    """Reads the dates of one file. Each column may have its own order of day and month."""

    def __init__(self, table: OptionTable, reading: ChainReading) -> None:
        self._table, self._reading = table, reading
        # The symbol of one row for each way in which an expiry is written.
        examples = dict(zip(table.column("expiry"), table.column("symbol"), strict=True))
        self._symbols = {
            cell: read_symbol(text) for cell, text in reading.each(examples.items()) if cell
        }
        self._allowed = {f: orders_allowed(reading.each(self._texts(f))) for f in _FIELDS}
        self._allowed["expiry"] = self._orders_of_symbols() or self._allowed["expiry"]

    def _texts(self, field: str) -> list[str]:
        cells = self._table.columns.get(field, ())
        texts = [text for text in dict.fromkeys(cells) if text]
        return texts or [text for text in [self._table.said(field)] if text]

    def _orders_of_symbols(self) -> set[str]:
        days = {cell: symbol.expiry for cell, symbol in self._symbols.items() if symbol}
        agreed = dict.fromkeys(ORDERS, 0)
        for cell, day in self._reading.each(days.items()):
            for order in ORDERS:
                when = read_date(cell, order)
                agreed[order] += when is not None and abs((when.day - day).days) <= 1
        most = max(agreed.values())
        return {order for order in ORDERS if agreed[order] == most} if most else set()

    def _by_weekdays(self) -> str | None:
        """The one order that puts no quotes on a weekend, in a layout that never has any."""
        texts = self._texts("date") if self._table.has_weekdays_only else []
        dates = {
            order: [read_date(t, order) for t in self._reading.each(texts)] for order in ORDERS
        }
        fitting = [o for o in ORDERS if all(w.day.weekday() < 5 for w in dates[o] if w)]
        return fitting[0] if len(fitting) == 1 else None

    def _unproven_order(self, text: str, is_consistent: bool) -> str:
        order = self._by_weekdays() or ("dmy" if _DOTTED(text) else None)
        one, other = (read_date(text, order) for order in ORDERS)
        if order and is_consistent and (when := read_date(text, order)):
            message = f"{quoted(text)} was read as {when.day}; if wrong, give `date_order`"
            self._reading.warn_once("date_order_assumed", message)
            return order
        fault = f"could be {one.day} or {other.day}" if one and other else "is unlike other dates"
        self._reading.ask("date_order", f"is needed, as {quoted(text)} {fault}; give dmy or mdy")
        return ORDERS[0]

    def _order(self, field: str, texts: list[str]) -> str:
        """By the column's own dates, or else by the file's others."""
        own, given = self._allowed[field], self._reading.given.date_order
        if given and own and given not in own:
            shows = f"the file's {field.replace('_', ' ')} is written {min(own)}"
            raise invalid("date_order", f"is {given}, but {shows}")
        common = set.intersection(*self._allowed.values())
        if given and common and given not in common:
            message = f"`date_order` is {given}, though the file's other dates are {min(common)}"
            self._reading.warn_once("date_order_assumed", message)
        if given:
            return given
        for orders in (own, common):
            if len(orders) == 1:
                return min(orders)
        for text in self._reading.each(filter(may_be_ambiguous, texts)):
            if len({read_date(text, order) for order in ORDERS}) > 1:
                return self._unproven_order(text, bool(own))
        return ORDERS[0]

    def _read(self, field: str, text: str, order: str) -> Timestamp | None:
        venue = self._table.venue
        keeps_midnight = field != "expiry" and venue is not None and venue.session is None
        when = read_date(text, order, keeps_midnight)
        if when and when.clock is not None and when.zone is None:
            return when._replace(zone=self._table.zones.get(field))
        return when

    def read(self, field: str, is_needed: bool = True) -> dict[str, Timestamp | None]:
        """Each text of a column. If there is none, what a title or the file's name says."""
        texts = self._texts(field)
        order = self._order(field, texts) if is_needed else min(self._allowed[field] or ORDERS)
        dates = {text: self._read(field, text, order) for text in self._reading.each(texts)}
        if serial := next(filter(is_serial, texts), None):
            message = f"{quoted(serial)} was read as a spreadsheet's number for {dates[serial]}"
            self._reading.warn_once("date_assumed", message)
        # 25-06-20 is how some write 20 June 2025.
        if is_needed and (short := next(filter(_SHORT_YEAR, texts), None)) and dates[short]:
            message = f"{quoted(short)} was read as {dates[short]}; if wrong, write years in full"
            self._reading.warn_once("date_assumed", message)
        return dates

    def of_cells(self, field: str) -> dict[str, Timestamp | None]:
        """Nothing is asked about dates that the symbols or the caller replace."""
        if not any(self._table.columns.get(field, ())):
            return {}
        if field == "expiry":
            is_replaced = all(self._symbols.values())
        else:
            is_replaced = bool(self._reading.given.valuation_date) and len(self._texts(field)) == 1
        return self.read(field, not is_replaced)

    def of_metadata(self, field: str) -> Timestamp | None:
        text = self._table.said(field)
        return self.read(field).get(text) if text else None

    def readings(self, text: str) -> set[Timestamp]:
        """What a date with no column could be, in each order that the file allows."""
        given, common = self._reading.given.date_order, set.intersection(*self._allowed.values())
        orders = [given] if given else common or ORDERS
        return {when for order in orders if (when := read_date(text, order))}

    def given(self, parameter: str) -> Timestamp | None:
        text, order = getattr(self._reading.given, parameter), self._reading.given.date_order
        if text is None:
            return None
        found = {
            read_date(text.strip(), o, keeps_midnight=True) for o in ([order] if order else ORDERS)
        }
        if len(dates := [when for when in found if when]) != 1 or is_serial(text):
            raise invalid(parameter, f"is {quoted(text)}, but must be a date such as {_EXAMPLES}")
        return dates[0]
