"""An objective as the optimiser sees it: a function of a point, with all else held.

Any change to sigma's shape, alpha or k also changes the size of sigma(Y), which the levels must
then undo. That makes a narrow, curved valley. So the optimiser moves each period's volatility,

    level x typical size of sigma(Y) in that period

in place of its level, as forward variance models do (Bergomi, "Smile dynamics II", 2005).
"""

from collections.abc import Collection

import numpy as np

from ouvol.calibration.fit.objective import Objective, Trial
from ouvol.calibration.parameters.named import Values
from ouvol.calibration.parameters.term_structure import middles_of
from ouvol.calibration.parameters.variance import mean_squares
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats

# Of the Jacobian's forward differences, in the optimiser's coordinates.
_DIFFERENCE_STEP = 1e-6
# So few nodes see Y only to three deviations, and neither do options near the money.
_NODES = 5


class FreeParameters:
    def __init__(self, objective: Objective, start: Values, held: Collection[str]) -> None:
        self._objective, self._start, periods = objective, start, objective.periods
        self._coordinates = coordinates = objective.space.coordinates(periods, held)
        self._is_level = np.isin(coordinates.names, periods.levels if periods else [])
        jumps = objective.space.jumps.scalings if objective.space.jumps else ()
        correlations = periods.knots["correlation"] if periods else ()
        self._sizes_sigma = ~self._is_level & ~np.isin(coordinates.names, [*jumps, *correlations])
        self.start = coordinates.point(start) + self._log_sizes(start)

    def _log_sizes(self, values: Values) -> Floats:
        """By coordinate: that of sigma(Y) in the middle of a level's period, and 0 for the rest."""
        logs, periods = np.zeros(len(self._is_level)), self._objective.periods
        if periods and (dynamics := self._objective.diffusion(values)):
            squares = mean_squares(dynamics, middles_of(periods.ends), _NODES)
            logs[self._is_level] = 0.5 * np.log(squares + TINY)
        return logs

    def evaluate(self, point: Floats) -> Trial:
        coordinates = self._coordinates
        log_sizes = self._log_sizes(self._start | coordinates.values(point))
        plain = np.clip(point - log_sizes, coordinates.low, coordinates.high)
        trial = self._objective.trial(self._start | coordinates.values(plain))
        return trial._replace(point=plain + log_sizes)

    def room(self, at: Trial) -> tuple[Floats, Floats]:
        return self._coordinates.room(at.values)

    def jacobian(self, at: Trial) -> Floats:
        assert at.priced is not None  # the optimiser stands only on models that were priced
        steps = np.where(self.room(at)[1] < _DIFFERENCE_STEP, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        moved = self._coordinates.values(self._coordinates.point(at.values) + steps)
        jacobian = self._objective.differences(at.values, at.priced, moved)
        jacobian /= steps[:, None]
        if self._is_level.any():
            # The chain rule: at a fixed volatility, a level falls as sigma's size rises.
            [others], here = np.nonzero(self._sizes_sigma), self._log_sizes(at.values)
            names = [self._coordinates.names[i] for i in others]
            nearby = (at.values | {name: moved[name]} for name in names)
            sizes = np.reshape([self._log_sizes(each) - here for each in nearby], (-1, len(here)))
            by_others = sizes[:, self._is_level] / steps[others, None]
            jacobian[others] -= np.einsum("ol,lr->or", by_others, jacobian[self._is_level])
        return jacobian
