"""A contract's grid at each resolution: what it takes, and what it gives."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.market.carry import Carry
from ouvol.methods.pde.layout import Layout, Stretch
from ouvol.methods.pde.stock_axis import at_one
from ouvol.methods.pde.sweep import Stage, Sweep, scheme_for
from ouvol.methods.pde.volatility_axis import VolatilityAxis
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job, T

# In path-steps. Less work is mostly Python, which a second thread only slows down.
_WORTH_SPLITTING = 2e7


class Resolution(NamedTuple):
    """Levels. Each of the first two halves a step."""

    space: int
    time: int
    y: int


class Solution(NamedTuple):
    """Today's values [track, node, y]. An American's second track is its European."""

    logs: Floats
    values: Floats
    axis: VolatilityAxis
    stencil: int

    def line(self, y: float) -> Floats:
        """[node, track]"""
        return np.asarray((self.values * self.axis.readout(y)).sum(axis=2).T)

    def at_spot(self, y: float) -> Floats:
        """[value, slope by M or curvature, track]"""
        return at_one(self.logs, self.line(y), self.stencil)


class Solver:
    """Nearby markets and models are solved on the layout's own grids, and so differ smoothly."""

    def __init__(self, layout: Layout, job: Job) -> None:
        self.layout, self._job = layout, job
        self._scheme = scheme_for(layout)
        self.cost = functools.cache(self._cost)
        self._axis = functools.cache(
            lambda level: VolatilityAxis(layout.dynamics, layout.mesh, level)
        )
        self._nodes = functools.cache(
            lambda spacing, level: (
                spacing.between_ends if layout.has_walls else spacing.through_zero
            )(2**level)
        )

    def _stages(self, stretch: Stretch, level: int) -> Iterator[Stage]:
        """From the latest to the earliest."""
        layout = self.layout
        times, whole = layout.times, layout.times[stretch.last] - layout.times[stretch.first]
        steps = max(self._scheme.steps * math.sqrt(whole / times[-1]), 2.0)
        # The escrow moves a barrier along a curve, which is followed in straight pieces.
        pieces = 2**level if any(stretch.walls) and layout.carry.escrows[stretch.paid] else 1
        for place in reversed(range(stretch.first, stretch.last)):
            share = (times[place + 1] - times[place]) / whole
            count = max(math.ceil(steps * share**0.75), 1) * 2**level // pieces
            for piece in reversed(range(pieces)):
                yield Stage(place, piece / pieces, (piece + 1) / pieces, count)

    def memory(self, resolution: Resolution) -> float:
        """In bytes."""
        cells = max(stretch.spacing.cells for stretch in self.layout.stretches)
        size = self._axis(resolution.y).size
        return float(8 * cells * 2**resolution.space * size * (size + 16))

    def _cost(self, resolution: Resolution) -> float:
        """In path-steps."""
        size, cost = self._axis(resolution.y).size, 0.0
        for stretch in self.layout.stretches:
            stages = list(self._stages(stretch, resolution.time))
            solves = len(self._scheme.solves) * sum(stage.steps for stage in stages)
            each = solves * (1 + self.layout.claim.is_american) + len(stages) * (4 + size / 4)
            nodes = stretch.spacing.cells * 2**resolution.space
            cost += 0.2 * nodes * each * size * (size + 24) + 2e5 * (1 + len(stages))
        return cost

    def on_each(self, work: Callable[[Resolution], T], grids: Sequence[Resolution]) -> list[T]:
        """In two halves of like cost, which run side by side if a thread is free."""
        if sum(map(self.cost, grids)) < _WORTH_SPLITTING:
            return list(map(work, grids))
        halves: list[list[Resolution]] = [[], []]
        for grid in sorted(grids, key=self.cost, reverse=True):
            min(halves, key=lambda half: sum(map(self.cost, half))).append(grid)

        @np.errstate(**np.geterr())  # each thread has its own
        def run(half: list[Resolution]) -> dict[Resolution, T]:
            return {grid: work(grid) for grid in half}

        first, second = self._job.both(*(functools.partial(run, half) for half in halves))
        return [(first | second)[grid] for grid in grids]

    def solve(
        self,
        resolution: Resolution,
        dynamics: Dynamics | None = None,
        carry: Carry | None = None,
        tracks: int = 1,
    ) -> Solution:
        layout, axis = self.layout, self._axis(resolution.y)
        sweep = Sweep(layout, dynamics or layout.dynamics, carry or layout.carry, axis, self._job)
        for stretch in reversed(layout.stretches):
            sweep.enter(stretch, self._nodes(stretch.spacing, resolution.space), tracks)
            for stage in self._stages(stretch, resolution.time):
                sweep.advance(stage)
        logs = sweep.logs(np.zeros(1))[0]
        return Solution(logs, sweep.values, axis, 6 if layout.has_walls else 3)
