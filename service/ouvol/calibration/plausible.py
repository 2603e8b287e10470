"""Keeps volatility plausible before the first expiry and after the last, where no quote speaks."""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ouvol.calibration.targets import Targets
from ouvol.model.dynamics import Dynamics

_NODES, _WEIGHTS = hermegauss(16)
_WEIGHTS /= _WEIGHTS.sum()
# The factor by which it may differ from the nearest expiry's: with one expiry, and with lives that
# span this ratio or more.
_NARROW, _WIDE, _AMPLE_RATIO = 1.25, 2.5, 8.0
REASONS = {
    "y0": "no quote tells the volatility before the first expiry, so it stays near that expiry's",
    "mean": "no quote tells the volatility after the last expiry, so it stays near that expiry's",
}


class Plausible:
    """For a constant model. Its penalties are zero unless the model strays."""

    def __init__(self, targets: Targets) -> None:
        lives, volatilities = targets.lives, targets.at_the_money
        self._quoted, self._horizon = (volatilities[0], volatilities[-1]), max(1.0, 2 * lives[-1])
        cover = min(math.log(lives[-1] / lives[0]) / math.log(_AMPLE_RATIO), 1.0)
        self._leeway = math.log(_NARROW + cover * (_WIDE - _NARROW))
        share = 0.1 * (1 - 0.98 * cover)
        self._weight = share * float(np.median(volatilities) * np.linalg.norm(targets.scale))

    def penalties(self, dynamics: Dynamics) -> list[float]:
        """In the order of REASONS."""
        far = dynamics.mean_at(self._horizon) + dynamics.widest_deviation(self._horizon) * _NODES
        now, *later = np.square(dynamics.formula.volatility(np.array([dynamics.y0, *far])))
        variances = now, float(_WEIGHTS @ later)
        return [
            self._weight * max(abs(0.5 * math.log(variance / quoted**2 + 1e-4)) - self._leeway, 0.0)
            for variance, quoted in zip(variances, self._quoted, strict=True)
        ]
