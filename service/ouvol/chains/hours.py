"""When markets are open. A download carries its own time, but the quotes of the last close."""

import functools
from datetime import date, time, timedelta

from ouvol.chains.cells.dates import Timestamp
from ouvol.chains.venues import US, Venue, local, underlying_of

# Cboe also trades these through the night, and pauses only between these times, in New York.
_TRADED_AT_NIGHT = {"SPX", "XSP", "VIX"}
_EVENING_PAUSE = time(17), time(20, 15)
_DAY = timedelta(days=1)
_SATURDAY = 5


@functools.lru_cache(maxsize=64)
def _holidays(calendar: str, year: int) -> frozenset[date]:
    import holidays  # slow to import, and only a chain needs it

    return frozenset(holidays.financial_holidays(calendar, years=year))


def _is_trading_day(day: date, venue: Venue | None) -> bool:
    """Of an unknown exchange, only the weekends are known."""
    is_holiday = venue and venue.calendar and day in _holidays(venue.calendar, day.year)
    return day.weekday() < _SATURDAY and not is_holiday


def is_in_session(when: Timestamp, venue: Venue | None) -> bool:
    """Whether it is within the regular hours of a trading day."""
    if venue and venue.session is None:
        return True
    day, clock, _ = local(when, venue)
    if not _is_trading_day(day, venue):
        return False
    return not (venue and venue.session and clock) or venue.session[0] <= clock <= venue.session[1]


def is_open(when: Timestamp, venue: Venue | None, underlying: str) -> bool:
    day, clock, _ = local(when, venue)
    if venue is not US or underlying_of(underlying) not in _TRADED_AT_NIGHT or clock is None:
        return is_in_session(when, venue)
    pause, resumption = _EVENING_PAUSE
    is_night = clock >= resumption and _is_trading_day(day + _DAY, venue)
    return _is_trading_day(day, venue) and (clock <= pause or is_night)


def last_close(when: Timestamp, venue: Venue | None) -> Timestamp:
    """Of an unknown exchange, only its day."""
    day, clock, _ = local(when, venue)
    if venue and clock is not None and clock < venue.close:
        day -= _DAY
    while not _is_trading_day(day, venue):
        day -= _DAY
    return Timestamp(day, venue.close, venue.zone) if venue else Timestamp(day)
