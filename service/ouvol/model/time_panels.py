"""Quadrature in time, from now to each of many lives."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ouvol.model.dynamics import Dynamics
from ouvol.numerics import quadrature
from ouvol.numerics.quadrature import ORDER, WEIGHTS
from ouvol.numerics.simd import Floats, Integers

# Mean reversion has all but finished after the last of so many of its time constants.
_REVERSIONS = (1, 4, 16, 40)
# Y spreads fastest at first, and edges there save rounds of halving.
_EARLY_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 9 / 16)
_MOST_SPLITS = 256


class Times(NamedTuple):
    """Arrays [panel, point]."""

    span: Integers  # one column: each panel lies within one span
    into_span: Floats
    from_now: Floats
    stretch: Floats  # dt/dx


class Integral(NamedTuple):
    """Up to each life."""

    value: Floats
    error: Floats


class TimePanels:
    """Panels on which a function of time is a polynomial, with an edge at each life.

    They are laid out in x = a span's number + sqrt(the share of it that has passed), in which Y's
    deviation is smooth.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        lives: Floats,
        y_breaks: Floats,
        function: Callable[[Times], Floats],
        tolerance: float,
    ) -> None:
        """`lives` rise. There is an edge too wherever Y's mean crosses one of `y_breaks`."""
        dynamics = dynamics.until(horizon := float(lives[-1]))
        self._starts = np.array(dynamics.starts)
        self._lengths = np.array([*dynamics.starts[1:], horizon]) - self._starts
        events = np.array([*dynamics.starts, *_events(dynamics, horizon, y_breaks)])
        marks = self._to_x(np.concatenate([lives, events]))
        breaks = np.unique(marks)

        def integrand(x: Floats) -> Floats:
            times = self._to_times(x)
            return function(times) * times.stretch

        self._panels = quadrature.resolve(
            integrand, breaks, tolerance, len(breaks) + _MOST_SPLITS, is_running=True
        )
        middles = self._panels.starts + 0.5 * self._panels.widths
        self._counts = np.searchsorted(middles, marks[: len(lives)], "right")

    def _to_x(self, time: Floats) -> Floats:
        span = np.searchsorted(self._starts, time, "right") - 1
        return span + np.sqrt((time - self._starts[span]) / self._lengths[span])

    def _to_times(self, x: Floats) -> Times:
        span = np.minimum(x[:, ORDER // 2, None].astype(np.int64), len(self._starts) - 1)
        root, length = x - span, self._lengths[span]
        into_span = length * root * root
        return Times(span, into_span, self._starts[span] + into_span, 2 * length * root)

    def _running(self, by_panel: Floats) -> Floats:
        sums = np.zeros(len(by_panel) + 1)
        np.cumsum(by_panel * self._panels.widths, out=sums[1:])
        return sums[self._counts]

    @property
    def integral(self) -> Integral:
        """Of the function that the panels were fitted to."""
        panels = self._panels
        return Integral(self._running(panels.values @ WEIGHTS), self._running(panels.misfits))

    @property
    def nodes(self) -> Times:
        return self._to_times(quadrature.nodes_of(self._panels.starts, self._panels.widths))

    def integrate(self, values: Floats) -> Floats:
        """Of another function, from its values at the nodes."""
        return self._running((values * self.nodes.stretch) @ WEIGHTS)

    def remembered(self, values: Floats, rate: float) -> Floats:
        """At each node t, the integral of values(s) exp(-rate (t - s)) ds up to t.

        It solves A' = values - rate A by collocation, which is stable however large the rate.
        """
        steps = self.nodes.stretch * self._panels.widths[:, None]
        system = np.eye(ORDER) + rate * quadrature.RUNNING * steps[:, None, :]
        sources = np.stack([np.ones(values.shape), (values * steps) @ quadrature.RUNNING.T], -1)
        kept, gained = np.linalg.solve(system, sources).transpose(2, 0, 1)
        fading, rising = np.exp(-rate * steps @ WEIGHTS), gained @ quadrature.TO_END
        before = np.zeros(len(values))
        for panel in range(1, len(values)):
            before[panel] = before[panel - 1] * fading[panel - 1] + rising[panel - 1]
        return before[:, None] * kept + gained


def _events(dynamics: Dynamics, horizon: float, y_breaks: Floats) -> Iterator[float]:
    alpha, mean = dynamics.alpha, dynamics.mean
    yield from (share * min(dynamics.spans[0].end, horizon) for share in _EARLY_SHARES)
    for start, span in zip(dynamics.starts, dynamics.spans, strict=True):
        reversions = alpha * (min(span.end, horizon) - start)
        yield from (start + n / alpha for n in _REVERSIONS if n < reversions)
    if alpha > 0 and dynamics.y0 != mean:
        decays = ((point - mean) / (dynamics.y0 - mean) for point in y_breaks.tolist())
        crossings = (-math.log(decay) for decay in decays if 0 < decay < 1)
        yield from (crossing / alpha for crossing in crossings if crossing < alpha * horizon)
