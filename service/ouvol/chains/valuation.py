"""When the quotes were taken."""

from collections.abc import Iterable
from datetime import time, timedelta

from ouvol.chains.cells.date_reader import DateReader
from ouvol.chains.cells.dates import Timestamp, read_date
from ouvol.chains.cells.text import quoted
from ouvol.chains.hours import is_open, last_close
from ouvol.chains.maturities import MOST_YEARS, stated_years
from ouvol.chains.options import ListedOption
from ouvol.chains.reading import ChainReading
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.tables.titles import unlabelled_dates
from ouvol.chains.venues import is_coin, local

# A time to run within so many days of a whole number was counted between two dates.
_WHOLE_DAY_TOLERANCE = 0.05


def _latest(times: Iterable[Timestamp | None], table: OptionTable) -> Timestamp | None:
    found = (local(when, table.venue) for when in times if when)
    return max(found, key=lambda when: (when.day, when.clock or time(), str(when)), default=None)


def _from_time_left(options: list[ListedOption]) -> Timestamp | None:
    """If every expiry, less its time to run, is the same day."""
    spans = {(x.expiry.day, years) for x in options if x.expiry and (years := stated_years(x))}
    if any(
        abs(years) > MOST_YEARS or abs(365 * years - round(365 * years)) > _WHOLE_DAY_TOLERANCE
        for _, years in spans
    ):
        return None
    days = {day - timedelta(days=round(365 * years)) for day, years in spans}
    return Timestamp(days.pop()) if len(days) == 1 else None


def _from_unlabelled(
    options: list[ListedOption], table: OptionTable, dates: DateReader
) -> tuple[Timestamp | None, str | None]:
    """A date in a title or a name is as often an expiry, so it must come before them all."""
    first = min((x.expiry.day for x in options if x.expiry), default=None)
    for found in unlabelled_dates(table) if first else ():
        earlier = {w for text, _ in found for w in dates.readings(text) if first and w.day < first}
        if len(earlier) == 1:
            return earlier.pop(), found[0].source
    return None, None


def _found(
    options: list[ListedOption], table: OptionTable, dates: DateReader, reading: ChainReading
) -> Timestamp | None:
    if when := _latest(reading.each({x.quoted for x in options}), table):
        return next(x.quoted for x in options if x.quoted and local(x.quoted, table.venue) == when)
    if when := dates.of_metadata("date"):
        source = table.metadata["date"].source
    elif when := _from_time_left(options):
        source = "the expiries and their times to run"
    elif when := _latest(dates.read("last_trade").values(), table):
        source = "the latest trade or quote"
    else:
        when, source = _from_unlabelled(options, table, dates)
    if when and source:
        message = f"the quotes' date, {when}, comes from {source}; if wrong, give `valuation_date`"
        reading.warn("valuation_date_assumed", message)
    return when


def _on_the_clock(
    when: Timestamp, options: list[ListedOption], table: OptionTable, reading: ChainReading
) -> Timestamp:
    """With a time and an offset, if the maturities will have them."""
    stated = [x.expiry for x in options if x.expiry and x.expiry.clock]
    zone = next((expiry.zone for expiry in stated if expiry.zone), None)
    if table.venue:
        zone, clock, place = table.venue.zone, table.venue.close, table.venue.clock_name
    elif stated:
        clock, place = stated[0].clock or time(), "on the expiries' clock"
    else:
        return when
    found = Timestamp(when.day, when.clock or table.quoted_at or clock, when.zone or zone)
    if (when.clock is None and not table.quoted_at) or (when.clock and when.zone != found.zone):
        message = f"the quotes were taken to be from {found.clock:%H:%M} {place}"
        reading.warn("time_assumed", f"{message}; `valuation_date` can give a time and an offset")
    return found


def at_last_close(
    when: Timestamp, why: str, table: OptionTable, reading: ChainReading
) -> Timestamp:
    close = last_close(when, table.venue)
    message = f"the file's time is {when}, but {why}, so the quotes were taken to be from {close}"
    reading.warn("market_closed", f"{message}, the last close; if wrong, give `valuation_date`")
    return close


def _while_open(
    when: Timestamp, underlying: str, table: OptionTable, reading: ChainReading
) -> Timestamp:
    """With no exchange and no name to go by, the options may be on a coin, or invented."""
    on_the_exchange = local(when, table.venue)
    if table.venue and table.venue.session and on_the_exchange.clock == time():
        return Timestamp(on_the_exchange.day)  # how programs write a day with no time
    is_listed = table.venue or table.is_on_futures or (underlying and not is_coin(underlying))
    if not is_listed or is_open(when, table.venue, underlying):
        return when
    return at_last_close(when, "the market was shut then", table, reading)


def valuation_date(
    options: list[ListedOption],
    underlying: str,
    table: OptionTable,
    dates: DateReader,
    reading: ChainReading,
) -> Timestamp | None:
    """A day that the caller gives stands. It keeps the file's time, if it is the file's day."""
    when = dates.given("valuation_date")
    if when and when.clock is None:
        stated = _latest({x.quoted for x in options}, table)
        stated = stated or read_date(table.said("date"), "dmy")
        when = stated if stated and stated.day == when.day else when
    if when is None and (when := _found(options, table, dates, reading)):
        when = _while_open(when, underlying, table, reading)
    if when:
        return _on_the_clock(when, options, table, reading)
    if any(x.expiry or stated_years(x) is None for x in options):
        text = table.said("date") or next(filter(None, table.column("date")), None)
        lack = f"{quoted(text)} is no date" if text else "the file does not say when it was quoted"
        reading.ask("valuation_date", f"is needed, as {lack}; give a date such as 2025-06-02")
    return None
