"""The model's implied volatilities at the quotes, and their slopes by the parameters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.quotes import Smile, vega
from ouvol.market.black_scholes import implied_deviation, time_value
from ouvol.methods import deterministic
from ouvol.methods.fourier.band import band_cost, solve
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.sensitivities import changes as changes_to
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# In implied volatility. Error bounds are cautious, so the true errors are far smaller.
_ROUGH_ACCURACY, _FINE_ACCURACY = 2e-3, 5e-6
# Rough prices cannot resolve a quote whose vega is below this share of the largest.
_ROUGH_VEGA = 3e-3
# A trial point that is hard to price gets no more path-steps than this for a maturity.
_MOST_WORK = 4e7


class Target(NamedTuple):
    """One smile, ready to be compared at one of the two accuracies."""

    smile: Smile
    rough: bool
    tolerance: float
    floor: Floats  # a time value below this is as good as none
    scale: Floats  # of the residuals

    @classmethod
    def of(cls, smile: Smile, rough: bool) -> "Target":
        expiry, scale = smile.expiry, np.sqrt(smile.weight)
        vegas = vega(expiry, smile.volatility)
        if rough:
            least = _ROUGH_VEGA * vegas.max()
            scale, vegas = scale * np.minimum(vegas / least, 1.0), np.maximum(vegas, least)
        accuracy = _ROUGH_ACCURACY if rough else _FINE_ACCURACY
        tolerance = max(accuracy * float(vegas.min()), 1e-12 * expiry.spot)
        values = time_value(expiry.stock, expiry.cash, smile.volatility * math.sqrt(expiry.life))
        return cls(smile, rough, tolerance, np.minimum(0.01 * tolerance, 0.01 * values), scale)


class Comparison(NamedTuple):
    """Gives rows (the residuals, then their change under each nudged model) and the work done."""

    target: Target
    model: Dynamics
    nudged: Sequence[Dynamics]

    @property
    def cost(self) -> float:
        return band_cost(self.model, 1, self.target.smile.expiry.size, greeks=False)

    def run(self, job: Job) -> tuple[Floats, float]:
        (expiry, market, _), rough, tolerance, floor, scale = self.target
        if not self.model.has_random_volatility:
            rows = np.array(
                [deterministic.estimate(m, expiry).value for m in (self.model, *self.nudged)]
            )
            values, changes = rows[0], rows[1:] - rows[0]
            work = self.cost * len(rows)
        else:
            # An upper guess is enough: the transform itself tells the typical variance.
            variance = 100 * float(market.max()) ** 2 * expiry.life
            strikes = Strikes(expiry)
            accuracy = strikes.accuracy(tolerance)._replace(rough=rough)
            solved = solve(self.model, strikes, np.array([variance]), accuracy, _MOST_WORK, job)
            values, changes = solved.values, changes_to(solved.spectrum, strikes, self.nudged)
            work = solved.spectrum.transform.work * (1 + 0.5 * len(self.nudged))
        held = np.clip(values, floor, (1 - 1e-12) * expiry.largest_time_value)
        volatility = implied_deviation(expiry.stock, expiry.cash, held) / math.sqrt(expiry.life)
        slopes = changes * ((held == values) / np.maximum(vega(expiry, volatility), 1e-200))
        return scale * np.vstack([volatility - market, slopes]), work
