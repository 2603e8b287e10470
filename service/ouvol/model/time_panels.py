"""Quadrature in time, from now to each of many lives, of the mean variance

    E[(level(t) sigma(Y(t)))^2]

and of other functions on the same nodes. Each value is itself a quadrature over Y's Gaussian law.
Both use Gauss-Legendre panels, halved until a polynomial fits (variance_kernel.py).
"""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ouvol.formula.kinks import kinks
from ouvol.model import variance_kernel as kernel
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import reach
from ouvol.numerics import quadrature
from ouvol.numerics.quadrature import ORDER, WEIGHTS
from ouvol.numerics.simd import Floats, Integers

# Mean reversion has all but finished after the last of so many of its time constants.
_REVERSIONS = (1, 4, 16, 40)
# Relative: a tenth of the tightest default tolerance. Where Y is not random the integral gives the
# price itself, and is cheap, so it is taken nearly to rounding.
PRECISION, _DETERMINISTIC_PRECISION = 1e-9, 1e-13
# Limits on halving, in y and in time, for a sigma that no polynomial ever fits.
_MOST_Y_PANELS, _MOST_SPLITS = 128, 256
_NOTHING, _NO_SPANS = np.empty(0), np.empty((0, 0))


class Times(NamedTuple):
    """Arrays [panel, point]."""

    span: Integers  # one column: each panel lies within one span
    from_now: Floats
    jacobian: Floats  # time per unit of a panel's own [0, 1]


class Integral(NamedTuple):
    """Up to each life."""

    value: Floats
    error: Floats


class TimePanels:
    """Panels on which the mean variance is a polynomial, with an edge at each life.

    They are laid out in x = a span's number + sqrt(the share of it that has passed), in which Y's
    deviation is smooth.
    """

    def __init__(self, dynamics: Dynamics, lives: Floats, precision: float = PRECISION) -> None:
        """`lives` rise. There is an edge too wherever Y's mean crosses a break in sigma."""
        dynamics = dynamics.until(horizon := lives.item(-1))
        self._program, starts = dynamics.formula.program, dynamics.starts
        self._work = np.empty((self._program.registers + kernel.MORE_ROWS, kernel.ROW))
        low, high = reach(dynamics, horizon, kernel.NEAR)
        corners = [low, *kinks(dynamics.formula, low, high), high]
        y_panels = self._resolve(_NO_SPANS, _NOTHING, corners, precision, _MOST_Y_PANELS)
        self.y_breaks = y_breaks = y_panels[1:, kernel.START].copy()
        lengths = [end - start for start, end in zip(starts, [*starts[1:], horizon], strict=True)]
        stages = zip(starts, lengths, dynamics.spans, dynamics.start_variances, strict=True)
        shared = dynamics.y0, dynamics.mean, dynamics.alpha
        self._spans = np.array(
            [(start, length, s.level, s.k, before, *shared) for start, length, s, before in stages]
        )

        def to_x(time: float) -> float:
            span = bisect.bisect_right(starts, time) - 1
            return span + math.sqrt((time - starts[span]) / lengths[span])

        marks = [to_x(life) for life in lives.tolist()]
        events = map(to_x, _events(dynamics, horizon, y_breaks))
        edges = sorted({*range(len(starts)), *marks, *events})
        tolerance = (
            precision if horizon > dynamics.deterministic_until else _DETERMINISTIC_PRECISION
        )
        self._panels = self._resolve(self._spans, y_breaks, edges, tolerance, _MOST_SPLITS)
        places = self._panels[:, kernel.START].tolist(), self._panels[:, kernel.SIZE].tolist()
        middles = [start + 0.5 * size for start, size in zip(*places, strict=True)]
        self._counts = [bisect.bisect_right(middles, mark) for mark in marks]

    def _resolve(
        self, spans: Floats, breaks: Floats, edges: list[float], tolerance: float, splits: int
    ) -> Floats:
        panels = np.empty((len(edges) + splits, kernel.MASS + 1))
        terms = spans, breaks, np.array(edges, float), tolerance
        count = kernel.resolve(self._program, *terms, self._work, panels)
        starts = panels[:count, kernel.START].tolist()
        return panels.take(sorted(range(count), key=starts.__getitem__), axis=0)

    def _running(self, by_panel: Floats) -> Floats:
        sums = [0.0, *itertools.accumulate(by_panel.tolist())]
        return np.array([sums[count] for count in self._counts])

    @property
    def variance(self) -> Integral:
        return Integral(
            *(self._running(self._panels[:, c]) for c in (kernel.VALUE, kernel.FIT_ERROR))
        )

    @functools.cached_property
    def nodes(self) -> Times:
        sizes = self._panels[:, kernel.SIZE, None]
        x = self._panels[:, kernel.START, None] + sizes * quadrature.NODES
        span = np.minimum(x[:, ORDER // 2, None].astype(np.int64), len(self._spans) - 1)
        start, length, root = self._spans[span, 0], self._spans[span, 1], x - span
        return Times(span, start + length * root * root, 2 * length * root * sizes)

    def integrate(self, values: Floats) -> Floats:
        """The integral of another function up to each life, from its values at the nodes."""
        return self._running((values * self.nodes.jacobian) @ WEIGHTS)

    def decayed_integral(self, values: Floats, rate: float) -> Floats:
        """At each node t, the integral of values(s) exp(-rate (t - s)) ds up to t.

        It solves A' = values - rate A by collocation, which is stable however large the rate.
        """
        steps = self.nodes.jacobian
        system = np.eye(ORDER) + rate * quadrature.RUNNING * steps[:, None, :]
        sources = np.stack([np.ones(values.shape), (values * steps) @ quadrature.RUNNING.T], -1)
        kept, gained = np.linalg.solve(system, sources).transpose(2, 0, 1)
        decay, rising = np.exp(-rate * steps @ WEIGHTS), gained @ quadrature.TO_END
        before = np.zeros(len(values))
        for panel in range(1, len(values)):
            before[panel] = before[panel - 1] * decay[panel - 1] + rising[panel - 1]
        return before[:, None] * kept + gained


def _events(dynamics: Dynamics, horizon: float, y_breaks: Floats) -> Iterator[float]:
    alpha, mean = dynamics.alpha, dynamics.mean
    for start, span in zip(dynamics.starts, dynamics.spans, strict=True):
        reversions = alpha * (min(span.end, horizon) - start)
        yield from (start + n / alpha for n in _REVERSIONS if n < reversions)
    if alpha > 0 and dynamics.y0 != mean:
        decays = ((point - mean) / (dynamics.y0 - mean) for point in y_breaks.tolist())
        crossings = (-math.log(decay) for decay in decays if 0 < decay < 1)
        yield from (crossing / alpha for crossing in crossings if crossing < alpha * horizon)
