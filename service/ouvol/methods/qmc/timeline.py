"""The time steps: equal within a span, and in strides of four, so that all grids keep its ends."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ouvol.methods.qmc import kernel
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats, Integers

# Caps the first round's work under very fast mean reversion.
_MOST_FIRST_STEPS = 2**16
# Each span needs one stride, and some are left over for the long ones.
_STRIDES_PER_SPAN = 1.25
# Steps are shared among spans by length, plus this weight on each of the stock's variance and Y's.
_VARIANCE_WEIGHT = 0.25


def fewest_steps(model: Dynamics, life: float, per_reversion: int = 2) -> int:
    """Even the coarsest grid must follow mean reversion, or all could agree on a wrong price."""
    for_spans = _STRIDES_PER_SPAN * kernel.STRIDE * (len(model.spans) - 1)
    needed = max(
        min(per_reversion * model.alpha * life, _MOST_FIRST_STEPS) + for_spans, kernel.ROWS
    )
    return int(2 ** math.ceil(math.log2(needed)))


def apportion(weights: Floats, count: int) -> Integers:
    """One each, and the rest in proportion."""
    ends = np.floor(np.cumsum(weights) / weights.sum() * (count - len(weights)) + 0.5)
    return 1 + np.diff(ends, prepend=0).astype(np.int64)


def _strides_by_span(model: Dynamics, lengths: Floats, strides: int) -> Integers:
    """By length, with more where the stock or Y is volatile."""
    if len(lengths) == 1:
        return np.array([strides])
    weights = lengths / lengths.sum()
    for size in (model.coefficients.level, model.coefficients.k):
        variances = lengths * (size / (size.max() or 1.0)) ** 2
        weights += _VARIANCE_WEIGHT * variances / (variances.sum() or 1.0)
    return apportion(weights, strides)


class Timeline(NamedTuple):
    span: Integers  # of each stride
    step: Floats  # by span, in years, on the finest grid

    @classmethod
    def of(cls, model: Dynamics, life: float, steps: int) -> "Timeline":
        """`model` has no span that begins after `life`."""
        lengths = np.array([*model.starts[1:], life]) - model.starts
        strides = _strides_by_span(model, lengths, steps // kernel.STRIDE)
        return cls(np.arange(len(strides)).repeat(strides), lengths / (kernel.STRIDE * strides))

    @property
    def steps(self) -> int:
        return kernel.STRIDE * len(self.span)

    def process(self, scenarios: list[Dynamics]) -> kernel.Process:
        columns = np.array([each.coefficients for each in scenarios])
        _, level, k, correlation, alpha = columns.transpose(1, 0, 2)[..., None]
        y0, mean, shift = np.array([(s.y0, s.mean, s.shift) for s in scenarios]).T.copy()
        step = self.step[:, None] * 2.0 ** np.arange(kernel.GRIDS)
        reversion = alpha * step
        retained = exprel(-2 * reversion)
        # The ends of a step determine this share of the stock's variance; the rest is Gaussian.
        explained = correlation**2 * exprel(-reversion) ** 2 / retained
        table = np.empty((*reversion.shape, kernel.TERMS))
        table[..., kernel.DECAY] = np.exp(-reversion)
        table[..., kernel.DRIFT] = -mean[:, None, None] * np.expm1(-reversion)
        table[..., kernel.DIFFUSION] = k * np.sqrt(step * retained)
        halves = np.exp(-0.5 * reversion)
        table[..., kernel.LATE] = late = (1 + halves * halves) ** -0.5
        table[..., kernel.EARLY] = halves * late
        table[..., kernel.LEVEL] = level
        table[..., kernel.MOVE] = correlation * exprel(-reversion) * np.sqrt(step / retained)
        table[..., kernel.EXPLAINED] = explained * step
        table[..., kernel.RESIDUAL] = (1 - explained) * step
        return kernel.Process(y0, shift, table, self.span, bool(correlation.any()))
