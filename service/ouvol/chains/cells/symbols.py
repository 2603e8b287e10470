"""Symbols that spell out their option: its root, expiry, type and strike."""

import functools
import re
from datetime import date
from typing import NamedTuple

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_PARTS = {
    "ROOT": r"(?P<root>[A-Z][A-Z0-9./]{0,5}?)",
    "YY": r"(?P<year>\d\d)",
    "MM": r"(?P<month>\d\d)",
    "DD": r"(?P<day>\d\d)",
    "SLASHED": r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?:20)?(?P<year>\d\d)",
    "TYPE": r"(?P<type>[CP])",
    "STRIKE": r"(?P<strike>\d{1,7}(?:\.\d{1,6})?|\.\d{1,6})",
}
# Each form's scheme, and its pattern. The scheme `us` is a broker's spelling of an OCC symbol.
_FORMS = (
    # SPXW230609C04300000. The root may be padded to six places, and vendors put a prefix before it.
    ("occ", r"(?:O:|[.+-])?<ROOT> {0,5}<YY><MM><DD><TYPE>(?P<strike>\d{8})"),
    # Deribit: BTC-28JUN24-65000-C, or XRP_USDC-7JUN24-0d625-P.
    (
        "deribit",
        rf"(?P<root>[A-Z_]{{2,12}})-(?P<day>\d\d?)(?P<month>{'|'.join(_MONTHS)})<YY>"
        r"-(?P<strike>\d{1,9}(?:[D.]\d{1,9})?)-<TYPE>",
    ),
    # thinkorswim's .MSFT210521P215, and OptionMetrics' MSFT 210521P215000.
    ("us", r"[.+-]?<ROOT> {0,5}<YY><MM><DD><TYPE><STRIKE>"),
    # Ameritrade: MSFT_052121P215.
    ("us", r"<ROOT>_<MM><DD><YY><TYPE><STRIKE>"),
    # Schwab: MSFT 05/21/2021 215.00 P.
    ("us", r"<ROOT> <SLASHED> <STRIKE> <TYPE>"),
    # Barchart: MSFT|20210521|215.00P.
    ("us", r"\$?<ROOT>\|20<YY><MM><DD>\|<STRIKE>W?<TYPE>"),
    # Cboe until 2018: 14 Apr 1400.00 (SPX1419D1400-E), with one letter for the month and the type.
    (
        "us",
        r"(?=(?P<year>\d\d) (?P<month>[A-Z]{3}) <STRIKE> )[^(]+"
        r"\(<ROOT>(?P=year)<DD>(?P<type>[A-X])[\d.]+(?:-\w)?\)",
    ),
    # Bloomberg: MSFT US 05/21/21 P215 Equity. On screen it leaves out the country and the sector.
    ("us", r"<ROOT> US <SLASHED> <TYPE><STRIKE>(?: EQUITY| INDEX)?"),
    (
        "bloomberg",
        r"(?P<root>[A-Z0-9][A-Z0-9./]{0,7})(?: [A-Z]{2})? <SLASHED> <TYPE><STRIKE>"
        r"(?: EQUITY| INDEX)?",
    ),
)
_MATCHERS = [
    (scheme, re.compile(re.sub("<([A-Z]+)>", lambda name: _PARTS[name[1]], form), re.A).fullmatch)
    for scheme, form in _FORMS
]
# Cboe's letters for the months run from A to L for calls, and from M to X for puts.
_TYPES = dict.fromkeys("ABCDEFGHIJKL", "call") | dict.fromkeys("MNOPQRSTUVWX", "put")


class OptionSymbol(NamedTuple):
    scheme: str
    root: str
    expiry: date
    type: str
    strike: float


@functools.lru_cache(maxsize=1024)  # a chain has few expiries
def _day(year: str, month: str, day: str) -> date:
    number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
    return date(2000 + int(year), number, int(day))


def read_symbol(text: str) -> OptionSymbol | None:
    if not text:
        return None
    text = text.upper()
    for scheme, match in _MATCHERS:
        if parts := match(text):
            root, year, month, day, side, digits = parts.group(
                "root", "year", "month", "day", "type", "strike"
            )
            strike = int(digits) / 1000 if scheme == "occ" else float(digits.replace("D", "."))
            try:
                return OptionSymbol(scheme, root, _day(year, month, day), _TYPES[side], strike)
            except ValueError:  # no such day
                return None
    return None
