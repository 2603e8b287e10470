"""Dates and times as people write them."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from dateutil import parser

from ouvol.chains.cells.text import unaccented

ORDERS = ("dmy", "mdy")
# English, German, French, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTHS = (
    "jan january januar janner janv janvier ene enero janeiro gen gennaio januari",
    "feb february februar fev fevr fevrier febrero fevereiro febbraio februari",
    "mar march marz mrz mars marzo marco mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo maio mag maggio mei",
    "jun june juni juin junio junho giu giugno",
    "jul july juli juil juillet julio julho lug luglio",
    "aug august aout ago agosto augustus",
    "sep sept september septembre septiembre set setembro settembre",
    "oct october okt oktober octobre octubre out outubro ott ottobre",
    "nov november novembre noviembre novembro",
    "dec december dez dezember decembre dic diciembre dezembro dicembre",
)
_MONTH_WORDS = frozenset(" ".join(_MONTHS).split())
_FILLERS = re.compile(
    r"\b(at|on|of|um|om|uhr|de|a|as|las?|alle|ore|(mon|tue|wed|thu|fri|sat|sun)[a-z]*)\b"
    r"|(?<=\d)(st|nd|rd|th|er)\b|\([wmq]\)|[@,]"
)
_ZONES = {
    "America/New_York": "et",
    "America/Chicago": "ct",
    "America/Los_Angeles": "pt",
}
_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6}
_OFFSETS |= {"mst": -7, "pdt": -7, "pst": -8, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_OFFSETS |= {"jst": 9, "hkt": 8, "sgt": 8, "hae": -4, "hne": -5}
_ZONE_NAMES = {
    **{name: ZoneInfo(place) for place, name in _ZONES.items()},
    **{name: timezone(timedelta(hours=hours)) for name, hours in _OFFSETS.items()},
    "ist": timezone(timedelta(hours=5.5)),
}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<![\d:+]))(\d\d?)(?::| ?h ?)(\d\d)(?::(\d\d)(?:[.,]\d+)?)?"
    r"(?: ?([ap])\.? ?m\b\.?)?"
)
_NAMED_OFFSET = re.compile(r"(?:gmt|utc) ?([+-])(\d\d?)(?::?([0-5]\d))?\b")
# In a query string a plus sign arrives as a space.
_OFFSET = re.compile(r" ?([+-]| (?=\d\d:))(\d\d)(?::?([0-5]\d))?(?: [a-z]{3,4})?$")
_ZONE_NAME = re.compile(rf"(?<![a-z])({'|'.join(_ZONE_NAMES)})\b")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/. 年년] ?(\d\d?) ?[-/. 月월] ?(\d\d?)[.日일]?").fullmatch
_YEAR_LAST = re.compile(r"(\d\d?) ?[-/. ] ?(\d\d?) ?[-/. ] ?(\d{4}|\d\d)").fullmatch
_UNDASHED = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(?:\.0+)?").fullmatch
_SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?").fullmatch
# In seconds, milliseconds, microseconds or nanoseconds.
_UNIX = re.compile(r"([12]\d{9})(\d{3}){0,3}(\.\d+)?").fullmatch
_MONTH = f"(?:{'|'.join(sorted(_MONTH_WORDS, key=lambda word: (-len(word), word)))})"
_DAY, _YEAR = r"\d\d?(?:st|nd|rd|th)?", r"(?:\d{4}|\d\d)"
_DATE_IN_TEXT = re.compile(
    r"(?<![\d.])("
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|20\d{6}"
    rf"|\d\d?[-/.]\d\d?[-/.]{_YEAR}"
    rf"|{_DAY}[-. ]{{0,2}}{_MONTH}[-., ]{{0,2}}{_YEAR}"
    rf"|(?<![a-z]){_MONTH}[-. ]{{1,2}}{_DAY}[-, ]{{1,2}}{_YEAR}"
    r")(?!\d)"
    r"((?:t|,? (?:at |@ )?)\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m\b)?"
    rf"(?: ?(?:gmt|utc)?[+-]\d\d?(?::?\d\d)?| ?(?:{'|'.join(_ZONE_NAMES)})\b)?)?",
    re.I,
)
_SERIAL_ZERO = datetime(1899, 12, 30)
_YEARS = range(1950, 2200)
# No date is longer, even with its weekday and zone in words.
_LONGEST = 80
# Only so much of a title is searched for dates, which keeps a page of text quick.
_LONGEST_TITLE = 500


class Timestamp(NamedTuple):
    """A day, with as much of a time of day and a time zone as is known."""

    day: date
    clock: time | None = None
    zone: tzinfo | None = None

    def __str__(self) -> str:
        if self.clock is None:
            return self.day.isoformat()
        return datetime.combine(self.day, self.clock, self.zone).isoformat()


@functools.cache
def _named_months() -> parser.parser:
    names = type("Names", (parser.parserinfo,), {"MONTHS": [tuple(m.split()) for m in _MONTHS]})
    return parser.parser(names(dayfirst=True))


@functools.lru_cache(maxsize=1024)
def _with_a_named_month(text: str) -> date:
    words = re.findall(r"\d+|[^\W\d]+", text)
    if len(words) != 3 or sum(w in _MONTH_WORDS for w in words) + sum(map(str.isdigit, words)) != 3:
        raise ValueError(text)
    # dateutil fills in what is missing, which two different defaults bring to light.
    one, other = (
        _named_months().parse(" ".join(words), default=datetime(year, month, month))
        for year, month in ((2000, 1), (2004, 3))
    )
    if one != other or _MONTH_WORDS.isdisjoint(words):
        raise ValueError(text)
    return one.date()


def _day(text: str, order: str) -> date:
    if parts := _YEAR_FIRST(text) or _UNDASHED(text):
        return date(*map(int, parts.groups()))
    if parts := _YEAR_LAST(text):
        day, month, year = (int(parts[order.index(letter) + 1]) for letter in "dmy")
        return date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, day)
    return _with_a_named_month(text)


def _offset(parts: re.Match[str]) -> tzinfo:
    size = timedelta(hours=int(parts[2]), minutes=int(parts[3] or 0))
    return timezone(-size if parts[1] == "-" else size)


def _cut(parts: re.Match[str]) -> str:
    return f"{parts.string[: parts.start()]} {parts.string[parts.end() :]}"


def _split_off_clock(text: str) -> tuple[str, time | None, tzinfo | None]:
    zone: tzinfo | None = None
    if parts := _NAMED_OFFSET.search(text):
        text, zone = _cut(parts), _offset(parts)
    if not (clock := _CLOCK.search(text)):
        return text, None, zone
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    if clock[4] and hour <= 12:
        hour = hour % 12 + 12 * (clock[4] == "p")
    if parts := _OFFSET.match(text, clock.end()):
        text, zone = text[: clock.start()], _offset(parts)
    elif parts := _ZONE_NAME.search(text := _cut(clock)):
        text, zone = _cut(parts), _ZONE_NAMES[parts[1]]
    return text, time(hour, minute, second), zone


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", unaccented(text)).lower().replace("\u2212", "-")


def _read(text: str, order: str) -> Timestamp:
    if _SERIAL(text):  # a spreadsheet's count of days
        seconds = round(86400 * float(text.replace(",", ".")))
        moment = _SERIAL_ZERO + timedelta(seconds=seconds)
        return Timestamp(moment.date(), moment.time() if seconds % 86400 else None)
    if parts := _UNIX(text):
        moment = datetime.fromtimestamp(int(parts[1]), UTC)
        return Timestamp(moment.date(), moment.time(), UTC)
    text, clock, zone = _split_off_clock(_plain(text))
    return Timestamp(_day(" ".join(_FILLERS.sub(" ", text).split()), order), clock, zone)


def read_date(text: str, order: str, keeps_midnight: bool = False) -> Timestamp | None:
    """Midnight in a file is how programs write a day with no time."""
    try:
        when = _read(text, order) if len(text) <= _LONGEST else None
    except (ValueError, OverflowError):
        return None
    if when is None or when.day.year not in _YEARS:
        return None
    return Timestamp(when.day) if when.clock in (None, time()) and not keeps_midnight else when


def dates_in(text: str) -> list[str]:
    """The dates within a title or a file's name, each with its time if it has one."""
    found = (match[0] for match in _DATE_IN_TEXT.finditer(text[:_LONGEST_TITLE]))
    return [part for part in found if any(read_date(part, order) for order in ORDERS)]


def is_unix_time(text: str) -> bool:
    return _UNIX(text) is not None


def is_serial(text: str) -> bool:
    return _SERIAL(text) is not None


def has_clock(text: str) -> bool:
    return _CLOCK.search(text[:_LONGEST].lower()) is not None


def may_be_ambiguous(text: str) -> bool:
    """A quick look, which spares reading most dates twice."""
    return not text[:4].isdigit()


def orders_allowed(texts: Iterable[str]) -> set[str]:
    """Those under which every date is one. What is a date under none has no say."""
    allowed = set(ORDERS)
    for text in filter(may_be_ambiguous, texts):
        allowed &= {order for order in ORDERS if read_date(text, order)} or allowed
    return allowed
