"""From a table's text to options."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from math import isclose
from typing import NamedTuple

from ouvol.chains.cells.date_reader import DateReader
from ouvol.chains.cells.dates import Timestamp, has_clock
from ouvol.chains.cells.numbers import NumberReader, is_blank, split_strike, values_by_mark
from ouvol.chains.cells.symbols import OptionSymbol, read_symbol
from ouvol.chains.cells.tenors import tenor_years
from ouvol.chains.cells.text import quoted
from ouvol.chains.cells.units import as_decimals
from ouvol.chains.reading import ChainReading, unreadable
from ouvol.chains.tables.headers import PRICES, VOLATILITIES, type_of
from ouvol.chains.tables.named_columns import numbered
from ouvol.chains.tables.option_table import OptionTable
from ouvol.wire.errors import OuvolError

_MARKET = ("spot", "spot_bid", "spot_ask", "forward", "rate", "dividend_yield")
_NUMBERS = ("strike", *PRICES, *VOLATILITIES, "weight", "years", "days", *_MARKET)
_LONGEST_ID = 256  # the limit on a quote's `id`
# Under "expiry", a smaller number is a time in years, and a larger one a spreadsheet's date.
_LEAST_SERIAL = 1e4
_IS_CALL = {"true": "call", "1": "call", "false": "put", "0": "put"}


class ListedOption(NamedTuple):
    """One option, as the file has it."""

    line: int
    block: int
    id: str
    scheme: str | None  # of its symbol, if it has one
    root: str
    underlying: str
    type: str  # empty if the file does not say
    exercise: str
    strike: float
    expiry: Timestamp | None
    quoted: Timestamp | None
    numbers: dict[str, float]  # by field, without those that are blank
    maturity: str | float = 0.0  # as the request will have it

    def middle(self) -> float | None:
        bid, ask = self.numbers.get("bid", 0), self.numbers.get("ask", 0)
        if bid > 0 and ask > 0:
            return (bid + ask) / 2
        return None if "bid" in self.numbers else self.numbers.get("price")

    def with_prices_times(self, factor: float) -> "ListedOption":
        prices = {f: float(f"{self.numbers[f] * factor:.10g}") for f in PRICES if f in self.numbers}
        return self._replace(numbers=self.numbers | prices)

    def without(self, field: str) -> "ListedOption":
        return self._replace(numbers={f: value for f, value in self.numbers.items() if f != field})


def _with_years(table: OptionTable) -> OptionTable:
    """As in a request, a maturity may be a number of years. It may also be a tenor such as 3M."""
    for unit in filter(table.columns.__contains__, ("weeks", "months")):
        tenors = [cell and cell + unit[0] for cell in table.columns[unit]]
        table = table.with_column("years", tenors, table.headers[unit])
    cells = table.columns.get("expiry", [])
    spans = {
        cell
        for cell in set(cells)
        if tenor_years(cell)
        or min(values_by_mark(cell).values(), default=_LEAST_SERIAL) < _LEAST_SERIAL
    }
    if not spans or table.columns.keys() & {"years", "days"}:
        return table
    years = [cell if cell in spans else "" for cell in cells]
    table = table.with_column("years", years, table.headers["expiry"])
    return table.with_column("expiry", ["" if cell in spans else cell for cell in cells])


def _with_expiries_filled_down(table: OptionTable) -> OptionTable:
    """Merged cells leave each expiry on the first of its rows only."""
    cells = table.columns.get("expiry", [])
    filled = {line: cell for line, cell in zip(table.lines, cells, strict=False) if cell}
    is_merged = len(set(filled.values())) == len(filled) < len(set(table.lines)) / 2
    if (
        not (cells and cells[0] and is_merged)
        or "years" in table.columns
        or "days" in table.columns
    ):
        return table
    filled_down: Iterator[str] = accumulate(cells, lambda above, cell: cell or above)
    return table.with_column("expiry", list(filled_down))


def _with_times(table: OptionTable) -> OptionTable:
    if not table.columns.keys() >= {"date", "time"}:
        return table
    joined = [
        f"{day} {clock}" if has_clock(clock[:5]) and not has_clock(day) else day
        for day, clock in zip(table.columns["date"], table.columns["time"], strict=True)
    ]
    return table.with_column("date", joined)


def _with_types(table: OptionTable) -> OptionTable:
    """From the strikes' letters, or from flags. Two unknown words, or 1 and -1, make two blocks."""
    parts = {cell: split_strike(cell) for cell in set(table.column("strike"))}
    if any(letter for _, letter in parts.values()):
        strikes, types = table.columns["strike"], table.column("type")
        letters = [parts[cell][1] or side for cell, side in zip(strikes, types, strict=True)]
        table = table.with_column("strike", [parts[cell][0] for cell in strikes])
        return table.with_column("type", letters)
    if "type" not in table.columns and "is_call" in table.columns:
        flags = table.columns["is_call"]
        return table.with_column("type", [_IS_CALL.get(cell.lower(), cell) for cell in flags])
    words = sorted(set(table.column("type")) - {""})
    if len(words) == 2 and not any(map(type_of, words)) and not any(table.blocks):
        groups = [int(cell == words[1]) for cell in table.columns["type"]]
        return replace(table.without_column("type"), blocks=groups)
    return table


