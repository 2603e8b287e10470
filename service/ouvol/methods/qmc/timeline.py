"""The time steps: equal within a span, and in strides of four, so that all grids keep its ends."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ouvol.methods.qmc import kernel
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats, Integers

_MOST_FIRST_STEPS = 2**16


def fewest_steps(model: Dynamics, life: float, per_reversion: int = 2) -> int:
    """Even the coarsest grid must follow mean reversion, or the grids would agree on nonsense."""
    for_spans = 1.25 * kernel.STRIDE * (len(model.spans) - 1)
    needed = max(
        min(per_reversion * model.alpha * life, _MOST_FIRST_STEPS) + for_spans, kernel.ROWS
    )
    return int(2 ** math.ceil(math.log2(needed)))


def apportion(claims: Floats, count: int) -> Integers:
    """One each, and the rest in proportion."""
    ends = np.floor(np.cumsum(claims) / claims.sum() * (count - len(claims)) + 0.5)
    return 1 + np.diff(ends, prepend=0).astype(np.int64)


def _strides_by_span(model: Dynamics, lengths: Floats, strides: int) -> Integers:
    """By length, with more where the stock or Y is lively."""
    if len(lengths) == 1:
        return np.array([strides])
    claims = lengths / lengths.sum()
    for size in (model.coefficients.level, model.coefficients.k):
        variances = lengths * (size / (size.max() or 1.0)) ** 2
        claims += 0.25 * variances / (variances.sum() or 1.0)
    return apportion(claims, strides)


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
        pull = alpha * step
        retained = exprel(-2 * pull)
        # The ends of a step determine this share of the stock's variance; the rest is Gaussian.
        explained = correlation**2 * exprel(-pull) ** 2 / retained
        table = np.empty((*pull.shape, kernel.TERMS))
        table[..., kernel.DECAY] = np.exp(-pull)
        table[..., kernel.DRIFT] = -mean[:, None, None] * np.expm1(-pull)
        table[..., kernel.KICK] = k * np.sqrt(step * retained)
        halves = np.exp(-0.5 * pull)
        table[..., kernel.LATE] = late = (1 + halves * halves) ** -0.5
        table[..., kernel.EARLY] = halves * late
        table[..., kernel.LEVEL] = level
        table[..., kernel.MOVE] = correlation * exprel(-pull) * np.sqrt(step / retained)
        table[..., kernel.EXPLAINED] = explained * step
        table[..., kernel.LEFT] = (1 - explained) * step
        return kernel.Process(y0, shift, table, self.span, bool(correlation.any()))
