"""A problem's grid at each resolution: what it takes, and what it gives."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.market.carry import Carry
from ouvol.methods.pde.jump_terms import JumpMatrices
from ouvol.methods.pde.layout import Layout, Stretch
from ouvol.methods.pde.splitting import THETA, VolatilityTerms
from ouvol.methods.pde.stock_axis import SMOOTH_STENCIL, interpolate
from ouvol.methods.pde.sweep import Sweep
from ouvol.methods.pde.time_axis import TimeAxis
from ouvol.methods.pde.volatility_axis import VolatilityAxis
from ouvol.model.dynamics import Dynamics
from ouvol.model.jumps import Jumps
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job, T

# In path-steps. Less work is mostly Python, which a second thread only slows down.
_WORTH_SPLITTING = 4e6
# In path-steps, as measured: one step of one node, what each degree in y adds, and one stretch.
_NODE_COST, _DEGREE_COST, _STRETCH_COST = 4.0, 0.4, 2e5
# Likewise, for an entry of the jumps' operator: applying it to one value, and making it for one
# kind; and setting that kind up.
_PRODUCT_COST, _ENTRY_COST, _KIND_COST = 0.04, 20.0, 3e5
# Those of a sweep, and its temporaries.
_ARRAYS = 14
# Of the jumps' operator while it is made, besides one for each kind.
_ENTRY_COPIES = 5
# Nodes behind an interpolated value. More would carry the jump in gamma to more spots.
_AMERICAN_STENCIL = 4
# The correction for exercise (kernel.py) does not diffuse if alpha x life is above the first, where
# the coarsest steps span several reversions, or if a value came to so many times its upper bound.
_MANY_REVERSIONS, _BLOWN_UP = 30.0, 2.0


class Resolution(NamedTuple):
    """Levels. Each of the first two halves a step."""

    space: int
    time: int
    y: int


class Line(NamedTuple):
    """Today's values along the stock's nodes, at one y."""

    logs: Floats
    values: Floats
    stencil: int

    def at(self, places: Floats) -> Floats:
        """[V, M V_M or M^2 V_MM, ...] at these log M, or at the end that they are beyond."""
        inside = np.clip(places.ravel(), self.logs[0], self.logs[-1])
        return interpolate(self.logs, self.values, inside, self.stencil).reshape(3, *places.shape)


class Solution(NamedTuple):
    """Today's values [node, y]."""

    logs: Floats
    values: Floats
    axis: VolatilityAxis
    stencil: int

    def line(self, y: float) -> Line:
        return Line(self.logs, (self.values * self.axis.readout(y)).sum(axis=1), self.stencil)


class Solver:
    """Nearby markets and models are solved on the layout's own grids, and so differ smoothly."""

    def __init__(self, layout: Layout, job: Job) -> None:
        self.layout, self._job, dynamics = layout, job, layout.problem.dynamics
        self._time_axes = [TimeAxis(layout, stretch) for stretch in layout.stretches]
        self._axis = functools.cache(lambda level: VolatilityAxis(dynamics, layout.mesh, level))
        self._terms = functools.cache(lambda level: self._axis(level).terms(dynamics))
        self._nodes = functools.cache(lambda spacing, level: spacing.nodes(2**level))
        self._matrices = JumpMatrices(layout.scale)
        self._jump_cost = functools.cache(self._of_jumps)

    def steps(self, level: int) -> int:
        return sum(time_axis.count(level) for time_axis in self._time_axes)

    @property
    def first_time_level(self) -> int:
        """The coarsest that has twice the steps that the claim alone calls for."""
        return int(self.steps(0) < 2 * sum(each.plain_count for each in self._time_axes))

    def memory(self, resolution: Resolution) -> float:
        """In bytes."""
        cells = max(stretch.spacing.cells for stretch in self.layout.stretches)
        axis, spans = self._axis(resolution.y), len(self.layout.problem.dynamics.spans)
        nodes, jumps = cells * 2**resolution.space, self.layout.problem.dynamics.jumps
        dense = 0.0
        if jumps:
            entries = max(self._entries(each, resolution.space) for each in self.layout.stretches)
            dense = nodes**2 + (len(jumps.means) + _ENTRY_COPIES) * entries
        return 8.0 * (axis.size * (_ARRAYS * nodes + 8 * spans * axis.degree) + dense)

    def cost(self, resolution: Resolution) -> float:
        """Of one solve, in path-steps."""
        axis, stretches = self._axis(resolution.y), self.layout.stretches
        work = sum(
            stretch.spacing.cells * 2**resolution.space * time_axis.count(resolution.time)
            for stretch, time_axis in zip(stretches, self._time_axes, strict=True)
        )
        each = _NODE_COST + _DEGREE_COST * axis.degree
        jumps = sum(self._jump_cost(resolution, place) for place in range(len(stretches)))
        return float(work * axis.size * each + _STRETCH_COST * len(stretches) + jumps)

    def _entries(self, stretch: Stretch, level: int) -> float:
        jumps = self.layout.problem.dynamics.jumps
        assert jumps
        return self._matrices.entries(self._nodes(stretch.spacing, level), stretch, jumps)

    def _of_jumps(self, resolution: Resolution, place: int) -> float:
        """What they add to the cost of the stretch at that place."""
        if not (jumps := self.layout.problem.dynamics.jumps):
            return 0.0
        stretch, steps = self.layout.stretches[place], self._time_axes[place].count(resolution.time)
        low, high = self.layout.motion(stretch, self.layout.problem.carry, stretch.times)
        # Where two barriers move apart or together, each step has matrices of its own.
        made = steps if np.ptp(high - low) > 1e-12 else 1
        entries = self._entries(stretch, resolution.space)
        products = _PRODUCT_COST * entries * steps * self._axis(resolution.y).size
        return products + made * len(jumps.means) * (_KIND_COST + _ENTRY_COST * entries)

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
        may_exercise: bool = True,
    ) -> Solution:
        problem, axis = self.layout.problem, self._axis(resolution.y)
        terms = self._terms(resolution.y) if dynamics is None else axis.terms(dynamics)
        jumps = (dynamics or problem.dynamics).jumps
        swept = functools.partial(self._swept, resolution, terms, jumps, carry or problem.carry)
        if not (problem.claim.is_american and may_exercise):
            stencil = _AMERICAN_STENCIL if problem.claim.is_american else SMOOTH_STENCIL
            return Solution(*swept(None), axis, stencil)
        reversions = problem.dynamics.alpha * problem.carry.life
        if reversions < _MANY_REVERSIONS or problem.dynamics.formula.is_constant:
            logs, values = swept(THETA)
            if (values.max(axis=1) <= _BLOWN_UP * problem._replace(spots=logs).ceilings).all():
                return Solution(logs, values, axis, _AMERICAN_STENCIL)
        return Solution(*swept(0.0), axis, _AMERICAN_STENCIL)

    def _swept(
        self,
        resolution: Resolution,
        terms: VolatilityTerms,
        jumps: Jumps | None,
        carry: Carry,
        share: float | None,
    ) -> tuple[Floats, Floats]:
        """Today's log M at the nodes, and the values there."""
        layout, (space, time, _) = self.layout, resolution
        sweep = Sweep(layout, terms, jumps, self._matrices, carry, share, self._job)
        delay = carry.life - layout.problem.carry.life
        for stretch, axis in zip(layout.stretches[::-1], self._time_axes[::-1], strict=True):
            nodes = self._nodes(stretch.spacing, space)
            sweep.cross(stretch, nodes, axis.times(time, delay), axis.starts(time))
        return sweep.logs(0.0), sweep.values
