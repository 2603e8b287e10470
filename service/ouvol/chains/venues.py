"""What exchanges leave unsaid: when options settle, and how they are exercised."""

import unicodedata
from datetime import UTC, date, time, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ouvol.chains.dates import When


class Venue(NamedTuple):
    zone: tzinfo
    close: time
    name: str  # of its clock


US = Venue(ZoneInfo("America/New_York"), time(16), "New York time")
INDIA = Venue(ZoneInfo("Asia/Kolkata"), time(15, 30), "India time")
DERIBIT = Venue(UTC, time(8), "UTC")

_US_OPEN = time(9, 30)
_FRIDAY, _SATURDAY = 4, 5
_MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"}
_OTHER_NAMES = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "GSPC": "SPX", "NDXP": "NDX"}
_OTHER_NAMES |= {"RUTW": "RUT", "RUTQ": "RUT", "VIXW": "VIX", "DJXW": "DJX"}
_US_INDICES = {"SPX", "XSP", "NDX", "XND", "NQX", "MNX", "RUT", "MRUT", "DJX", "VIX", "XEO", "OEX"}
_INDIAN_INDICES = {"NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "NIFTYNXT50", "SENSEX"}
_OTHER_EUROPEAN = {"DAX", "ODAX", "SX5E", "OESX", "ESTX50", "FTSE", "UKX", "SMI", "CAC", "AEX"}
_OTHER_EUROPEAN |= {"NKY", "N225", "HSI", "XJO", "KOSPI200", "MXEA", "MXEF", "BTC", "ETH"}
_INDEX_MARKS = "^$._"


def underlying_of(name: str) -> str:
    """One name for ^SPX, $SPX.X and the root SPXW."""
    name = (
        unicodedata.normalize("NFKC", name).strip().upper().lstrip(_INDEX_MARKS).removesuffix(".X")
    )
    return _OTHER_NAMES.get(name, name)


def venue_of(underlying: str, scheme: str | None) -> Venue | None:
    if scheme == "deribit":
        return DERIBIT
    if scheme == "occ" or underlying_of(underlying) in _US_INDICES:
        return US
    return INDIA if underlying_of(underlying) in _INDIAN_INDICES else None


def is_american(underlying: str, venue: Venue | None) -> bool:
    """Stocks and funds are. Of the indices only the S&P 100 is."""
    name = underlying_of(underlying)
    if venue in (INDIA, DERIBIT) or not name:
        return False
    is_index = underlying[0] in _INDEX_MARKS or name in _US_INDICES | _OTHER_EUROPEAN
    return name == "OEX" or not is_index


def has_two_settlements(underlying: str) -> bool:
    return underlying_of(underlying) in ("SPX", "NDX", "RUT", "DJX")


def settlement(day: date, root: str, underlying: str, venue: Venue) -> When:
    """With no root to tell, an index's third Friday is taken for its morning series."""
    if venue is not US:
        return When(day, venue.close, venue.zone)
    if day.weekday() == _SATURDAY and day < date(2015, 3, 1):  # the legal date, in those days
        day -= timedelta(days=1)
    if root:
        is_morning = root in _MORNING_ROOTS
    elif has_two_settlements(underlying):
        is_weekly = underlying.upper().endswith(("W", "P"))
        is_morning = day.weekday() == _FRIDAY and 15 <= day.day <= 21 and not is_weekly
    else:
        is_morning = underlying_of(underlying) == "VIX"
    return When(day, _US_OPEN if is_morning else venue.close, venue.zone)
