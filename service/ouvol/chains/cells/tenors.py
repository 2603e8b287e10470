"""Tenors, such as 3M or 2 weeks."""

import re

_TENOR = re.compile(
    r"(\d{1,4}(?:\.\d{1,9})?) ?(d|w|m|y)(ays?|eeks?|ks?|onths?|o|ears?|rs?)?", re.I | re.A
).fullmatch
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def tenor_years(cell: str) -> float | None:
    parts = _TENOR(cell)
    return float(parts[1]) * _YEARS[parts[2].lower()] if parts else None
