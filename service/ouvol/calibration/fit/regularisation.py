"""Penalties that settle what the quotes leave open. `objective` says how they enter the sum."""

import itertools
import math

import numpy as np

from ouvol.calibration.parameters.extrapolation import DEAREST_SWAP, horizons, stationary_after
from ouvol.calibration.parameters.family import SHAPE_TERMS, shape_score
from ouvol.calibration.parameters.named import Values
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.starts import TYPICAL_ALPHA
from ouvol.calibration.parameters.term_structure import TermStructure
from ouvol.calibration.quotes.targets import Targets
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats

# Weights of the relative penalties. One of 0.1 makes a deviation of 1 worth 1% of the misfit.
# Steps of log level are light, since levels do jump at weekends and events.
_LEVEL_STEP, _LOG_K_STEP, _CORRELATION_STEP = 0.05, 0.15, 0.5
# On the root mean square of log level. This settles the scale that levels share with sigma.
_LEVEL_SIZE = 0.2
# On the default polynomial's shape. Wild terms gain little, and are hard to price and to trust.
_SHAPE = 0.15
# On the distance from `start_from`, in the optimiser's coordinates.
_EARLIER_FIT = 0.03
# With periods, on tanh(log(alpha / TYPICAL_ALPHA)). Twice or half the typical costs 4% of the
# misfit. No alpha costs more than 12%, so quotes that gain more than that reject the typical.
_ALPHA = 0.35

# Weights of the absolute penalties.
# The ridge, in half spreads: one quote's error that is worth a step of 1 from the start.
_RIDGE = 0.1
# No quote sees the variance beyond the last strike, so it could run away. A variance swap may be
# dear only up to this margin over the quotes' own strip. Its relative excess costs as much as the
# same relative error in every quote's volatility.
_STRIP_MARGIN = 1.1


class Regularisation:
    def __init__(self, space: ModelSpace, targets: Targets, periods: TermStructure | None) -> None:
        self._space, self._targets, self._periods = space, targets, periods
        self._all, self._constant = (space.coordinates(p, space.held) for p in (periods, None))
        self._earlier = self._all.point(space.earlier) if space.earlier else None
        self._typical = self._constant.point(space.typical)
        self._shape = [name for name in SHAPE_TERMS if space.is_default and name in self._all.names]
        self._pulls_alpha = bool(space.periods) and "alpha" in self._all.names
        # A constant model answers for all time. Periods leave their mark until twice the last life.
        lives = space.targets.lives
        beyond = horizons(targets.lives[-1])[:1] if periods else horizons(lives[-1])
        self._swap_lives = np.append(periods.ends if periods else lives, beyond)
        self._strips = _STRIP_MARGIN * np.interp(
            self._swap_lives, lives, space.targets.swap_strikes
        )
        self._swap_weight = float(np.linalg.norm(targets.weight * targets.volatility))
        self._quoted_shares = np.minimum(lives[-1] / self._swap_lives, 1.0)

    def absolute(self, values: Values) -> list[float]:
        """In volatility, like the quotes' residuals."""
        # What is far within the spreads is rounding, and no reason for an unusual model.
        distance = self._constant.point(values) - self._typical
        return (_RIDGE * self._space.targets.half_spread * distance).tolist()

    def relative(self, values: Values) -> list[float]:
        """With no unit: each one's square is a share of the misfit."""
        found = _roughness(self._periods, values) if self._periods else []
        found += (_SHAPE * math.asinh(shape_score(name, values)) for name in self._shape)
        if self._earlier is not None:
            found += (_EARLIER_FIT * (self._all.point(values) - self._earlier)).tolist()
        if self._pulls_alpha:
            found.append(_ALPHA * math.tanh(math.log(values["alpha"] / TYPICAL_ALPHA + TINY)))
        return found

    def on_swaps(self, dynamics: Dynamics, volatility: Floats) -> float:
        """One more absolute penalty, given the model's volatilities. It is zero for most models."""
        lives, targets = self._swap_lives, self._targets
        at_the_money = np.interp(
            lives, targets.lives, targets.interpolated_at_the_money(volatility)
        )
        dear = np.square(DEAREST_SWAP * at_the_money)
        allowed = dear + self._quoted_shares * np.maximum(self._strips**2 - dear, 0.0)
        if self._periods:
            dynamics = stationary_after(dynamics, targets.lives[-1])
        variances = integrated_variance(dynamics, lives, precision=1e-3).value / lives
        return self._swap_weight * 0.5 * math.log(max((variances / (allowed + TINY)).max(), 1.0))


def _roughness(periods: TermStructure, values: Values) -> list[float]:
    def steps(weight: float, series: list[float]) -> list[float]:
        return [weight * (after - before) for before, after in itertools.pairwise(series)]

    log_levels = [math.log(values[name]) for name in periods.levels]
    return [
        *steps(_LEVEL_STEP, log_levels),
        *(_LEVEL_SIZE / math.sqrt(len(log_levels)) * log for log in log_levels),
        *steps(_LOG_K_STEP, [math.log(values[knot] + TINY) for knot in periods.knots["k"]]),
        *steps(_CORRELATION_STEP, [values[knot] for knot in periods.knots["correlation"]]),
    ]
