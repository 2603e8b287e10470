"""Whether the reading agrees with the file's own volatilities, forwards and spot."""

import math
from datetime import timedelta
from typing import NamedTuple

from ouvol.chains.cells.dates import Timestamp
from ouvol.chains.checks.near_the_money import ExpirySample
from ouvol.chains.maturities import MOST_YEARS
from ouvol.chains.reading import ChainReading

# Vendors' rates, dividends and exercise models move a volatility by less than this factor.
_VOLATILITY_TOLERANCE = 1.2
# Beyond so many years, discounting alone could exceed it.
_LONGEST_COMPARED = 2
# Many count whole days to expiry.
_ONE_DAY = 1 / 365
# A forward may differ from the spot by a dividend or a late print, and by this much carry a year.
_FORWARD_TOLERANCE, _CARRY_TOLERANCE = 0.01, 0.1


class VolatilityPair(NamedTuple):
    """Near the money of one expiry."""

    maturity: str | float
    years: float
    deviation: float  # volatility x sqrt(years), from the prices
    stated: float  # the file's own volatility

    @property
    def volatility(self) -> float:
        return self.deviation / math.sqrt(self.years)

    def agrees(self) -> bool:
        lowest = self.stated * math.sqrt(max(self.years - _ONE_DAY, 0)) / _VOLATILITY_TOLERANCE
        highest = self.stated * math.sqrt(self.years + _ONE_DAY) * _VOLATILITY_TOLERANCE
        return lowest < self.deviation < highest


def _pair(expiry: ExpirySample, years: float, deviation: float, stated: float) -> VolatilityPair:
    """A column in percent that was read as decimals, or the reverse, is no fault of the prices."""
    ratio = deviation / math.sqrt(years) / stated
    unit = next(
        (u for u in (100, 0.01) if 1 / _VOLATILITY_TOLERANCE < ratio / u < _VOLATILITY_TOLERANCE), 1
    )
    return VolatilityPair(expiry.maturity, years, deviation, stated * unit)


def volatility_pairs(expiries: list[ExpirySample], spot: float | None) -> list[VolatilityPair]:
    return [
        _pair(expiry, expiry.years, *compared)
        for expiry in expiries
        if expiry.years
        and expiry.years < _LONGEST_COMPARED
        and (forward := expiry.forward(spot))
        and (compared := expiry.own_and_stated(forward))
        and 0 < compared[0] < math.inf
    ]


def _likely_cause(pairs: list[VolatilityPair], now: Timestamp | None) -> str:
    """A wrong date fades with the maturity, and a wrong unit does not."""
    first, last = next(pair for pair in pairs if not pair.agrees()), pairs[-1]
    ratio = (last.volatility / last.stated) / (first.volatility / first.stated)
    is_alike = 1 / _VOLATILITY_TOLERANCE < ratio < _VOLATILITY_TOLERANCE
    if last.years > 2 * first.years and not last.agrees() and is_alike:
        return "all expiries differ alike, so check the units of the prices and volatilities"
    years = (first.deviation / first.stated) ** 2
    if years > MOST_YEARS:
        return "check the units of the prices and volatilities"
    if now is None:
        return f"they would agree with {years:.3g} years to run, so check the maturities' unit"
    day = now.day + timedelta(days=round(365 * (first.years - min(years, MOST_YEARS))))
    return f"they would agree on a date near {day}, so check `valuation_date` and the expiry"


def check_volatilities(
    pairs: list[VolatilityPair], now: Timestamp | None, reading: ChainReading
) -> None:
    if pair := next((pair for pair in pairs if not pair.agrees()), None):
        found = f"near the money of {pair.maturity}, the prices give a volatility of"
        found += f" {pair.volatility:.1%} and the file says {pair.stated:.1%}"
        reading.warn("volatility_mismatch", f"{found}; {_likely_cause(pairs, now)}")


def check_forwards(expiries: list[ExpirySample], spot: float | None, reading: ChainReading) -> None:
    """Put-call parity against each stated forward, and at the first expiry against the spot."""
    is_first = True
    for expiry in expiries:
        if not (expiry.years and (line := expiry.parity())):
            continue
        implied = f"calls and puts of {expiry.maturity} imply a forward of {line.forward:.6g}"
        tolerance = _FORWARD_TOLERANCE + 2 * line.scatter
        if (stated := expiry.stated_forward) and abs(stated / line.forward - 1) > tolerance:
            message = f"{implied}, but the file says {stated:g}, which stands"
            reading.warn_once("forward_mismatch", f"{message}; check that it is this expiry's")
        tolerance += _CARRY_TOLERANCE * expiry.years
        if is_first and spot and abs(math.log(spot) - math.log(line.forward)) > tolerance:
            message = f"the spot, {spot:g}, looks stale or is of something else: {implied}"
            reading.warn("stale_spot", f"{message}; `spot` can give another")
        is_first = False
