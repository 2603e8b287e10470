"""One underlying at one time, out of a file that may hold several."""

from collections import defaultdict
from collections.abc import Hashable
from string import digits

from ouvol.chains.cells.dates import Timestamp
from ouvol.chains.cells.text import listed, quoted
from ouvol.chains.options import ListedOption
from ouvol.chains.reading import ChainReading
from ouvol.chains.venues import Venue, local, underlying_of


def _name(option: ListedOption) -> str:
    """After a merger or a special dividend, the old options get a root such as XYZ1."""
    if option.root[-1:].isdigit() or not option.underlying:
        return option.root
    return option.underlying


def choose_underlying(
    options: list[ListedOption], reading: ChainReading
) -> tuple[list[ListedOption], str]:
    """The options, and the file's name for what they are on."""
    names = [_name(option) for option in options]
    keys = {name: underlying_of(name) for name in set(names)}
    spelt = {keys[name]: name for name in sorted(keys, key=lambda n: (len(n), n), reverse=True)}
    spelt.pop("", None)
    given = reading.given.underlying
    stems = {key.rstrip(digits) for key in spelt}
    if given is None and len(spelt) > 1 and len(stems) == 1 and stems <= spelt.keys():
        given = stems.pop()
        message = f"adjusted options were left out: {listed(sorted(spelt.keys() - {given}))}"
        reading.warn("underlying_assumed", f"{message}; `underlying` can choose them")
    if given is None and len(spelt) > 1:
        reading.ask(
            "underlying", f"is needed, as the file has several: {listed(sorted(spelt.values()))}"
        )
    if given is None or not spelt:
        return options, given or min(spelt.values(), default="")
    key = underlying_of(given)
    if key not in spelt:
        reading.ask(
            "underlying", f"is {quoted(given)}, but the file has {listed(sorted(spelt.values()))}"
        )
        return options, given
    if len(spelt) > 1:
        options = [x for x, name in zip(options, names, strict=True) if keys[name] == key]
    return options, spelt[key]


def repeats(options: list[ListedOption]) -> list[ListedOption]:
    """Those that an earlier row has already."""
    firsts: dict[Hashable, ListedOption] = {}
    found = []
    for x in options:
        expiry = x.expiry or (x.numbers.get("years"), x.numbers.get("days"))
        if (
            firsts.setdefault((x.root, x.underlying, x.type or x.block, x.strike, expiry), x)
            is not x
        ):
            found.append(x)
    return found


def _choose(
    groups: dict[str, list[ListedOption]], given: str | None, kind: str, reading: ChainReading
) -> list[ListedOption]:
    if given in groups:
        return groups[given or ""]
    found = f"the file has several {kind}"
    if not reading.is_asking("date_order"):
        found += f": {listed(sorted(groups))}"
    asked = reading.given.valuation_date
    reading.ask(
        "valuation_date", f"is {quoted(asked)}, but {found}" if asked else f"is needed, as {found}"
    )
    return groups[max(groups)]


def choose_time(
    options: list[ListedOption], given: Timestamp | None, venue: Venue | None, reading: ChainReading
) -> list[ListedOption]:
    """One day, and one time if the same options are quoted at several."""
    times = {when: local(when, venue) for when in reading.each({x.quoted for x in options}) if when}
    if len({when.day for when in times.values()}) > 1:
        days = defaultdict(list)
        for option in reading.each(options):
            if option.quoted:
                days[str(times[option.quoted].day)].append(option)
        options = _choose(days, given and str(local(given, venue).day), "days", reading)
    if len({x.quoted for x in options}) > 1 and len(repeats(options)) >= len(options) / 4:
        snapshots = defaultdict(list)
        for option in reading.each(options):
            if option.quoted:
                snapshots[str(times[option.quoted])].append(option)
        options = _choose(snapshots, given and str(local(given, venue)), "times", reading)
    return options


def choose_expiry(
    options: list[ListedOption], given: Timestamp | None, reading: ChainReading
) -> list[ListedOption]:
    days = {option.expiry.day for option in options if option.expiry}
    if given is None or len(days) < 2:
        return options
    if given.day not in days:
        found = listed([str(day) for day in sorted(days)])
        reading.ask("expiry", f"is {given.day}, but the file has {found}")
        return options
    return [x for x in options if x.expiry and x.expiry.day == given.day]
