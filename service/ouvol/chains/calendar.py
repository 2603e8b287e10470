"""The dates of one file, and whether they start with the day or the month."""

import re

from ouvol.chains.dates import (
    ORDERS,
    When,
    has_clock,
    is_serial,
    may_be_ambiguous,
    orders_allowed,
    read_date,
)
from ouvol.chains.reading import Reading
from ouvol.chains.sheet import Sheet
from ouvol.chains.symbols import Symbol
from ouvol.wire.errors import invalid
from ouvol.wire.explanations import shown

_FIELDS = ("expiry", "date", "last_trade")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d").match
_SHORT_YEAR = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d\b").match
_EXAMPLES = "2025-06-20 or 2025-06-20T16:00:00-04:00"


def _join_times(sheet: Sheet) -> None:
    if "date" in sheet.columns and "time" in sheet.columns:
        sheet.columns["date"] = [
            f"{day} {clock}" if has_clock(clock[:5]) and not has_clock(day) else day
            for day, clock in zip(sheet.columns["date"], sheet.columns["time"], strict=True)
        ]


class Calendar:
    def __init__(self, sheet: Sheet, symbols: list[Symbol | None], reading: Reading) -> None:
        _join_times(sheet)
        self._symbols, self._sheet, self._reading = symbols, sheet, reading
        self._allowed = {f: orders_allowed(reading.each(self._texts(f))) for f in _FIELDS}
        self._allowed["expiry"] = self._orders_of_symbols() or self._allowed["expiry"]

    def _texts(self, field: str) -> list[str]:
        cells = self._sheet.columns.get(field, ())
        texts = [text for text in dict.fromkeys(cells) if text]
        return texts or [text for text in [self._sheet.facts.get(field)] if text]

    def _orders_of_symbols(self) -> set[str]:
        pairs = zip(self._sheet.column("expiry"), self._symbols, strict=True)
        days = {cell: symbol.expiry for cell, symbol in pairs if symbol and cell}
        agreed = dict.fromkeys(ORDERS, 0)
        for cell, day in self._reading.each(days.items()):
            for order in ORDERS:
                when = read_date(cell, order)
                agreed[order] += when is not None and abs((when.day - day).days) <= 1
        most = max(agreed.values())
        return {order for order in ORDERS if agreed[order] == most} if most else set()

    def _by_weekdays(self) -> str | None:
        """The one order that puts no quotes on a weekend, in a layout that never has any."""
        texts = self._texts("date") if self._sheet.has_weekdays_only else []
        dates = {
            order: [read_date(t, order) for t in self._reading.each(texts)] for order in ORDERS
        }
        fitting = [o for o in ORDERS if all(w.day.weekday() < 5 for w in dates[o] if w)]
        return fitting[0] if len(fitting) == 1 else None

    def _unproven_order(self, text: str, is_consistent: bool) -> str:
        order = self._by_weekdays() or ("dmy" if _DOTTED(text) else None)
        one, other = (read_date(text, order) for order in ORDERS)
        if order and is_consistent and (when := read_date(text, order)):
            message = f"{shown(text)} was read as {when.day}; if wrong, give `date_order`"
            self._reading.warn_once("date_order_assumed", message)
            return order
        doubt = f"could be {one.day} or {other.day}" if one and other else "is unlike other dates"
        self._reading.ask("date_order", f"is needed, as {shown(text)} {doubt}; give dmy or mdy")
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

    def read(self, field: str, is_needed: bool = True) -> dict[str, When | None]:
        """Each text of a column. If there is none, what a title or the file's name says."""
        texts = self._texts(field)
        order = self._order(field, texts) if is_needed else min(self._allowed[field] or ORDERS)
        dates = {text: read_date(text, order) for text in self._reading.each(texts)}
        if serial := next(filter(is_serial, texts), None):
            message = f"{shown(serial)} was read as a spreadsheet's number for {dates[serial]}"
            self._reading.warn_once("date_assumed", message)
        # 25-06-20 is how some write 20 June 2025.
        if is_needed and (short := next(filter(_SHORT_YEAR, texts), None)) and dates[short]:
            message = f"{shown(short)} was read as {dates[short]}; if wrong, write years in full"
            self._reading.warn_once("date_assumed", message)
        return dates

    def of_cells(self, field: str) -> dict[str, When | None]:
        """Nothing is asked about dates that the symbols or the caller replace."""
        if not any(self._sheet.columns.get(field, ())):
            return {}
        if field == "expiry":
            is_replaced = all(self._symbols)
        else:
            is_replaced = bool(self._reading.given.valuation_date) and len(self._texts(field)) == 1
        return self.read(field, not is_replaced)

    def fact(self, field: str) -> When | None:
        text = self._sheet.facts.get(field)
        return self.read(field).get(text) if text else None

    def given(self, parameter: str) -> When | None:
        text, order = getattr(self._reading.given, parameter), self._reading.given.date_order
        if text is None:
            return None
        found = {
            read_date(text.strip(), o, keeps_midnight=True) for o in ([order] if order else ORDERS)
        }
        if len(dates := [when for when in found if when]) != 1 or is_serial(text):
            raise invalid(parameter, f"is {shown(text)}, but must be a date such as {_EXAMPLES}")
        return dates[0]
