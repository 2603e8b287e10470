"""Blocks of paths, the tasks that are shared among threads or workers.

Where Y takes many steps between dates, a path may branch: one path of Y gets several draws of the
stock's own noise and of the jumps, and the figures are their mean. This is splitting, whose best
number of branches is (Asmussen and Glynn, Stochastic Simulation, 2007, section V.5)

    sqrt(cost of Y's steps / cost of a branch x variance within a path / variance between paths)
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ouvol.methods.paths import jumps, stepping
from ouvol.methods.paths.directions import branch_layout, noise_layout
from ouvol.methods.paths.draws import Draw, Sample, Simulated
from ouvol.methods.paths.noise import NoiseLayout, draw
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats, Words
from ouvol.runtime.job import Job

# Independent estimates, whose spread is the standard error. With so many it is known to 13%.
SCRAMBLES = 32
# In path-steps, for one path: its Sobol point, a normal, a step with the cheapest sigma, an entry
# of the jumps' tables, and a date of a payoff.
_POINT_COST, _NORMAL_COST, _STEP_COST, _ENTRY_COST, DATE_COST = 100.0, 0.5, 1.6, 0.7, 4.0
# What a hedge's innovations add to a step.
_INNOVATION_COST = 0.4
# A control variate on one path, and a payoff's overhead in Python on one block.
CONTROL_COST, PAYOFF_COST = 8.0, 1.2e5
# The variance within a path over that between paths, as is usual once a hedge has followed Y.
_WITHIN_OVER_BETWEEN = 16
# Two would seldom make up for the Sobol coordinates that Y and the stock can no longer share.
_BRANCHES = 1, 4, 8, 16, 32, 64
# Each use of a seed has random numbers of its own.
FOR_CONTROLS, FOR_PRICES, FOR_SENSITIVITIES, FOR_USERS, FOR_TILT, FOR_HEDGES = range(6)
# A block has at most so many paths. It keeps to the first number of values, which stay in the
# processor's cache; or to the second, where that would leave too few paths to outweigh Python.
_BLOCK_PATHS, _FEW_PATHS, _CACHED_VALUES, _MOST_VALUES = 2**14, 2**9, 2**21, 2**22
# Values that a block holds for each date of a path, with a few kinds of jump.
_VALUES_PER_DATE = 12


def stream_keys(seed: int, *purpose: int) -> Words:
    """[scramble, word]"""
    words = np.random.SeedSequence(seed, spawn_key=(3, *purpose)).generate_state(
        4 * SCRAMBLES, np.uint64
    )
    return np.asarray(words, np.uint64).reshape(SCRAMBLES, 4)


def power_of_two(most: float) -> int:
    """The largest."""
    return 1 << int(most).bit_length() - 1


def block_paths(steps: StepGrid, branches: int = 1) -> int:
    values = steps.total + _VALUES_PER_DATE * len(steps.dates) * branches + 1
    few = min(_FEW_PATHS / branches, _MOST_VALUES / values)
    return power_of_two(max(min(max(_CACHED_VALUES / values, few), _BLOCK_PATHS / branches), LANES))


@functools.cache
def keep_freed_memory() -> None:
    """glibc hands freed memory back to the system, so each block would fault its pages in anew. It
    keeps twice the largest array that was ever freed, up to 32 MiB: see M_MMAP_THRESHOLD in
    mallopt(3). This array is never touched, and elsewhere it does nothing."""
    np.empty(31 * 2**20, np.uint8)


def uniform_count(dynamics: Dynamics, steps: StepGrid) -> int:
    return len(steps.dates) * len(dynamics.jumps.means) if dynamics.jumps else 0


def noise_cost(steps: StepGrid, branches: int = 1) -> float:
    """Of one path."""
    return _NORMAL_COST * steps.total + branches * (_POINT_COST + _NORMAL_COST * len(steps.dates))


def stepping_cost(dynamics: Dynamics, steps: StepGrid, branches: int = 1) -> float:
    """Of one path under one model."""
    at_dates = DATE_COST * len(steps.dates)
    if dynamics.jumps:
        counts = jumps.expected_counts(dynamics.jumps, steps.dates)
        at_dates += _ENTRY_COST * jumps.search_length(counts)
    return steps.total * _STEP_COST * dynamics.formula.cost + branches * at_dates


class PathFigures(Protocol):
    """What is worked out on each path."""

    def cost(self, steps: StepGrid, branches: int) -> float:
        """Of one path with its branches, beyond drawing it."""

    def of(self, sample: Sample, scrambles: int, job: Job) -> list[Floats]:
        """A table for each target, such as its figures' sums as [figure, scramble]."""


def by_scramble(rows: Floats, scrambles: int) -> Floats:
    """[row, scramble], the sums of rows that are by path, in order of scramble."""
    return rows.reshape(len(rows), scrambles, -1).sum(axis=2)


