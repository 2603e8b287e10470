"""One Gauss-Newton step, within a trust region and within bounds.

With r the residuals and J their Jacobian, the step p minimises |r + J p| subject to |p| <= radius.
It solves (J'J + damping I) p = -J'r, with the least damping that keeps it within the radius
(More, "The Levenberg-Marquardt algorithm: implementation and theory", 1978).

Products use einsum, since BLAS would start threads that fight with the pricer's.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ouvol.numerics.cholesky import gram_matrix, solve_damped
from ouvol.numerics.guards import HUGE, TINY
from ouvol.numerics.simd import Floats


class DampedStep(NamedTuple):
    move: Floats
    damping: float
    is_free: NDArray[np.bool_]  # of each coordinate: not stopped by a bound


class LinearModel:
    """The residuals near a point."""

    def __init__(self, jacobian: Floats) -> None:
        """`jacobian` is [coordinate, residual]."""
        self._jacobian = jacobian
        self._hessian = gram_matrix(jacobian)

    def _gradient(self, residuals: Floats) -> Floats:
        return np.einsum("ir,r->i", self._jacobian, residuals)

    def after(self, residuals: Floats, move: Floats) -> Floats:
        """The residuals that it predicts."""
        return residuals + np.einsum("ir,i->r", self._jacobian, move)

    def step(self, residuals: Floats, radius: float, least: Floats, most: Floats) -> DampedStep:
        """Each coordinate moves by at least `least` and at most `most`.

        An active-set method: what runs into a bound stays there, and the rest is solved again.
        """
        gradient, move, damping = self._gradient(residuals), np.zeros(len(least)), 0.0
        is_free = ~(((least == 0) & (gradient > 0)) | ((most == 0) & (gradient < 0)))
        while is_free.any():
            stopped = (self._hessian[np.ix_(is_free, ~is_free)] * move[~is_free]).sum(axis=1)
            hessian = self._hessian[np.ix_(is_free, is_free)]
            damping = _damping(hessian, gradient[is_free] + stopped, radius)
            move[is_free] = -solve_damped(hessian, damping, gradient[is_free] + stopped)
            bounded = np.clip(move, least, most)
            if not (is_beyond := bounded != move).any():
                break
            # Only those that arrive early: the rest may have no need to go so far once they stop.
            arrivals = np.divide(bounded, move, out=np.full(len(move), np.inf), where=is_beyond)
            stops = arrivals <= np.median(arrivals[is_beyond])
            move[stops], is_free[stops] = bounded[stops], False
        return DampedStep(move, damping, is_free)

    def corrected(self, step: DampedStep, prediction_error: Floats) -> Floats:
        """A second-order correction: the move, bent to undo what the model did not predict.

        See Nocedal and Wright, Numerical Optimization, section 15.6.
        """
        move, damping, is_free = step
        hessian, gradient = (
            self._hessian[np.ix_(is_free, is_free)],
            self._gradient(prediction_error),
        )
        bend = np.zeros(len(move))
        bend[is_free] = -solve_damped(hessian, damping, gradient[is_free])
        return move + bend * min(1.0, np.linalg.norm(move) / (np.linalg.norm(bend) + TINY))


def _damping(hessian: Floats, gradient: Floats, radius: float) -> float:
    # Less than this is lost in the rounding of the Hessian.
    least = 1e-13 * hessian.diagonal().max() + TINY
    most = 2 * float(np.linalg.norm(gradient)) / radius

    def log_excess(log_damping: float) -> float:
        length = math.hypot(*solve_damped(hessian, math.exp(log_damping), gradient))
        return math.log(float(np.fmin(length, HUGE)) / radius + TINY)

    if log_excess(math.log(least)) <= 0:
        return least
    return math.exp(brentq(log_excess, math.log(least), math.log(most), xtol=1e-2))
