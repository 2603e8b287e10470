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

from ouvol.numerics.cholesky import gram_matrix, solve_damped
from ouvol.numerics.guards import HUGE, TINY
from ouvol.numerics.simd import Floats

# A step counts as on the radius within this share of it. Finding one takes a few solves.
_ON_RADIUS, _MOST_SOLVES = 0.015, 60


class DampedStep(NamedTuple):
    move: Floats
    damping: float
    is_free: NDArray[np.bool_]  # of each coordinate: not stopped by a bound


class LinearModel:
    """The residuals near a point."""

    def __init__(self, jacobian: Floats, residuals: Floats) -> None:
        """`jacobian` is [coordinate, residual]."""
        self._jacobian, self._residuals = jacobian, residuals
        self._hessian, self._gradient = gram_matrix(jacobian), self._gradient_of(residuals)

    def _gradient_of(self, residuals: Floats) -> Floats:
        return np.einsum("ir,r->i", self._jacobian, residuals)

    def _change(self, move: Floats) -> Floats:
        return np.einsum("ir,i->r", self._jacobian, move)

    def reduction(self, move: Floats) -> float:
        """That it predicts in the sum of squares."""
        change = self._change(move)
        return -float((change * (2 * self._residuals + change)).sum())

    def step(self, radius: float, least: Floats, most: Floats) -> DampedStep:
        """Each coordinate moves by at least `least` and at most `most`.

        An active-set method: what runs into a bound stays there, and the rest is solved again.
        """
        gradient, move, damping = self._gradient, np.zeros(len(least)), 0.0
        is_free = ~(((least == 0) & (gradient > 0)) | ((most == 0) & (gradient < 0)))
        while is_free.any():
            stopped = (self._hessian[np.ix_(is_free, ~is_free)] * move[~is_free]).sum(axis=1)
            hessian = self._hessian[np.ix_(is_free, is_free)]
            damping, move[is_free] = _within(radius, hessian, gradient[is_free] + stopped, damping)
            bounded = np.clip(move, least, most)
            if not (is_beyond := bounded != move).any():
                break
            # Only those that arrive early: the rest may have no need to go so far once they stop.
            arrivals = np.divide(bounded, move, out=np.full(len(move), np.inf), where=is_beyond)
            stops = arrivals <= np.median(arrivals[is_beyond])
            move[stops], is_free[stops] = bounded[stops], False
        return DampedStep(move, damping, is_free)

    def corrected(self, step: DampedStep, tried: Floats, found: Floats) -> Floats:
        """A second-order correction: the step's move, bent to undo what the model did not predict.

        `found` are the residuals after the move `tried`. See Nocedal and Wright, Numerical
        Optimization, section 15.6.
        """
        move, damping, is_free = step
        hessian = self._hessian[np.ix_(is_free, is_free)]
        gradient = self._gradient_of(found - self._residuals - self._change(tried))
        bend = np.zeros(len(move))
        bend[is_free] = -solve_damped(hessian, damping, gradient[is_free])
        return move + bend * min(1.0, np.linalg.norm(move) / (np.linalg.norm(bend) + TINY))


def _within(radius: float, hessian: Floats, gradient: Floats, guess: float) -> tuple[float, Floats]:
    """The least damping that keeps the move within the radius, and that move.

    A safeguarded secant method, on the logarithms of the damping and of the move's length.
    """
    # Less than this is lost in the rounding of the Hessian.
    least = math.log(1e-13 * hessian.diagonal().max() + TINY)
    low, high = -math.inf, max(math.log(float(np.linalg.norm(gradient)) / radius + TINY), least)
    at, slope = min(max(math.log(guess), least), high) if guess else high, -1.0
    before: tuple[float, float] | None = None
    for _ in range(_MOST_SOLVES):
        move = -solve_damped(hessian, damping := math.exp(at), gradient)
        excess = math.log(float(np.fmin(math.hypot(*move), HUGE)) / radius + TINY)
        if abs(excess) < _ON_RADIUS or (excess < 0 and at == least):
            break
        low, high = (at, high) if excess > 0 else (low, at)
        if before and at != before[0]:
            slope = min((excess - before[1]) / (at - before[0]), -TINY)
        before, at = (at, excess), max(at - excess / slope, least)
        if not low < at < high:
            at = 0.5 * (max(low, least) + high)
    return damping, move
