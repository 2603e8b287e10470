"""The times of the steps.

A payoff's kink spreads as the square root of the time since, and so does an exercise boundary. And
the last steps' errors have no time to be smoothed away. So between ex-dates the steps are even in
an angle, with time = sin(angle)^2, which shortens them at both ends. They keep the periods' ends.
"""

import math

import numpy as np

from ouvol.methods.pde.jump_scales import fewest_steps
from ouvol.methods.pde.layout import Layout, Stretch
from ouvol.numerics.simd import Floats

# At the coarsest level, which is the least from which errors fall regularly: the steps over a life,
# the fewest between ex-dates, and the fewest while a barrier moves by the layout's scale.
_STEPS, _FEWEST_STEPS, _STEPS_BY_MOTION = 10, 2, 2
# In scales. A barrier that moves farther than this between two knots is far from every spot.
_FAR = 20


class TimeAxis:
    """Of one stretch, from its end back. Each level halves every step of the one before."""

    def __init__(self, layout: Layout, stretch: Stretch) -> None:
        self._knots, carry = stretch.times[::-1], layout.problem.carry
        self._whole = stretch.times[-1] - stretch.times[0]
        self._angles = np.arcsin(np.sqrt((self._knots[0] - self._knots) / self._whole))
        steps = max(_STEPS * math.sqrt(self._whole / carry.life), _FEWEST_STEPS)
        wanted = steps * np.diff(self._angles) / self._angles[-1]
        if layout.has_barriers:
            moves = np.abs(np.diff(layout.motion(stretch, carry, self._knots))).max(axis=0)
            wanted = np.maximum(wanted, _STEPS_BY_MOTION * np.minimum(moves / layout.scale, _FAR))
        self.plain_count = int(np.maximum(np.ceil(wanted), 1).sum())
        """At the coarsest level, but for the jumps."""
        if jumps := layout.problem.dynamics.jumps:
            wanted = np.maximum(wanted, fewest_steps(jumps, self._knots, layout.scale))
        self._counts = np.maximum(np.ceil(wanted), 1).astype(np.int64)

    def count(self, level: int) -> int:
        return int(self._counts.sum()) * 2**level

    def times(self, level: int, delay: float) -> Floats:
        """A `delay` puts off every knot but today."""
        ends = np.append(0, np.cumsum(self._counts * 2**level))
        places = np.arange(ends[-1] + 1)
        times = self._knots[0] - self._whole * np.sin(np.interp(places, ends, self._angles)) ** 2
        times[ends] = self._knots
        return np.asarray(times + np.interp(places, ends, delay * (self._knots > 0)))

    def starts(self, level: int) -> Floats:
        """The last knot before each step."""
        return np.repeat(self._knots[1:], self._counts * 2**level)
