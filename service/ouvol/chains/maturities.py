"""When each option expires."""

from ouvol.chains.cells.date_reader import DateReader
from ouvol.chains.cells.dates import Timestamp
from ouvol.chains.cells.text import quoted
from ouvol.chains.options import ListedOption, with_headers_seen
from ouvol.chains.reading import ChainReading, unreadable
from ouvol.chains.selection import repeats
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.tables.titles import unlabelled_dates
from ouvol.chains.venues import US, has_two_settlements, local, settlement, settles_at_the_open
from ouvol.wire.moments import years_between

# No option runs for longer. Whole numbers with no unit are more likely days well before that.
MOST_YEARS = 50
_MOST_WHOLE_YEARS = 15


def stated_years(option: ListedOption) -> float | None:
    days = option.numbers.get("days")
    return option.numbers.get("years") if days is None else days / 365


def years_to(maturity: str | float, now: Timestamp | None) -> float | None:
    """None while a date that is needed has yet to be given."""
    if isinstance(maturity, str):
        return years_between(str(now), maturity) if now else None
    return maturity or None


def _from_unlabelled(
    options: list[ListedOption], table: OptionTable, dates: DateReader
) -> tuple[Timestamp | None, str | None]:
    """The later of two dates in a title or a name, or the only one that follows the quotes' day."""
    known = {dates.given("valuation_date"), *dates.readings(table.said("date"))}
    quoted_on = max(
        (when.day for when in known | {x.quoted for x in options} if when), default=None
    )
    for found in filter(None, unlabelled_dates(table)):
        readings = [dates.readings(text) for text, _ in found]
        days = sorted({when.day for some in readings for when in some})
        # A lone date in a file's name is too often the day of its download.
        if len(days) == 1 and found[0].source == "the file's name":
            continue
        later = [day for day in days if day > (quoted_on or days[0])]
        if len(later) == 1 and all(len(some) == 1 for some in readings):
            return Timestamp(later[0]), found[0].source
    return None, None


def _only_expiry(
    options: list[ListedOption], table: OptionTable, dates: DateReader, reading: ChainReading
) -> Timestamp | None:
    """Of a file that has no column of them."""
    if when := dates.of_metadata("expiry"):
        source = table.metadata["expiry"].source
    else:
        when, source = _from_unlabelled(options, table, dates)
    if when:
        message = f"the expiry, {when}, comes from {source}; if wrong, give `expiry`"
        reading.warn("expiry_assumed", message)
    else:
        reading.ask("expiry", "is needed, as the file has none; give a date such as 2025-06-20")
    return when


def with_expiries(
    options: list[ListedOption], table: OptionTable, dates: DateReader, reading: ChainReading
) -> list[ListedOption]:
    """For a file that has none, or whose only one the caller overrides."""
    when = dates.given("expiry")
    if when is None and any(x.expiry or stated_years(x) is not None for x in options):
        is_from_headings = "expiry" in table.columns and "expiry" not in table.headers
        if is_from_headings and len(expiries := {x.expiry for x in options}) == 1:
            message = f"the expiry, {expiries.pop()}, comes from a title row"
            reading.warn("expiry_assumed", f"{message}; if wrong, give `expiry`")
        return options
    if (when := when or _only_expiry(options, table, dates, reading)) is None:
        return options
    if not any(x.expiry for x in options) and (
        len({stated_years(x) for x in options}) > 1 or len(repeats(options)) > len(options) / 4
    ):
        fault = "seems to hold several expiries, but has no column known to hold their dates"
        raise with_headers_seen(fault, table)
    return [
        x if x.expiry and x.expiry.day == when.day and not when.clock else x._replace(expiry=when)
        for x in options
    ]


def _maturity(
    expiry: Timestamp, root: str, underlying: str, table: OptionTable, is_given: bool
) -> str:
    """A file's clock is often one for all its options, or the end of the day, and so no
    settlement's. It stands only within the session, and not against a root that settles at the
    open."""
    venue = table.venue
    if venue is None:
        return str(expiry)
    if clock := local(expiry, venue).clock:
        is_possible = venue.session is None or venue.session[0] <= clock <= venue.session[1]
        if is_given or (is_possible and not (venue is US and settles_at_the_open(root))):
            return str(expiry._replace(zone=expiry.zone or venue.zone))
    return str(settlement(expiry.day, root, underlying, venue))


def with_maturities(
    options: list[ListedOption],
    underlying: str,
    table: OptionTable,
    dates: DateReader,
    reading: ChainReading,
) -> list[ListedOption]:
    given = dates.given("expiry")
    maturities = {
        (expiry, root): _maturity(expiry, root, underlying, table, expiry == given)
        for expiry, root in reading.each({(x.expiry, x.root) for x in options})
        if expiry
    }
    unrooted = any(not root and not expiry.clock for expiry, root in maturities)
    if table.venue is US and has_two_settlements(underlying) and unrooted:
        message = "with no symbols to tell, third Fridays were taken to settle at the open"
        reading.warn("time_assumed", f"{message}, and other days at the close")
    _check_years([stated_years(x) or 0.0 for x in options if not x.expiry], table, reading)
    return [
        x._replace(maturity=maturities[x.expiry, x.root] if x.expiry else stated_years(x) or 0.0)
        for x in reading.each(options)
    ]


def _check_years(spans: list[float], table: OptionTable, reading: ChainReading) -> None:
    """Whole numbers with no unit may well be days or months."""
    if not spans or "days" in table.columns:
        return
    header = table.headers.get("years", "")
    if "year" in header.lower() or any(cell[-1:].isalpha() for cell in table.column("years")):
        return
    longest, are_whole = max(map(abs, spans)), all(map(float.is_integer, spans))
    advice = "a header can name its unit, as in maturity (days), and so can `columns`"
    if longest > (_MOST_WHOLE_YEARS if are_whole else MOST_YEARS):
        fault = f"has {longest:g} under {quoted(header)}, which is long for years"
        raise unreadable(f"{fault}; {advice}")
    if are_whole and longest > 2:
        reading.warn("years_assumed", f"{quoted(header)} was read as years; {advice}")
