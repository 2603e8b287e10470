"""One Gauss-Newton step, within a trust region and within bounds."""

import math

import numpy as np
from scipy.optimize import brentq

from ouvol.numerics.cholesky import solve_damped
from ouvol.numerics.simd import Floats


class Linearized:
    """The residuals near a point. It takes no BLAS threads, which would fight with the solver's."""

    def __init__(self, slopes: Floats) -> None:
        """`slopes` are [coordinate, residual]."""
        self._slopes = slopes
        self._curvature = np.einsum("ir,jr->ij", slopes, slopes)
        self._free, self._damping = np.zeros(len(slopes), bool), 0.0

    def gradient(self, residuals: Floats) -> Floats:
        return np.einsum("ir,r->i", self._slopes, residuals)

    def change(self, step: Floats) -> Floats:
        return np.einsum("ir,i->r", self._slopes, step)

    def step(self, residuals: Floats, radius: float, below: Floats, above: Floats) -> Floats:
        """What runs into a bound stays there, and the rest is solved again."""
        gradient, step = self.gradient(residuals), np.zeros(len(below))
        pinned = ((below == 0) & (gradient > 0)) | ((above == 0) & (gradient < 0))
        while not pinned.all():
            free = ~pinned
            pull = gradient[free] + (self._curvature[np.ix_(free, pinned)] * step[pinned]).sum(
                axis=1
            )
            step[free], self._damping = _within(self._curvature[np.ix_(free, free)], pull, radius)
            beyond = (step < below) | (step > above)
            if not beyond.any():
                break
            # Only the first to arrive: the others may have no need to go so far once it stops.
            held = np.clip(step, below, above)
            first = np.divide(held, step, out=np.full(len(step), np.inf), where=beyond).argmin()
            step[first], pinned[first] = held[first], True
        self._free = ~pinned
        return step

    def correction(self, surprise: Floats, step: Floats) -> Floats:
        """To the latest step, so as to undo a change of the residuals that it did not expect."""
        free, out = self._free, np.zeros(len(step))
        curvature = self._curvature[np.ix_(free, free)]
        out[free] = -solve_damped(curvature, self._damping, self.gradient(surprise)[free])
        out *= min(1.0, np.linalg.norm(step) / (np.linalg.norm(out) + 1e-300))
        return out


def _within(curvature: Floats, gradient: Floats, radius: float) -> tuple[Floats, float]:
    """The minimum of a quadratic within `radius`, and its damping (Levenberg and Marquardt)."""
    least = 1e-13 * curvature.diagonal().max() + 1e-100
    most = 2 * float(np.linalg.norm(gradient)) / radius

    def excess(log_damping: float) -> float:
        length = math.hypot(*solve_damped(curvature, math.exp(log_damping), gradient))
        return math.log(float(np.fmin(length, 1e100)) / radius + 1e-100)

    damping = least
    if excess(math.log(least)) > 0:
        damping = math.exp(brentq(excess, math.log(least), math.log(most), xtol=1e-2))
    return -solve_damped(curvature, damping, gradient), damping
