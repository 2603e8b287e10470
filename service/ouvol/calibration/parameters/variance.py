"""A model's mean variance by fixed quadrature: rough, but quick, and smooth in the parameters."""

import functools

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from ouvol.model.dynamics import Dynamics
from ouvol.numerics.guards import HUGE
from ouvol.numerics.simd import Floats

# Exact in Y for the square of any polynomial sigma, and good to about 1% in time.
_NODES_IN_Y, _NODES_IN_TIME = 16, 3
_hermite, _legendre = functools.cache(hermegauss), functools.cache(leggauss)


def mean_squares(dynamics: Dynamics, times: Floats, nodes: int = _NODES_IN_Y) -> Floats:
    """E[sigma(Y)^2] at each time, without the level."""
    starts, (normals, weights) = np.array(dynamics.starts), _hermite(nodes)
    span = starts.searchsorted(times) - 1
    before, k = np.array(dynamics.start_variances)[span], dynamics.coefficients.k[span]
    deviations = np.sqrt(dynamics.variance_after(times - starts[span], before, k))
    y = dynamics.mean_at(times)[:, None] + np.outer(deviations, normals)
    sizes = np.fmin(np.abs(dynamics.formula.volatility(y.ravel())), HUGE).reshape(y.shape)
    return np.einsum("ty,y->t", sizes**2, weights / weights.sum())


def integrated_squares(dynamics: Dynamics, lives: Floats) -> Floats:
    """The mean of the integral of sigma^2 from each life to the next, without the level. The lives
    include the spans' ends."""
    lengths, (places, weights) = np.diff(lives, prepend=0.0), _legendre(_NODES_IN_TIME)
    times = lives[:, None] - np.outer(lengths, 0.5 * (1 - places))
    return 0.5 * mean_squares(dynamics, times.ravel()).reshape(times.shape) @ weights * lengths
