"""One underlying at one time, out of a file that may hold several."""

from collections import defaultdict
from collections.abc import Hashable
from datetime import datetime
from string import digits

from ouvol.chains.dates import When
from ouvol.chains.listings import Listing
from ouvol.chains.reading import Reading, listed
from ouvol.chains.venues import Venue, underlying_of
from ouvol.wire.explanations import shown


def _name(listing: Listing) -> str:
    """After a merger or a special dividend, the old options get a root such as XYZ1."""
    if listing.root[-1:].isdigit() or not listing.underlying:
        return listing.root
    return listing.underlying


def choose_underlying(listings: list[Listing], reading: Reading) -> tuple[list[Listing], str]:
    """The options, and the file's name for what they are on."""
    names = [_name(listing) for listing in listings]
    keys = {name: underlying_of(name) for name in set(names)}
    spelt = {keys[name]: name for name in sorted(keys, key=lambda n: (len(n), n), reverse=True)}
    spelt.pop("", None)
    given = reading.given.underlying
    stems = {key.rstrip(digits) for key in spelt}
    if given is None and len(spelt) > 1 and len(stems) == 1 and stems <= spelt.keys():
        given = stems.pop()
        message = f"adjusted options were left out: {listed(spelt.keys() - {given})}"
        reading.warn("underlying_assumed", f"{message}; `underlying` can choose them")
    if given is None and len(spelt) > 1:
        reading.ask("underlying", f"is needed, as the file has several: {listed(spelt.values())}")
    if given is None or not spelt:
        return listings, given or min(spelt.values(), default="")
    key = underlying_of(given)
    if key not in spelt:
        reading.ask("underlying", f"is {shown(given)}, but the file has {listed(spelt.values())}")
        return listings, given
    if len(spelt) > 1:
        listings = [x for x, name in zip(listings, names, strict=True) if keys[name] == key]
    return listings, spelt[key]


def local(when: When, venue: Venue | None) -> When:
    """On the exchange's clock, if both are known."""
    if when.clock is None or venue is None:
        return when
    moment = datetime.combine(when.day, when.clock, when.zone or venue.zone).astimezone(venue.zone)
    return When(moment.date(), moment.time(), venue.zone)


def repeats(listings: list[Listing]) -> list[Listing]:
    """Those that an earlier row has already."""
    firsts: dict[Hashable, Listing] = {}
    found = []
    for x in listings:
        expiry = x.expiry or (x.numbers.get("years"), x.numbers.get("days"))
        if firsts.setdefault((x.root, x.underlying, x.type, x.side, x.strike, expiry), x) is not x:
            found.append(x)
    return found


def _choose(
    groups: dict[str, list[Listing]], given: str | None, kind: str, reading: Reading
) -> list[Listing]:
    if given in groups:
        return groups[given or ""]
    found = f"the file has several {kind}"
    if not reading.is_asking("date_order"):
        found += f": {listed(groups)}"
    asked = reading.given.valuation_date
    reading.ask(
        "valuation_date", f"is {shown(asked)}, but {found}" if asked else f"is needed, as {found}"
    )
    return groups[max(groups)]


def choose_time(
    listings: list[Listing], given: When | None, venue: Venue | None, reading: Reading
) -> list[Listing]:
    """One day, and one time if the same options are quoted at several."""
    times = {
        when: local(when, venue) for when in reading.each({x.quoted for x in listings}) if when
    }
    if len({when.day for when in times.values()}) > 1:
        days = defaultdict(list)
        for listing in reading.each(listings):
            if listing.quoted:
                days[str(times[listing.quoted].day)].append(listing)
        listings = _choose(days, given and str(local(given, venue).day), "days", reading)
    if len({x.quoted for x in listings}) > 1 and len(repeats(listings)) >= len(listings) / 4:
        snapshots = defaultdict(list)
        for listing in reading.each(listings):
            if listing.quoted:
                snapshots[str(times[listing.quoted])].append(listing)
        listings = _choose(snapshots, given and str(local(given, venue)), "times", reading)
    return listings


def choose_expiry(listings: list[Listing], given: When | None, reading: Reading) -> list[Listing]:
    days = {listing.expiry.day for listing in listings if listing.expiry}
    if given is None or len(days) < 2:
        return listings
    if given.day not in days:
        found = listed([str(day) for day in days])
        reading.ask("expiry", f"is {given.day}, but the file has {found}")
        return listings
    return [x for x in listings if x.expiry and x.expiry.day == given.day]
