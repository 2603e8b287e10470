"""The strikes at which Black's delta, at the smile's own volatility, takes given values.

    call's delta = N(d1),    put's delta = -N(-d1),    d1 = -log(moneyness) / s + s / 2

s is the implied deviation at that moneyness. On a smile with no arbitrage, d1 falls as the strike
rises (Fukasawa, "The normalizing transformation of the implied volatility smile", 2012), so each
delta has one strike. Many strikes cost little more than one, so a fine grid is priced once, and a
spline through it is read at each d1.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.surface.prices import SmilePricer

# On each expiry's grid. The spline's error is then below that of the prices.
_NODES = 320
# The grid reaches so many deviations at the money, since a steep smile of a few days has prices
# that far out, but no farther than these in log moneyness. High strikes slow the pricing.
_MOST_DEVIATIONS, _LOWEST, _HIGHEST = 200, -25.0, 1.0
# Whatever those bounds, it has every d1 up to this on a flat smile.
_LEAST_D1 = 8
# As shares of the forward: for the deviation that scales the grid, and for the grid's prices.
_SCALE_TOLERANCE, _GRID_TOLERANCE = 1e-5, 1e-8
# Rounding hides every delta at a larger deviation.
_LARGEST_DEVIATION = 10.0


def _grid(deviation: Floats) -> Floats:
    """[expiry, node] of log moneyness, densest at the money."""
    reach, needed = _MOST_DEVIATIONS * deviation, deviation * (_LEAST_D1 + deviation / 2)
    ends = np.maximum(-reach, _LOWEST), np.minimum(reach, np.maximum(needed, _HIGHEST))
    first, last = np.arcsinh(ends / deviation)
    return deviation[:, None] * np.sinh(np.linspace(first, last, _NODES, axis=1))


def _inverse(log_moneyness: Floats, d1: Floats, targets: Floats) -> Floats:
    """One expiry's log moneyness at the targets, or NaN beyond the known `d1`."""
    rising, places = d1[::-1], log_moneyness[::-1]
    # Far out, the prices' error can turn d1 back.
    is_usable = rising > np.fmax.accumulate(np.append(-np.inf, rising[:-1]))
    if is_usable.sum() < 2:
        return np.full(len(targets), np.nan)
    return CubicSpline(rising[is_usable], places[is_usable], extrapolate=False)(targets)


class DeltaSearch:
    def __init__(self, pricer: SmilePricer, deltas: Floats) -> None:
        self._targets = np.sign(deltas) * ndtri(np.abs(deltas))
        self._scale = pricer._replace(tolerance=_SCALE_TOLERANCE)
        self._grid = pricer._replace(tolerance=_GRID_TOLERANCE)
        self.cost = self._scale.cost(1) + self._grid.cost(_NODES)

    def moneyness(self, job: Job, spare: float) -> Floats:
        """[expiry, delta], or NaN where prices are too small to tell."""
        at_the_money, _ = self._scale.price(np.ones((len(self._scale.lives), 1)), job, spare)
        grid = _grid(np.minimum(at_the_money.deviation[:, 0], _LARGEST_DEVIATION))
        smiles, _ = self._grid.price(np.exp(grid), job, spare)
        rows = zip(grid, np.where(smiles.is_resolved, smiles.d1, np.nan), strict=True)
        return np.exp([_inverse(places, d1, self._targets) for places, d1 in rows])
