"""One Gauss-Newton step, within a trust region and within bounds."""

import numpy as np
from scipy.optimize import brentq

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
            pull = gradient[free] + self._curvature[np.ix_(free, pinned)] @ step[pinned]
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
        damped = self._curvature[np.ix_(free, free)] + self._damping * np.eye(free.sum())
        out[free] = -np.linalg.solve(damped, self.gradient(surprise)[free])
        out *= min(1.0, np.linalg.norm(step) / (np.linalg.norm(out) + 1e-300))
        return out


def _within(curvature: Floats, gradient: Floats, radius: float) -> tuple[Floats, float]:
    """The minimum of a quadratic within `radius`, and its damping (Levenberg and Marquardt)."""
    sizes, directions = np.linalg.eigh(curvature)
    sizes, pull = np.maximum(sizes, 0.0), directions.T @ gradient
    least, most = 1e-14 * sizes[-1] + 1e-150, 2 * float(np.linalg.norm(pull)) / radius

    def excess(log_damping: float) -> float:
        return float(np.linalg.norm(pull / (sizes + np.exp(log_damping)))) - radius

    damping = least
    if excess(np.log(least)) > 0:
        damping = np.exp(brentq(excess, np.log(least), np.log(most), xtol=1e-3))
    return -directions @ (pull / (sizes + damping)), damping
