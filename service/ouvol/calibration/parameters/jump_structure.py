"""The jumps that a fit has: their sizes, and their intensities over time.

The parameters of jump j are `jump_mean[j]`, `jump_deviation[j]` and, at each knot i,
`jump_variance[j][i]`. That is the variance that it adds in a year, intensity x (mean^2 +
deviation^2), and is linear in log time between the knots. Prices are nearly linear in it, and
it stays much the same when the size changes, which the intensity would not.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters.coordinates import Scaling
from ouvol.calibration.parameters.named import Bounds, Table, Values, columns_of
from ouvol.calibration.parameters.term_structure import interpolation_weights
from ouvol.model.jumps import Jumps
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats


class _TypicalJump(NamedTuple):
    """Sizes are in a year's standard deviations of the stock."""

    mean: float
    deviation: float
    share_of_variance: float


# As fitted to index chains, in order of need: a correction, a crash, a rally, a lively day and a
# collapse. They are only where a fit starts.
_TYPICAL = (
    _TypicalJump(-0.7, 0.7, 0.12),
    _TypicalJump(-2.4, 1.0, 0.1),
    _TypicalJump(0.2, 0.45, 0.005),
    _TypicalJump(0.04, 0.04, 0.05),
    _TypicalJump(-7.0, 3.0, 0.15),
)
MOST_JUMPS = len(_TYPICAL)
JUMP_SHARE_LIFE = 1.0
"""The jumps' share of the variance is told to this life, or to the last expiry if sooner."""
# Very small, frequent jumps are diffusion in disguise, and slow the methods down. In a year's
# standard deviations; and the most variance that one jump may add, in a year's variances.
_LEAST_DEVIATION, _MOST_VARIANCE = 0.03, 10.0
# In log S: from a fall of 98% to a takeover at nearly three times the price.
_MEANS, _WIDEST_DEVIATION = Bounds(-4.0, 1.0), 2.0
# The optimiser's unit for a variance, over its mean in time. Prices are so nearly linear in
# variances that these can take far longer steps than the other parameters.
_LARGE_STEP = 8.0


class JumpTable(NamedTuple):
    """Several models' jumps, to some lives."""

    means: Floats  # [model, 1, jump]
    deviations: Floats
    variances: Floats  # [model, life, jump]: what each adds to the total variance

    @property
    def counts(self) -> Floats:
        return self.variances / (self.means**2 + self.deviations**2)


def typical_jumps(count: int, volatility: float) -> Jumps:
    means, deviations, shares = np.array(_TYPICAL[:count]).T
    intensities = tuple((shares / (means**2 + deviations**2)).tolist())
    means, deviations = (tuple((volatility * column).tolist()) for column in (means, deviations))
    return Jumps(means, deviations, ends=(math.inf,), intensities=(intensities,))


class JumpStructure:
    def __init__(self, near: Jumps, ends: Floats, knots: Floats, volatility: float) -> None:
        """For jumps `near` some others. `ends` are the periods', and `volatility` is typical."""
        self._ends, self._interpolation = ends, interpolation_weights(ends, knots)
        jumps = range(len(near.means))
        self._means = [f"jump_mean[{j}]" for j in jumps]
        self._deviations = [f"jump_deviation[{j}]" for j in jumps]
        self._variances = [f"jump_variance[{j}][{i}]" for i in range(len(knots)) for j in jumps]

        lengths = np.diff(ends, prepend=0.0)[:, None]
        rates = np.diff(near.counts(ends), prepend=0.0, axis=0) / lengths * near.mean_squares
        at_knots = self._interpolation.T @ rates / (self._interpolation.sum(axis=0)[:, None] + TINY)
        shares = np.array([each.share_of_variance for each in _TYPICAL])
        self._units = np.maximum(rates.mean(axis=0), shares.min() * volatility**2)

        least = _LEAST_DEVIATION * volatility
        variances = Bounds(0.0, _MOST_VARIANCE * volatility**2)
        deviations = Bounds(least, _WIDEST_DEVIATION)
        self.scalings = {
            # A mean matters in proportion to the jump's size, even as it passes through zero.
            name: Scaling(_MEANS, max(deviation, least), is_magnitude=True)
            for name, deviation in zip(self._means, near.deviations, strict=True)
        }
        self.scalings |= dict.fromkeys(
            self._deviations, Scaling(deviations, least, is_magnitude=True)
        )
        units = np.tile(_LARGE_STEP * self._units, len(knots)).tolist()
        for name, unit in zip(self._variances, units, strict=True):
            self.scalings[name] = Scaling(variances, unit, is_magnitude=False)
        numbers = [*near.means, *near.deviations, *at_knots.ravel().tolist()]
        self.start: Values = {
            name: scaling.bounds.clip(number)
            for (name, scaling), number in zip(self.scalings.items(), numbers, strict=True)
        }

    def _at_knots(self, values: Values | Table) -> Floats:
        flat = columns_of(values, self._variances)
        return flat.reshape(*flat.shape[:-1], -1, len(self._means))

    def steps(self, table: Table) -> Floats:
        """[model, step]: from each knot to the next, nearly in logarithms if large."""
        steps = np.diff(np.arcsinh(self._at_knots(table) / self._units), axis=1)
        return steps.reshape(len(steps), -1) / math.sqrt(steps.shape[1] + 1)

    def tabulated(self, table: Table, lives: Floats) -> JumpTable:
        spent = np.diff(np.minimum(lives[:, None], [*self._ends[:-1], math.inf]), prepend=0.0)
        by_knot = np.einsum("lp,pk->lk", spent, self._interpolation)
        at_knots = np.ascontiguousarray(self._at_knots(table).transpose(1, 0, 2))
        return JumpTable(
            columns_of(table, self._means)[:, None],
            columns_of(table, self._deviations)[:, None],
            np.einsum("lk,kmj->lmj", by_knot, at_knots).transpose(1, 0, 2),
        )

    def jumps(self, values: Values) -> Jumps:
        means = tuple(values[name] for name in self._means)
        deviations = tuple(values[name] for name in self._deviations)
        rates = np.einsum("pk,kj->pj", self._interpolation, self._at_knots(values))
        intensities = rates / (np.square(means) + np.square(deviations))
        ends = (*self._ends[:-1].tolist(), math.inf)
        return Jumps(means, deviations, ends, tuple(map(tuple, intensities.tolist())))
