"""Which control variates a payoff takes, and with what slopes.

    slopes = Cov(controls)^-1 Cov(controls, payoff)

See Glasserman, Monte Carlo Methods in Financial Engineering (2004), section 4.1. The regression is
on paths of its own, which leaves the estimate without bias. Its samples are the means of LANES
successive Sobol points, and not single paths: what those points average away needs no control.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats, Integers

# A control is left out if one sample has over this share of its variance: its tails are too heavy,
# or its events too rare, for its slope and its sample mean to be trusted.
_LARGEST_SHARE = 0.2
# A control must lower the variance by this share. Half of it is about what the control adds to the
# work on a path, and half what the best of many would seem to gain by chance.
_LEAST_GAIN = 0.04
# A control with less variance than this is all rounding. And ridge regularisation of the others.
_LEAST_VARIANCE, _RIDGE = 1e-18, 1e-9


def samples(rows: Floats, branches: int) -> Floats:
    """[row, sample], from rows by path and branch."""
    return rows.reshape(len(rows), -1, LANES * branches).mean(axis=2)


def _largest_shares(centred: Floats) -> Floats:
    """Of one sample, in each row's variance."""
    squares = np.square(centred)
    return np.asarray(squares.max(axis=1) / squares.sum(axis=1))


class Regressed(NamedTuple):
    slopes: Floats  # 0 for a control that is left out
    variance: float  # that is left, as of one path


class Regression(NamedTuple):
    covariance: Floats  # of the payoff and then the controls, as of one path
    is_trusted: NDArray[np.bool_]  # by control
    mean: float  # of the payoff

    @classmethod
    def of(cls, table: Floats) -> "Regression":
        """From the `samples` of the payoff and then the controls."""
        with np.errstate(all="ignore"):
            centred = table - table.mean(axis=1, keepdims=True)
            covariance = np.einsum("is,js->ij", centred, centred) * (LANES / (table.shape[1] - 1))
            is_trusted = _largest_shares(centred) < _LARGEST_SHARE
        is_trusted &= np.diagonal(covariance) > _LEAST_VARIANCE
        found = cls(covariance, is_trusted[1:], float(table[0].mean()))
        # The same test, on what sets each control apart from the others that it is used with.
        while len(used := np.flatnonzero(found.on(found.is_trusted).slopes)) > 1:
            scales, inverse = found._standardised(used)
            shares = _largest_shares(np.einsum("ij,js->is", inverse * scales, centred[used + 1]))
            if shares.max() < _LARGEST_SHARE:
                break
            found.is_trusted[used[shares.argmax()]] = False
        return found

    def _standardised(self, controls: Integers) -> tuple[Floats, Floats]:
        """The reciprocals of their deviations, and the inverse of their correlation matrix."""
        scales = np.diagonal(self.covariance)[controls + 1] ** -0.5
        correlation = self.covariance[np.ix_(controls + 1, controls + 1)] * np.outer(scales, scales)
        return scales, np.asarray(
            np.linalg.inv(correlation + _RIDGE * np.eye(len(controls))), float
        )

    def on(self, is_allowed: NDArray[np.bool_]) -> Regressed:
        """By backward elimination, since two puts may be of use only together."""
        variance, slopes = float(self.covariance[0, 0]), np.zeros(len(is_allowed))
        used = np.flatnonzero(is_allowed & self.is_trusted & np.isfinite(variance))
        scales, inverse = self._standardised(used)
        cross, is_kept = scales * self.covariance[used + 1, 0], np.ones(len(used), bool)
        while is_kept.any():
            found = (inverse * cross).sum(axis=1) * is_kept
            left = max(variance - float((found * cross).sum()), 0.0)
            gains = np.where(is_kept, found**2, np.inf) / np.where(is_kept, inverse.diagonal(), 1)
            if gains[least := gains.argmin()] > _LEAST_GAIN * left + _RIDGE * variance:
                slopes[used] = scales * found
                return Regressed(slopes, left)
            is_kept[least] = False
            inverse = inverse - np.outer(inverse[least], inverse[least] / inverse[least, least])
        return Regressed(slopes, variance)
