"""Symbols that spell out their option."""

import functools
import re
from datetime import date
from typing import NamedTuple

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
# SPXW230609C04300000. The root may be padded to six places, and vendors put a prefix before it.
_OCC = re.compile(r"(?:O:|[.+-])?([A-Z][A-Z0-9./]{0,5}?) {0,5}(\d{6})([CP])(\d{8})", re.A).fullmatch
# BTC-28JUN24-65000-C, or XRP_USDC-7JUN24-0d625-P.
_DERIBIT = re.compile(
    rf"([A-Z_]{{2,12}})-(\d\d?)({'|'.join(_MONTHS)})(\d\d)-(\d{{1,9}}(?:[D.]\d{{1,9}})?)-([CP])",
    re.A,
).fullmatch
_TYPES = {"C": "call", "P": "put"}


class Symbol(NamedTuple):
    scheme: str  # occ or deribit
    root: str
    expiry: date
    type: str
    strike: float


@functools.lru_cache(maxsize=1024)  # a chain has few expiries
def _day(digits: str) -> date:
    return date(2000 + int(digits[:2]), int(digits[2:4]), int(digits[4:]))


def read_symbol(text: str) -> Symbol | None:
    text = text.upper()
    try:
        if parts := _OCC(text):
            root, digits, side, strike = parts.groups()
            return Symbol("occ", root, _day(digits), _TYPES[side], int(strike) / 1000)
        if parts := _DERIBIT(text):
            root, day, month, year, strike, side = parts.groups()
            expiry = date(2000 + int(year), _MONTHS.index(month) + 1, int(day))
            return Symbol("deribit", root, expiry, _TYPES[side], float(strike.replace("D", ".")))
    except ValueError:  # no such day
        pass
    return None
