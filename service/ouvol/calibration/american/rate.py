"""The interest rate that American quotes suggest, with its standard error.

Parity's slope tells the rate only once the premiums are out, and those depend on the rate. With
implied(r) the rate that parity gives after the premiums at a rate r are taken out, the suggestion
is the root of implied(r) - r, by a secant. The two terms are nearly equal at any rate, so an error
in parity is magnified:

    standard error of the root = that of implied(r) / |slope of implied(r) - r|
"""

import math

from ouvol.calibration.american.premiums import DeAmericaniser
from ouvol.calibration.forwards.parity import Measured, pairs_by_life, pooled_rates
from ouvol.calibration.request import CalibrationRequest

# The secant's ends span the usual rates.
_LOW_TRIAL, _HIGH_TRIAL = 0.01, 0.05


def implied_rate(request: CalibrationRequest, quotes: DeAmericaniser) -> Measured | None:
    """None if parity tells nothing of it."""

    def implied(rate: float) -> Measured | None:
        pairs = pairs_by_life(quotes.european_quotes(request.with_market(rate=rate)).table)
        middle_life = 0.5 * max(pairs, default=1.0)
        return pooled_rates(pairs, [middle_life]).get(middle_life)

    if (low := implied(_LOW_TRIAL)) is None or (high := implied(_HIGH_TRIAL)) is None:
        return None
    if (slope := (high.value - low.value) / (_HIGH_TRIAL - _LOW_TRIAL) - 1) >= 0:
        return None
    root = _LOW_TRIAL - (low.value - _LOW_TRIAL) / slope
    return Measured(root, math.hypot(low.standard_error, high.standard_error) / -slope)
