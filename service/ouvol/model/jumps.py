"""Jumps in the stock, as methods see them (Merton, 1976; with stochastic volatility, Bates, 1996).

Jump j comes at the times of a Poisson process with intensity lambda_j(t), and adds a normal number
with mean m_j and deviation s_j to log S. Jumps are independent of each other and of all else. The
drift gives back their mean, so the stock is that of the model without jumps, times a martingale J:

    log J(t) = sum of the jumps - sum over j of count_j(t) (exp(m_j + s_j^2 / 2) - 1)

Here count_j(t), the integral of lambda_j, is the expected number of jumps. For any complex z,

    log E[J(t)^z] = sum over j of count_j(t) exponent_j(z)
    exponent_j(z) = exp(z m_j + z^2 s_j^2 / 2) - 1 - z (exp(m_j + s_j^2 / 2) - 1)
"""

import bisect
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ouvol.numerics.simd import Complexes, Floats


@dataclasses.dataclass(frozen=True)
class Jumps:
    """Intensities are constant between times of their own, which need not be the spans' ends."""

    means: tuple[float, ...]
    deviations: tuple[float, ...]
    ends: tuple[float, ...]  # rising, in years from now; the last is infinite
    intensities: tuple[tuple[float, ...], ...]  # up to each end, for each jump

    def _with_rows(self, rows: Sequence[tuple[float, tuple[float, ...]]]) -> "Jumps":
        ends, intensities = zip(*rows, strict=True)
        return dataclasses.replace(self, ends=(*ends[:-1], math.inf), intensities=intensities)

    @property
    def _rows(self) -> list[tuple[float, tuple[float, ...]]]:
        return list(zip(self.ends, self.intensities, strict=True))

    def until(self, life: float) -> "Jumps | None":
        """Without what begins at or after `life`. None if no jump can come before then."""
        rows = self._rows[: bisect.bisect_left(self.ends, life) + 1]
        moves = [bool(m or s) for m, s in zip(self.means, self.deviations, strict=True)]
        can_jump = any(np.dot(intensities, moves) for _, intensities in rows)
        return self._with_rows(rows) if can_jump else None

    def after(self, time: float) -> "Jumps":
        """From a later day, with the ends on their dates."""
        return self._with_rows([(end - time, row) for end, row in self._rows if end > time])

    def scaled(self, ends: Sequence[float], factors: Sequence[float]) -> "Jumps":
        """With the intensities up to each of the `ends`, from the one before, times its factor."""
        cuts, rows = [*ends[:-1], math.inf], []
        for end in sorted({*cuts, *self.ends}):
            factor = factors[bisect.bisect_left(cuts, end)]
            rows.append((end, tuple(factor * each for each in self.intensities_before(end))))
        return self._with_rows(rows)

    def intensities_before(self, time: float) -> tuple[float, ...]:
        return self.intensities[bisect.bisect_left(self.ends, time)]

    def counts(self, lives: Floats) -> Floats:
        """[life, jump]: the expected number from now to each life."""
        ends = np.array(self.ends)
        spent = np.diff(np.minimum(lives[:, None], ends), prepend=0.0)
        return np.einsum("lp,pj->lj", spent, np.array(self.intensities))

    @property
    def mean_returns(self) -> Floats:
        """The mean relative move of the stock at each jump, which the drift gives back."""
        return np.expm1(np.array(self.means) + 0.5 * np.square(self.deviations))

    @property
    def mean_squares(self) -> Floats:
        """What each jump adds, on average, to the quadratic variation of log S."""
        return np.square(self.means) + np.square(self.deviations)

    def exponents(self, z: Complexes) -> Complexes:
        """[jump, z]"""
        logs = np.outer(self.means, z) + 0.5 * np.outer(np.square(self.deviations), z * z)
        return np.asarray(np.expm1(logs) - np.outer(self.mean_returns, z))
