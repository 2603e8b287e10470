"""When the quotes were taken, and when each option expires."""

import re
from collections.abc import Iterable
from datetime import time, timedelta

from ouvol.chains.calendar import Calendar
from ouvol.chains.dates import When, read_date
from ouvol.chains.listings import Listing
from ouvol.chains.reading import Reading, unreadable
from ouvol.chains.selection import local, repeats
from ouvol.chains.sheet import Sheet
from ouvol.chains.venues import US, has_two_settlements, settlement
from ouvol.wire.explanations import shown

_DATE_IN_NAME = re.compile(r"(?<!\d)(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_MOST_YEARS = 50
_MOST_WHOLE_YEARS = 15


def _years(listing: Listing) -> float | None:
    days = listing.numbers.get("days")
    return listing.numbers.get("years") if days is None else days / 365


def _latest(times: Iterable[When | None], sheet: Sheet) -> When | None:
    found = (local(when, sheet.venue) for when in times if when)
    return max(found, key=lambda when: (when.day, when.clock or time(), str(when)), default=None)


def _from_time_left(listings: list[Listing]) -> When | None:
    """If every expiry, less its time to run, is the same day."""
    spans = {(x.expiry.day, years) for x in listings if x.expiry and (years := _years(x))}
    if any(
        abs(years) > _MOST_YEARS or abs(365 * years - round(365 * years)) > 0.05
        for _, years in spans
    ):
        return None
    days = {day - timedelta(days=round(365 * years)) for day, years in spans}
    return When(days.pop()) if len(days) == 1 else None


def _from_name(listings: list[Listing], name: str) -> When | None:
    """A date in a file's name is as often its expiry."""
    dates = [read_date("-".join(parts), "dmy") for parts in _DATE_IN_NAME.findall(name)]
    expiries = [x.expiry.day for x in listings if x.expiry]
    before = {when for when in dates if when and expiries and when.day < min(expiries)}
    return before.pop() if len(before) == 1 else None


def _found_valuation(
    listings: list[Listing], sheet: Sheet, calendar: Calendar, reading: Reading
) -> When | None:
    if when := _latest(reading.each({x.quoted for x in listings}), sheet):
        return next(x.quoted for x in listings if x.quoted and local(x.quoted, sheet.venue) == when)
    if when := calendar.fact("date"):
        source = sheet.sources.get("date")
    elif when := _from_time_left(listings):
        source = "the expiries and their times to run"
    elif when := _latest(calendar.read("last_trade").values(), sheet):
        source = "the latest trade"
    elif when := _from_name(listings, sheet.facts.get("filename", "")):
        source = "the file's name"
    if when and source:
        message = f"the quotes' date, {when}, comes from {source}; if wrong, give `valuation_date`"
        reading.warn("valuation_date_assumed", message)
    return when


def _on_the_clock(when: When, listings: list[Listing], sheet: Sheet, reading: Reading) -> When:
    """With a time and an offset, if the maturities will have them."""
    stated = [x.expiry for x in listings if x.expiry and x.expiry.clock]
    zone = next((expiry.zone for expiry in stated if expiry.zone), None)
    if sheet.venue:
        zone, clock, place = sheet.venue
    elif stated:
        clock, place = stated[0].clock or time(), "on the expiries' clock"
    else:
        return when
    found = When(when.day, when.clock or sheet.quoted_at or clock, when.zone or zone)
    if (when.clock is None and not sheet.quoted_at) or (when.clock and when.zone != found.zone):
        message = f"the quotes were taken to be from {found.clock:%H:%M} {place}"
        reading.warn("time_assumed", f"{message}; `valuation_date` can give a time and an offset")
    return found


def valuation_date(
    listings: list[Listing], sheet: Sheet, calendar: Calendar, reading: Reading
) -> When | None:
    """A day that the caller gives keeps the file's time, if it is the file's day."""
    when = calendar.given("valuation_date")
    if when and when.clock is None:
        stated = _latest({x.quoted for x in listings}, sheet)
        stated = stated or read_date(sheet.facts.get("date", ""), "dmy")
        when = stated if stated and stated.day == when.day else when
    when = when or _found_valuation(listings, sheet, calendar, reading)
    if when:
        return _on_the_clock(when, listings, sheet, reading)
    if any(x.expiry or _years(x) is None for x in listings):
        text = sheet.facts.get("date") or next(filter(None, sheet.column("date")), None)
        lack = f"{shown(text)} is no date" if text else "the file does not say when it was quoted"
        reading.ask("valuation_date", f"is needed, as {lack}; give a date such as 2025-06-02")
    return None


def set_expiries(
    listings: list[Listing], sheet: Sheet, calendar: Calendar, reading: Reading
) -> None:
    """Of a file that has none, or whose only one the caller overrides."""
    when = calendar.given("expiry")
    if when is None and any(x.expiry or _years(x) is not None for x in listings):
        return
    if when is None and (when := calendar.fact("expiry")):
        message = f"the expiry, {when}, comes from {sheet.sources['expiry']}"
        reading.warn("expiry_assumed", f"{message}; if wrong, give `expiry`")
    if when is None:
        reading.ask("expiry", "is needed, as the file has none; give a date such as 2025-06-20")
        return
    if not any(x.expiry for x in listings) and (
        len({_years(x) for x in listings}) > 1 or len(repeats(listings)) > len(listings) / 4
    ):
        raise unreadable(
            "seems to hold several expiries, but has no column of their dates; add one"
        )
    for listing in listings:
        if when.clock or listing.expiry is None or listing.expiry.day != when.day:
            listing.expiry = when


def _maturity(expiry: When, root: str, underlying: str, sheet: Sheet) -> str:
    if sheet.venue is None:
        return str(expiry)
    if expiry.clock:
        return str(expiry._replace(zone=expiry.zone or sheet.venue.zone))
    return str(settlement(expiry.day, root, underlying, sheet.venue))


def set_maturities(
    listings: list[Listing], underlying: str, sheet: Sheet, reading: Reading
) -> None:
    series = reading.each({(x.expiry, x.root) for x in listings})
    maturities = {(e, root): _maturity(e, root, underlying, sheet) for e, root in series if e}
    for listing in reading.each(listings):
        if listing.expiry:
            listing.maturity = maturities[listing.expiry, listing.root]
        else:
            listing.maturity = _years(listing) or 0.0
    unrooted = any(not root and not expiry.clock for expiry, root in maturities)
    if sheet.venue is US and has_two_settlements(underlying) and unrooted:
        message = "with no symbols to tell, third Fridays were taken to settle at the open"
        reading.warn("time_assumed", f"{message}, and other days at the close")
    _check_years([x.maturity for x in listings if isinstance(x.maturity, float)], sheet, reading)


def _check_years(spans: list[float], sheet: Sheet, reading: Reading) -> None:
    """Whole numbers with no unit may well be days or months."""
    header, cells = sheet.headers.get("years", ""), sheet.column("years")
    has_unit = "year" in header.lower() or any(cell[-1:].isalpha() for cell in cells)
    if not spans or has_unit or "days" in sheet.columns:
        return
    longest, are_whole = max(map(abs, spans)), all(map(float.is_integer, spans))
    advice = "a header can name its unit, as in maturity (days)"
    if longest > (_MOST_WHOLE_YEARS if are_whole else _MOST_YEARS):
        raise unreadable(
            f"has {longest:g} under {shown(header)}, which is long for years; {advice}"
        )
    if are_whole and longest > 2:
        reading.warn("years_assumed", f"{shown(header)} was read as years; {advice}")
