"""Penalties that settle what the quotes leave open. `objective` says how they enter the sum."""

import itertools
import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ouvol.calibration.parameters.family import SHAPE_TERMS, shape_score
from ouvol.calibration.parameters.named import Values
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.term_structure import TermStructure
from ouvol.calibration.quotes.targets import Targets
from ouvol.model.dynamics import Dynamics

# Weights of the relative penalties. One of 0.1 makes a deviation of 1 worth 1% of the misfit.
# Steps of log level are light, since levels do jump at weekends and events.
_LEVEL_STEP, _LOG_K_STEP, _CORRELATION_STEP = 0.05, 0.15, 0.5
# On the root mean square of log level. This settles the scale that levels share with sigma.
_LEVEL_SIZE = 0.2
# On the default polynomial's shape. Wild terms gain little, and are hard to price and to trust.
_SHAPE = 0.15
# On the distance from `start_from`, in the optimiser's coordinates.
_EARLIER_FIT = 0.03
# The ridge, in half spreads: one quote's error that is worth a step of 1 from the start.
_RIDGE = 0.1

_NODES, _WEIGHTS = hermegauss(16)
_WEIGHTS /= _WEIGHTS.sum()
# The factor by which volatility may differ from the nearest expiry's: with one expiry, and with
# lives that span this ratio or more.
_NARROW, _WIDE, _AMPLE_RATIO = 1.25, 2.5, 8.0
_EXTRAPOLATED = {
    "y0": "no quote tells the volatility before the first expiry, so it stays near that expiry's",
    "mean": "no quote tells the volatility after the last expiry, so it stays near that expiry's",
}


class Regularisation:
    def __init__(self, space: ModelSpace, periods: TermStructure | None) -> None:
        self._space, self._periods = space, periods
        self._all, self._constant = (space.coordinates(p, space.held) for p in (periods, None))
        self._earlier = self._all.point(space.earlier) if space.earlier else None
        self._typical = self._constant.point(space.typical)
        self._shape = [name for name in SHAPE_TERMS if space.is_default and name in self._all.names]
        is_constant = space.parameters.sigma.at(space.typical).formula.is_constant
        self._extrapolates = not (space.periods or is_constant)

    def absolute(self, values: Values) -> list[float]:
        """In volatility, like the quotes' residuals."""
        targets, found = self._space.targets, list(self._extrapolation(values).values())
        if targets.by_spread:
            # What is far within the spreads is rounding, and no reason for an unusual model.
            distance = self._constant.point(values) - self._typical
            found += (_RIDGE * targets.half_spread * distance).tolist()
        return found

    def relative(self, values: Values) -> list[float]:
        """With no unit: each one's square is a share of the misfit."""
        found = _roughness(self._periods, values) if self._periods else []
        found += (_SHAPE * math.asinh(shape_score(name, values)) for name in self._shape)
        if self._earlier is not None:
            found += (_EARLIER_FIT * (self._all.point(values) - self._earlier)).tolist()
        return found

    def _extrapolation(self, values: Values) -> dict[str, float]:
        if not self._extrapolates:
            return {}
        return _extrapolation(self._space.targets, self._space.parameters.dynamics(values))

    def restrained(self, values: Values) -> dict[str, str]:
        """The parameters that a penalty holds back, each with the reason."""
        free, penalties = self._space.parameters.free, self._extrapolation(values)
        return {n: _EXTRAPOLATED[n] for n, penalty in penalties.items() if penalty and n in free}


def _roughness(periods: TermStructure, values: Values) -> list[float]:
    def steps(weight: float, series: list[float]) -> list[float]:
        return [weight * (after - before) for before, after in itertools.pairwise(series)]

    log_levels = [math.log(values[name]) for name in periods.levels]
    return [
        *steps(_LEVEL_STEP, log_levels),
        *(_LEVEL_SIZE / math.sqrt(len(log_levels)) * log for log in log_levels),
        *steps(_LOG_K_STEP, [math.log(values[knot] + 1e-9) for knot in periods.knots["k"]]),
        *steps(_CORRELATION_STEP, [values[knot] for knot in periods.knots["correlation"]]),
    ]


def _extrapolation(targets: Targets, dynamics: Dynamics) -> dict[str, float]:
    """Zero unless volatility now, or in the long run, strays from the nearest expiry's."""
    lives, quoted = targets.lives, targets.at_the_money
    cover = min(math.log(lives[-1] / lives[0]) / math.log(_AMPLE_RATIO), 1.0)
    allowed = math.log(_NARROW + cover * (_WIDE - _NARROW))
    weight = 0.1 * (1 - 0.98 * cover) * float(np.median(quoted) * np.linalg.norm(targets.weight))
    horizon = max(1.0, 2 * lives[-1])
    far = dynamics.mean_at(horizon) + dynamics.widest_deviation(horizon) * _NODES
    now, *later = np.square(dynamics.formula.volatility(np.array([dynamics.y0, *far])))
    ratios = {"y0": now / quoted[0] ** 2, "mean": float(_WEIGHTS @ later) / quoted[-1] ** 2}
    return {
        name: weight * max(abs(0.5 * math.log(ratio + 1e-4)) - allowed, 0.0)
        for name, ratio in ratios.items()
    }
