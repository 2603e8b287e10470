"""What exchanges leave unsaid: when options settle, and how they are exercised."""

import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ouvol.chains.cells.dates import Timestamp


class Venue(NamedTuple):
    """An exchange, or several with the same hours."""

    zone: tzinfo
    clock_name: str
    close: time  # also when most of its options settle
    session: tuple[time, time] | None = None  # from the first quote to the last; None if never shut
    calendar: str | None = None  # its code in the `holidays` package


_US_OPEN = time(9, 30)
# Options on indices and the large funds trade for a quarter of an hour after the stocks close.
US = Venue(
    ZoneInfo("America/New_York"), "New York time", time(16), (_US_OPEN, time(16, 15)), "XNYS"
)
INDIA = Venue(ZoneInfo("Asia/Kolkata"), "India time", time(15, 30), (time(9), time(15, 30)), "XNSE")
DERIBIT = Venue(UTC, "UTC", time(8))

_FRIDAY, _SATURDAY = 4, 5
_MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"}
_OTHER_NAMES = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "GSPC": "SPX", "NDXP": "NDX"}
_OTHER_NAMES |= {"RUTW": "RUT", "RUTQ": "RUT", "VIXW": "VIX", "DJXW": "DJX"}
_US_INDICES = {"SPX", "XSP", "NDX", "XND", "NQX", "MNX", "RUT", "MRUT", "DJX", "VIX", "XEO", "OEX"}
_INDIAN_INDICES = {"NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "NIFTYNXT50", "SENSEX"}
_OTHER_EUROPEAN = {"DAX", "ODAX", "SX5E", "OESX", "ESTX50", "FTSE", "UKX", "SMI", "CAC", "AEX"}
_OTHER_EUROPEAN |= {"NKY", "N225", "HSI", "XJO", "KOSPI200"}
_COINS = {"BTC", "ETH", "SOL", "XRP", "XBT", "BITCOIN", "ETHEREUM"}
_INDEX_MARKS = "^$._"
_AFTERNOON_ROOTS = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW", "DJX": "DJXW"}
# /ES, CL=F, or a root with the month's letter and the year, as in ZCZ25 and CLZ5 Comdty.
# Indices such as DAX40 and WIG20 only look like that.
_FUTURES = re.compile(
    r"/.+|.+=F|[A-Z0-9]{1,3} ?[FGHJKMNQUVXZ]\d\d?( COMDTY| INDEX| CURNCY)|.+ COMDTY"
    r"|(?!OMX|WIG|ASX)[A-Z][A-Z0-9]{1,2}[FGHJKMNQUVXZ][12]\d|[A-Z6][A-Z][FGHJKMNQUVXZ][3-9]"
).fullmatch


def underlying_of(name: str) -> str:
    """One name for ^SPX, $SPX.X and the root SPXW."""
    name = (
        unicodedata.normalize("NFKC", name).strip().upper().lstrip(_INDEX_MARKS).removesuffix(".X")
    )
    name = re.sub(r"( US)? (INDEX|EQUITY)$", "", name)
    return _OTHER_NAMES.get(name, name)


def is_futures(underlying: str) -> bool:
    return _FUTURES(underlying.strip().upper()) is not None


def is_coin(underlying: str) -> bool:
    return re.split(r"[-_/ ]|USD", underlying_of(underlying))[0] in _COINS


def venue_of(underlying: str, scheme: str | None) -> Venue | None:
    if scheme == "deribit":
        return DERIBIT
    if scheme in ("occ", "us") or underlying_of(underlying) in _US_INDICES:
        return US
    return INDIA if underlying_of(underlying) in _INDIAN_INDICES else None


def local(when: Timestamp, venue: Venue | None) -> Timestamp:
    """On the exchange's clock, if both are known."""
    if when.clock is None or venue is None:
        return when
    moment = datetime.combine(when.day, when.clock, when.zone or venue.zone).astimezone(venue.zone)
    return Timestamp(moment.date(), moment.time(), venue.zone)


def is_american(underlying: str, venue: Venue | None) -> bool:
    """Options on stocks, funds and futures are. Of the indices only the S&P 100 is."""
    name = underlying_of(underlying)
    if venue in (INDIA, DERIBIT) or not name:
        return False
    is_index = underlying[0] in _INDEX_MARKS or name in _US_INDICES | {"MXEA", "MXEF"}
    if venue is not US:  # where BTC is a fund, and CAC a bank
        is_index = is_index or name in _OTHER_EUROPEAN or is_coin(name)
    return name == "OEX" or not is_index


def has_two_settlements(underlying: str) -> bool:
    return underlying_of(underlying) in _AFTERNOON_ROOTS


def index_root(underlying: str, is_morning: bool) -> str:
    """The root of an index's morning or afternoon series, if it has both."""
    name = underlying_of(underlying)
    return "" if name not in _AFTERNOON_ROOTS else name if is_morning else _AFTERNOON_ROOTS[name]


def settles_at_the_open(root: str) -> bool:
    return root in _MORNING_ROOTS


def settlement(day: date, root: str, underlying: str, venue: Venue) -> Timestamp:
    """With no root to tell, an index's third Friday is taken for its morning series."""
    if venue is not US:
        return Timestamp(day, venue.close, venue.zone)
    if day.weekday() == _SATURDAY and day < date(2015, 3, 1):  # the legal date, in those days
        day -= timedelta(days=1)
    if root:
        is_morning = settles_at_the_open(root)
    elif has_two_settlements(underlying):
        is_weekly = underlying.upper().endswith(("W", "P"))
        is_morning = day.weekday() == _FRIDAY and 15 <= day.day <= 21 and not is_weekly
    else:
        is_morning = underlying_of(underlying) == "VIX"
    return Timestamp(day, _US_OPEN if is_morning else venue.close, venue.zone)