def std_error(estimates: Floats) -> Floats:
    """Of the mean over the last axis, which is the scrambles'."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(estimates.std(axis=-1, ddof=1) / SCRAMBLES**0.5)


def _variance_share(branches: int) -> float:
    return (1 + _WITHIN_OVER_BETWEEN / branches) / (1 + _WITHIN_OVER_BETWEEN)


class _NoiseSource(NamedTuple):
    layout: NoiseLayout
    of_branches: NoiseLayout | None
    branches: int

    def draw(self, steps: StepGrid, keys: Words, first: int, points: int) -> Draw:
        found = Draw.of(steps, draw(self.layout, keys, first, points))
        if self.of_branches is None:
            return found
        # A path's branches are successive Sobol points of another scramble. Such groups go to the
        # paths at random, or the digits of the two sequences would move together (Owen, 1998).
        seeds = [np.random.SeedSequence(row) for row in keys.tolist()]
        others = np.array([each.generate_state(keys.shape[1], np.uint64) for each in seeds])
        own = draw(self.of_branches, others, first * self.branches, points * self.branches)
        shuffles = (np.random.default_rng([*row, first]) for row in keys.tolist())
        order = np.concatenate(
            [n * points + each.permutation(points) for n, each in enumerate(shuffles)]
        )
        normals, uniforms = (
            each.reshape(len(each), len(order), self.branches)
            .take(order, axis=1)
            .reshape(each.shape)
            for each in own
        )
        return found._replace(stock_noise=normals, uniforms=uniforms)


class GridSampler(NamedTuple):
    """Figures on one grid; or, with a `coarse` grid of half the steps, their antithetic difference
    from it, as in multilevel.py."""

    model: Simulated
    steps: StepGrid
    coarse: StepGrid | None
    keys: Words

    @classmethod
    def of(
        cls, model: Simulated, steps: StepGrid, keys: Words, coarse: StepGrid | None = None
    ) -> "GridSampler":
        return cls(model, steps, coarse, keys)

    def _cost(self, figures: PathFigures, branches: int) -> float:
        dynamics = self.model.dynamics
        grids = [self.steps, self.steps, self.coarse] if self.coarse else [self.steps]
        innovations = self.model.is_hedged * _INNOVATION_COST * sum(each.total for each in grids)
        costs = (stepping_cost(dynamics, g, branches) + figures.cost(g, branches) for g in grids)
        return noise_cost(self.steps, branches) + sum(costs) + innovations

    def branches(self, figures: PathFigures) -> int:
        """The power of two that gives the least cost x variance."""
        if not self.model.may_branch:
            return 1
        return min(_BRANCHES, key=lambda n: self._cost(figures, n) * _variance_share(n))

    def variance_share(self, figures: PathFigures) -> float:
        """That its branches should leave."""
        return _variance_share(self.branches(figures))

    def path_cost(self, figures: PathFigures) -> float:
        return self._cost(figures, self.branches(figures))

    def _noise(self, branches: int) -> "_NoiseSource":
        model, steps = self.model, self.steps
        uniforms = uniform_count(model.dynamics, steps)
        if branches == 1:
            return _NoiseSource(noise_layout(model, steps, uniforms), None, 1)
        of_y = noise_layout(model, steps, 0, with_own=False)
        return _NoiseSource(of_y, branch_layout(steps, uniforms), branches)

    def blocks(
        self, figures: PathFigures, first: int, last: int, most: float = math.inf
    ) -> Iterator["PathBlock"]:
        """For those points of each scramble. Both ends are multiples of LANES. A block has at `most`
        so many branches of all its paths, unless that is too few for LANES paths."""
        noise, cost = self._noise(self.branches(figures)), self.path_cost(figures)
        paths = block_paths(self.steps, noise.branches)
        paths = power_of_two(max(min(paths, most / noise.branches), LANES))
        while first < last:
            count = math.gcd(paths, first, power_of_two(last - first))
            together = min(paths // count, SCRAMBLES)
            for scramble in range(0, SCRAMBLES, together):
                scrambles = slice(scramble, scramble + together)
                yield PathBlock(
                    self, noise, figures, scrambles, first, count, together * count * cost
                )
            first += count


class PathBlock(NamedTuple):
    sampling: GridSampler
    noise: _NoiseSource
    figures: PathFigures
    scrambles: slice
    first: int
    points: int  # of each scramble
    cost: float

    def run(self, job: Job) -> list[Floats]:
        model, steps, coarse, keys = self.sampling
        keys = keys[self.scrambles]
        keep_freed_memory()
        noise = self.noise.draw(steps, keys, self.first, self.points)
        # An overflow is refused once the sums are in.
        with np.errstate(all="ignore"):
            fine = noise.sample(model, job)
            found = self.figures.of(fine, len(keys), job)
            if coarse is None:
                return found
            merged, mirrored = stepping.coarsened(model.dynamics, coarse, noise.y_noise)
            rough, antithetic = (
                self.figures.of(fine._replace(draw=each).under(model, job), len(keys), job)
                for each in (
                    noise._replace(steps=coarse, y_noise=merged),
                    noise._replace(y_noise=mirrored),
                )
            )
            return [0.5 * (a + b) - c for a, b, c in zip(found, antithetic, rough, strict=True)]


def results(blocks: Iterable[PathBlock], job: Job) -> Iterator[tuple[PathBlock, list[Floats]]]:
    """Each block with its figures, in order."""
    blocks, tasks = itertools.tee(blocks)
    return zip(blocks, job.map(tasks), strict=True)
