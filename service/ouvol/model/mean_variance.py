"""The mean of the integral of (level x sigma)^2, from now to each of many lives."""

import numpy as np

from ouvol.model.dynamics import Dynamics
from ouvol.model.time_panels import PRECISION, Integral, TimePanels
from ouvol.numerics.simd import Floats


def integrated_variance(
    dynamics: Dynamics, lives: Floats, precision: float = PRECISION
) -> Integral:
    """`lives` rise to more than zero. The `precision` is relative."""
    if dynamics.formula.is_constant:
        variance = max(dynamics.formula.variance_at(0.0), 0.0)
        return Integral(_integrated_constant(variance, dynamics, lives), np.zeros(len(lives)))
    return TimePanels(dynamics, lives, precision).variance


def variance_to(dynamics: Dynamics, life: float) -> float:
    return float(integrated_variance(dynamics, np.array([life])).value[0])


def _integrated_constant(variance: float, dynamics: Dynamics, lives: Floats) -> Floats:
    if len(dynamics.spans) == 1:
        square = dynamics.spans[0].level ** 2
        return np.array([variance * (square * life) for life in lives.tolist()])
    starts, squares = np.array(dynamics.starts), dynamics.coefficients.level**2
    before = np.cumsum([0.0, *(squares[:-1] * np.diff(starts))])
    span = np.searchsorted(starts, lives, "right") - 1
    return variance * (before[span] + squares[span] * (lives - starts[span]))
