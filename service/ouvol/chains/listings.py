"""From a sheet's text to options."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from ouvol.chains.calendar import Calendar
from ouvol.chains.dates import When
from ouvol.chains.headers import PRICES, VOLATILITIES, type_of
from ouvol.chains.numbers import Numbers, is_blank, readings
from ouvol.chains.reading import Reading, unreadable
from ouvol.chains.sheet import Sheet
from ouvol.chains.symbols import Symbol, read_symbol
from ouvol.chains.units import scale_percentages
from ouvol.wire.explanations import shown

_MARKET = ("spot", "spot_bid", "spot_ask", "forward", "rate", "dividend_yield")
_NUMBERS = ("strike", *PRICES, *VOLATILITIES, "weight", "years", "days", *_MARKET)
_LONGEST_ID = 256
_TENOR = re.compile(
    r"(\d{1,4}(?:\.\d{1,9})?) ?(d|w|m|y)(ays?|eeks?|ks?|onths?|o|ears?|rs?)?", re.I
).fullmatch
_TENOR_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


@dataclass(slots=True)
class Listing:
    """One option, as the file has it."""

    line: int
    id: str
    symbol: Symbol | None
    root: str
    underlying: str
    type: str  # empty if the file does not say
    side: int
    exercise: str
    strike: float
    expiry: When | None
    quoted: When | None
    numbers: dict[str, float]  # by field, without those that are blank
    maturity: str | float = 0.0  # as the request will have it

    def middle(self) -> float | None:
        bid, ask = self.numbers.get("bid", 0), self.numbers.get("ask", 0)
        if bid > 0 and ask > 0:
            return (bid + ask) / 2
        return None if "bid" in self.numbers else self.numbers.get("price")


def _tenor(cell: str) -> float | None:
    parts = _TENOR(cell)
    return float(parts[1]) * _TENOR_YEARS[parts[2].lower()] if parts else None


def _move_years(sheet: Sheet) -> None:
    """As in a request, a maturity may be a number of years. It may also be a tenor such as 3M."""
    for unit in filter(sheet.columns.__contains__, ("weeks", "months")):
        sheet.columns["years"] = [cell and cell + unit[0] for cell in sheet.columns[unit]]
        sheet.headers["years"] = sheet.headers[unit]
    cells = sheet.columns.get("expiry", [])
    spans = {c for c in set(cells) if _tenor(c) or min(readings(c).values(), default=1e4) < 1e4}
    if spans and not sheet.columns.keys() & {"years", "days"}:
        sheet.columns["years"] = [cell if cell in spans else "" for cell in cells]
        sheet.columns["expiry"] = ["" if cell in spans else cell for cell in cells]
        sheet.headers["years"] = sheet.headers["expiry"]


def _read_numbers(sheet: Sheet, numbers: Numbers, reading: Reading) -> list[dict[str, float]]:
    rows: list[dict[str, float]] = [{} for _ in sheet.lines]
    for field in filter(sheet.columns.__contains__, _NUMBERS):
        cells, header = sheet.columns[field], sheet.headers[field]
        values = numbers.read(cells)
        scale_percentages(field, header, values, reading)
        if field == "years":
            values |= {cell: _tenor(cell) for cell, value in values.items() if value is None}
        for row, line, cell in reading.each(zip(rows, sheet.lines, cells, strict=True)):
            if (value := values[cell]) is not None:
                row[field] = value
            elif field != "strike" and not is_blank(cell):
                fault = f"{shown(cell)} under {shown(header)} is no number, and was left out"
                reading.warn_of_line("cells_unread", line, fault)
    return rows


def _overrule(listing: Listing, symbol: Symbol, reading: Reading) -> None:
    """Spreadsheets spoil dates and numbers, but leave symbols alone."""
    day = listing.expiry.day if listing.expiry else None
    if (
        listing.type not in ("", symbol.type)
        or (listing.strike and abs(listing.strike - symbol.strike) > 1e-3)
        or (day and abs((day - symbol.expiry).days) > 1)
    ):
        fault = f"the other cells contradict the symbol {shown(listing.id)}, which was believed"
        reading.warn_of_line("symbol_contradicted", listing.line, fault)
    listing.type, listing.strike, listing.root = symbol.type, symbol.strike, symbol.root
    if day != symbol.expiry:
        listing.expiry = When(symbol.expiry)


def _listings(
    sheet: Sheet,
    rows: list[dict[str, float]],
    symbols: list[Symbol | None],
    calendar: Calendar,
    reading: Reading,
) -> Iterator[Listing]:
    names = ("id", "symbol", "root", "underlying", "type", "exercise", "expiry", "date")
    sides = sheet.unnamed_sides or [0] * len(rows)
    cells = zip(*map(sheet.column, names), strict=True)
    expiries, dates = calendar.of_cells("expiry"), calendar.of_cells("date")
    for line, numbers, symbol, side, texts in reading.each(
        zip(sheet.lines, rows, symbols, sides, cells, strict=True)
    ):
        label, name, root, underlying, kind, exercise, expiry, quoted = texts
        listing = Listing(
            line=line,
            id=(name or label)[:_LONGEST_ID],
            symbol=symbol,
            root=root.upper(),
            underlying=underlying,
            type=type_of(kind),
            side=side,
            exercise=exercise[:1].lower(),
            strike=numbers.pop("strike", 0.0),
            expiry=expiries.get(expiry),
            quoted=dates.get(quoted),
            numbers=numbers,
        )
        if symbol:
            _overrule(listing, symbol, reading)
        yield listing


def _usable(sheet: Sheet, listings: list[Listing], reading: Reading) -> list[Listing]:
    """Without footers and rows that lack what the others have."""
    tests = {
        "strike": [x.strike > 0 for x in listings],
        "type": [bool(x.type) for x in listings],
        "expiry": [bool(x.expiry) or "years" in x.numbers or "days" in x.numbers for x in listings],
        "date": [bool(x.quoted) for x in listings],
    }
    if len({x.quoted.day for x in listings if x.quoted}) < 2:
        del tests["date"]
    skipped: set[int] = set()
    for field, passed in tests.items():
        cells = sheet.column(field)
        is_given = field == "expiry" and reading.given.expiry
        if field == "strike" or any(passed) or (any(cells) and not is_given):
            for i in reading.each(i for i, ok in enumerate(passed) if not ok and i not in skipped):
                found = f"{shown(cells[i])} is no {field}" if cells[i] else f"it has no {field}"
                reading.warn_of_line("rows_skipped", listings[i].line, f"skipped, as {found}")
                skipped.add(i)
    return [listing for i, listing in enumerate(listings) if i not in skipped]


def read_listings(sheet: Sheet, separator: str, reading: Reading) -> tuple[list[Listing], Calendar]:
    _move_years(sheet)
    if any("%" in text for text in (sheet.headers.get("strike", ""), *sheet.column("strike")[:1])):
        raise unreadable("has its strikes in percent; they must be in currency")
    for field in sheet.facts.keys() & _MARKET - sheet.columns.keys():
        sheet.columns[field] = [sheet.facts[field]] * len(sheet.lines)
        sheet.headers[field] = field
    cells = chain.from_iterable(sheet.columns.get(field, ()) for field in _NUMBERS)
    rows = _read_numbers(sheet, Numbers(cells, separator, reading), reading)
    symbols = [read_symbol(cell) for cell in reading.each(sheet.column("symbol"))]
    calendar = Calendar(sheet, symbols, reading)
    listings = _usable(sheet, list(_listings(sheet, rows, symbols, calendar, reading)), reading)
    if not listings:
        fault = reading.first_fault("rows_skipped")
        raise unreadable(f"has no options; {fault}" if fault else "has a header, but no options")
    return listings, calendar
