"""Whether strikes, prices and the spot are in one unit.

If they are not, each usual change of unit is tried. It is made if it alone puts the chain right.
"""

import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from ouvol.chains.checks.near_the_money import ExpirySample
from ouvol.chains.options import ListedOption
from ouvol.chains.reading import ChainReading

# Units differ by ten or more. Discounting, stale quotes and carry stay within this factor.
_TOLERANCE = 3
# From the calmest rate future to a stock on the eve of a verdict.
_BELIEVABLE_VOLATILITY = 0.001, 10.0
# Of two changes that both pass, one is better if its parity slope is this much nearer to 1.
_CLEARLY_NEARER = 0.1
# An option so far in the money shows its intrinsic value, even against a stale spot.
_IN_THE_MONEY = 0.05


class UnitChange(NamedTuple):
    """What strikes and prices are multiplied by. Prices in coin are multiplied by the forward."""

    cause: str
    strikes: float = 1.0
    prices: float = 1.0
    is_coin: bool = False


_CHANGES = (
    UnitChange("strikes are in thousandths", strikes=0.001),
    UnitChange("strikes are in hundredths", strikes=0.01),
    UnitChange("prices are in hundredths, or for 100 shares", prices=0.01),
    UnitChange("prices are in units of 100", prices=100.0),
    UnitChange("prices are in units of the underlying", is_coin=True),
)


def _changed(expiry: ExpirySample, change: UnitChange, spot: float | None) -> ExpirySample:
    factor = expiry.forward(spot) or 1.0 if change.is_coin else change.prices
    return expiry._replace(
        prices={(side, k * change.strikes): p * factor for (side, k), p in expiry.prices.items()},
        volatilities={(s, k * change.strikes): v for (s, k), v in expiry.volatilities.items()},
    )


def _is_far(ratio: float) -> bool:
    return not 1 / _TOLERANCE < ratio < _TOLERANCE


def _fault_without_parity(expiry: ExpirySample, forward: float) -> str | None:
    """No option moves by more than its strike does, or is worth much less than its exercise."""
    options = sorted(expiry.prices.items())
    slopes = [
        abs(b - a) / (high - low)
        for ((side, low), a), ((next_side, high), b) in pairwise(options)
        if side == next_side
    ]
    if slopes and (slope := median(slopes)) > _TOLERANCE:
        return f"prices move {slope:.3g} times as fast as the strikes"
    shares = [
        price / intrinsic
        for (side, strike), price in options
        if (intrinsic := (forward - strike) * (1 if side == "call" else -1))
        > _IN_THE_MONEY * forward
    ]
    if shares and (share := median(shares)) < 1 / _TOLERANCE:
        return f"options in the money cost {share:.2g} of their intrinsic value"
    strikes = expiry.strikes()
    if not strikes[0] / _TOLERANCE < forward < strikes[-1] * _TOLERANCE:
        return f"the strikes run from {strikes[0]:g} to {strikes[-1]:g}, against {forward:g}"
    return None


def _fault(expiry: ExpirySample, spot: float | None) -> str | None:
    """Why the expiry cannot be in one unit, if it cannot."""
    line, stated = expiry.parity(), expiry.stated_forward or spot
    if line and _is_far(line.slope):
        return f"call - put falls by {line.slope:.3g} for each unit of strike, where 1 is right"
    if line and stated and _is_far(line.forward / stated):
        return f"calls and puts imply a forward of {line.forward:.6g}, against {stated:g}"
    if not line and stated and (fault := _fault_without_parity(expiry, stated)):
        return fault
    forward = line.forward if line else stated
    if forward and expiry.years and (deviations := expiry.deviations(forward)):
        volatility = median(deviations.values()) / math.sqrt(expiry.years)
        lowest, highest = _BELIEVABLE_VOLATILITY
        if volatility == math.inf:
            return "options near the money cost more than the underlying"
        if not lowest < volatility < highest:
            return f"prices near the money give a volatility of {100 * volatility:.3g}%"
    return None


def _is_right(expiry: ExpirySample, spot: float | None) -> bool:
    """A change must do more than leave no fault: it must bring options near the money."""
    forward = expiry.forward(spot)
    if not forward or _fault(expiry, spot) or not expiry.deviations(forward):
        return False
    compared = expiry.own_and_stated(forward)
    if not (compared and expiry.years):
        return True
    deviation, volatility = compared
    return not _is_far(deviation / math.sqrt(expiry.years) / volatility)


def _best_changes(expiries: list[ExpirySample], spot: float | None) -> list[UnitChange]:
    misses = {}
    for change in _CHANGES:
        changed = [_changed(expiry, change, spot) for expiry in expiries]
        if 2 * sum(_is_right(expiry, spot) for expiry in changed) > len(changed):
            slopes = [line.slope for expiry in changed if (line := expiry.parity())]
            misses[change] = abs(math.log(median(slopes))) if slopes else 0.0
    least = min(misses.values(), default=0.0)
    return [change for change, miss in misses.items() if miss < least + _CLEARLY_NEARER]


def find_unit_change(
    expiries: list[ExpirySample], spot: float | None, reading: ChainReading
) -> UnitChange | None:
    """The change that the chain certainly needs. If it is not certain, this warns or asks."""
    expiries = [expiry for expiry in expiries if len(expiry.strikes()) > 2]
    faults = [fault for expiry in expiries if (fault := _fault(expiry, spot))]
    if 2 * len(faults) <= len(expiries):
        return None
    changes = _best_changes(expiries, spot)
    causes = ", or ".join(change.cause for change in changes)
    if len(changes) == 1:
        if not changes[0].is_coin:
            reading.warn(
                "units_converted", f"{causes}, and were converted: as written, {faults[0]}"
            )
        return changes[0]
    if spot is None and len({change.strikes for change in changes}) > 1:
        reading.ask("spot", f"is needed to tell whether {causes}: as written, {faults[0]}")
    causes = causes or "strikes, prices and spot are in different units, or the date is wrong"
    reading.warn("scale_mismatch", f"{faults[0]}; the likely cause is that {causes}")
    return None


def from_moneyness(
    options: list[ListedOption], spot: float | None, reading: ChainReading
) -> list[ListedOption]:
    """For strikes such as 90%, which have been read as 0.9."""
    cause = "strikes are in percent"
    if spot is None:
        reading.ask("spot", f"is needed, as the {cause}")
    reading.warn("units_converted", f"{cause}, and were taken to be shares of the spot")
    return in_one_unit(options, UnitChange(cause, strikes=spot or 1.0))


def in_one_unit(options: list[ListedOption], change: UnitChange) -> list[ListedOption]:
    return [
        x.with_prices_times(change.prices)._replace(
            strike=float(f"{x.strike * change.strikes:.12g}")
        )
        for x in options
    ]