def _standardised(table: OptionTable) -> OptionTable:
    if "%" in table.headers.get("strike", ""):
        raise unreadable("has its strikes in percent; they must be in currency")
    for field in sorted(table.metadata.keys() & _MARKET - table.columns.keys()):
        table = table.with_column(field, [table.said(field)] * len(table.lines), field)
    return _with_types(_with_times(_with_years(_with_expiries_filled_down(table))))


def _read_numbers(table: OptionTable, reading: ChainReading) -> list[dict[str, float]]:
    columns = {field: table.columns[field] for field in _NUMBERS if field in table.columns}
    numbers = NumberReader(columns, table.separator, reading)
    rows: list[dict[str, float]] = [{} for _ in table.lines]
    for field, cells in columns.items():
        header = table.headers.get(field, field)
        values = as_decimals(field, header, numbers.read(field), reading)
        if field == "years":
            values |= {cell: tenor_years(cell) for cell, value in values.items() if value is None}
        reading.check()
        for row, value in zip(rows, map(values.get, cells), strict=True):
            if value is not None:
                row[field] = value
        unread = {cell for cell, value in values.items() if value is None and not is_blank(cell)}
        if unread and field != "strike":
            for line, cell in reading.each(zip(table.lines, cells, strict=True)):
                if cell in unread:
                    fault = f"{quoted(cell)} under {quoted(header)} is no number, and was left out"
                    reading.warn_of_line("cells_unread", line, fault)
    return rows


def _strike_of(symbol: OptionSymbol, stated: float) -> float:
    """OptionMetrics writes the strike in thousandths, in a symbol that looks like a broker's."""
    is_in_thousandths = symbol.scheme == "us" and isclose(symbol.strike, 1000 * stated)
    return stated if is_in_thousandths else symbol.strike


def _options(
    table: OptionTable, dates: DateReader, reading: ChainReading
) -> Iterator[ListedOption]:
    """Spreadsheets spoil dates and numbers but leave symbols alone, so a symbol is believed."""
    rows = _read_numbers(table, reading)
    names = ("id", "symbol", "root", "underlying", "type", "exercise", "expiry", "date")
    cells = zip(*map(table.column, names), strict=True)
    expiries, times = dates.of_cells("expiry"), dates.of_cells("date")
    for line, block, numbers, texts in reading.each(
        zip(table.lines, table.blocks, rows, cells, strict=True)
    ):
        label, name, root, underlying, kind, exercise, expiry_text, time_text = texts
        side, strike, expiry = type_of(kind), numbers.pop("strike", 0.0), expiries.get(expiry_text)
        if symbol := read_symbol(name):
            stated, strike = strike, _strike_of(symbol, strike)
            if (
                side not in ("", symbol.type)
                or (stated and abs(stated - strike) > 1e-3)
                or (expiry and abs((expiry.day - symbol.expiry).days) > 1)
            ):
                fault = f"the other cells contradict the symbol {quoted(name)}, which was believed"
                reading.warn_of_line("symbol_contradicted", line, fault)
            side, root = symbol.type, symbol.root
            if expiry is None or expiry.day != symbol.expiry:
                expiry = Timestamp(symbol.expiry)
        yield ListedOption(
            line=line,
            block=block,
            id=(name or label)[:_LONGEST_ID],
            scheme=symbol.scheme if symbol else None,
            root=root.upper(),
            underlying=underlying,
            type=side,
            exercise=exercise[:1].lower(),
            strike=strike,
            expiry=expiry,
            quoted=times.get(time_text),
            numbers=numbers,
        )


def _usable(
    table: OptionTable, options: list[ListedOption], reading: ChainReading
) -> list[ListedOption]:
    """Without footers and rows that lack what the others have."""
    tests = {
        "strike": [x.strike > 0 for x in options],
        "type": [bool(x.type) for x in options],
        "expiry": [bool(x.expiry) or "years" in x.numbers or "days" in x.numbers for x in options],
        "date": [bool(x.quoted) for x in options],
    }
    if len({x.quoted.day for x in options if x.quoted}) < 2:
        del tests["date"]
    skipped: set[int] = set()
    for field, passed in tests.items():
        cells = table.column(field)
        is_given = field == "expiry" and reading.given.expiry
        if field == "strike" or any(passed) or (any(cells) and not is_given):
            for i in reading.each(i for i, ok in enumerate(passed) if not ok and i not in skipped):
                found = f"{quoted(cells[i])} is no {field}" if cells[i] else f"it has no {field}"
                reading.warn_of_line("rows_skipped", options[i].line, f"skipped, as {found}")
                skipped.add(i)
    return [option for i, option in enumerate(options) if i not in skipped]


def with_headers_seen(fault: str, table: OptionTable) -> OuvolError:
    """A refusal that `columns` may mend."""
    seen = f"its headers are {numbered(table.header_row)}, and " if any(table.header_row) else ""
    return unreadable(f"{fault}; {seen}`columns` can say what each column holds")


class ReadOptions(NamedTuple):
    options: list[ListedOption]
    table: OptionTable  # with years, times and types in their standard columns
    dates: DateReader


def read_options(table: OptionTable, reading: ChainReading) -> ReadOptions:
    table = _standardised(table)
    dates = DateReader(table, reading)
    options = _usable(table, list(_options(table, dates, reading)), reading)
    if options:
        return ReadOptions(options, table, dates)
    if fault := reading.first_fault("rows_skipped"):
        raise with_headers_seen(f"has no options; {fault}", table)
    raise unreadable("has a header, but no options")
