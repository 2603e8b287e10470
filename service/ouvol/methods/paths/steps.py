"""The time grid: equal steps within each segment, from one date or period's end to the next."""

import math
from typing import NamedTuple

import numpy as np

from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import y_scale
from ouvol.numerics.simd import Floats, Integers

# Of one path. Its noise is kept while the path is stepped, so this bounds a block's memory.
MOST_STEPS = 2**18
# Gauss-Hermite quadrature over Y, for how fast sigma changes.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
# Steps over the whole life at a resolution of 1, however slowly volatility moves.
_FEWEST_STEPS = 2
# In times of mean reversion: where segments end while a Y with no noise comes to rest.
_SETTLING = 2.0 ** np.arange(1, 6)
# Of the resolution, in search of a finer grid. Enough to split daily dates.
_MOST_DOUBLINGS = 12


def _relative_slope(dynamics: Dynamics, life: float) -> float:
    """The root mean square of sigma's slope over that of sigma, where Y goes."""
    spread = y_scale(dynamics, dynamics.widest_deviation(life))
    y = dynamics.mean_at(0.5 * life) + spread * _NODES
    below, above = (dynamics.formula.volatility(y + side * spread) for side in (-0.5, 0.5))
    rise, size = (_WEIGHTS @ np.square(each) for each in (above - below, 0.5 * (above + below)))
    return math.sqrt(rise / size) / spread if size else 0.0


class StepGrid(NamedTuple):
    """Columns by segment."""

    resolution: float  # less than was asked for, if that would take too many steps
    dates: Floats  # rising, in years from now
    length: Floats
    span: Integers
    date: Integers  # the first that is not before its end
    number: Integers  # of steps

    @classmethod
    def of(cls, dynamics: Dynamics, dates: Floats, resolution: float) -> "StepGrid":
        """With `resolution` steps in the time that volatility takes to change by its own size.

        That time is 1 / (alpha + (k x sigma' / sigma)^2): mean reversion, and the noise. Without
        any noise Y comes to rest at its mean, and the steps grow as it does.
        """
        life = dates[-1] if len(dates) else 0.0
        ends = np.union1d(dates, [start for start in dynamics.starts if start < life])
        settles = dynamics.alpha * life > 1 and not dynamics.widest_deviation(life)
        if settles and not dynamics.formula.is_constant:
            ends = np.union1d(ends, np.minimum(_SETTLING / dynamics.alpha, life))
        ends = ends[ends > 0]
        length, span = np.diff(ends, prepend=0.0), dynamics.coefficients.end.searchsorted(ends)
        wanted = np.ones(len(ends))
        if life and not dynamics.formula.is_constant:
            noise = dynamics.coefficients.k[span] * _relative_slope(dynamics, life)
            # A step's error goes with its cube, and with what is left of Y's way.
            reversion = dynamics.alpha * np.exp(-dynamics.alpha * settles * (ends - length) / 3)
            wanted = resolution * length * (reversion + noise**2 + _FEWEST_STEPS / life)
            # Room for two refinements.
            share = min(0.125 * MOST_STEPS / wanted.sum(), 1.0)
            wanted, resolution = share * wanted, share * resolution
        number = np.maximum(np.rint(wanted), 1).astype(np.int64)
        return cls(resolution, dates, length, span, dates.searchsorted(ends), number)

    @property
    def total(self) -> int:
        return int(self.number.sum())

    @property
    def size(self) -> Floats:
        """Of each segment's steps, in years."""
        return self.length / self.number

    @property
    def halved(self) -> "StepGrid":
        """With each step cut in two."""
        return self._replace(resolution=2 * self.resolution, number=2 * self.number)

    def finer(self, dynamics: Dynamics) -> "StepGrid | None":
        """With about twice as many, but none added to a segment that is already short."""
        steps = self
        for _ in range(_MOST_DOUBLINGS):
            steps = StepGrid.of(dynamics, self.dates, 2 * steps.resolution)
            if steps.total**2 >= 2 * self.total**2:
                return steps
        return None
