"""Blocks of paths, the tasks that are shared among threads or workers."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ouvol.methods.paths import jumps, stepping
from ouvol.methods.paths.branches import COUNTS, NoiseSource, variance_share
from ouvol.methods.paths.draws import Sample, Simulated
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats, Words
from ouvol.runtime.job import Job
from ouvol.runtime.memory import keep_freed_memory

# Independent estimates, whose spread is the standard error. With so many it is known to 13%.
SCRAMBLES = 32
# In path-steps, for one path: its Sobol point, a normal, an entry of the jumps' tables, and a date.
_POINT_COST, _NORMAL_COST, _ENTRY_COST, DATE_COST = 100.0, 0.5, 0.7, 4.0
# A step, over one of `euler`'s under the same sigma; and what a hedge's innovations add to it.
_STEP_COST, _INNOVATION_COST = 1.6, 0.4
# A control variate on one path, and a payoff's overhead in Python on one block.
CONTROL_COST, PAYOFF_COST = 8.0, 1.2e5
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


class GridSampler(NamedTuple):
    """Figures on one grid; or, with a `coarse` grid of half the steps, their antithetic difference
    from it, as in multilevel.py."""

    model: Simulated
    steps: StepGrid
    keys: Words
    coarse: StepGrid | None = None

    def _cost(self, figures: PathFigures, branches: int) -> float:
        dynamics = self.model.dynamics
        grids = [self.steps, self.steps, self.coarse] if self.coarse else [self.steps]
        innovations = self.model.is_hedged * _INNOVATION_COST * sum(each.total for each in grids)
        costs = (stepping_cost(dynamics, g, branches) + figures.cost(g, branches) for g in grids)
        return noise_cost(self.steps, branches) + sum(costs) + innovations

    def branches(self, figures: PathFigures) -> int:
        """As many as give the least cost x variance."""
        if not self.model.may_branch:
            return 1
        return min(COUNTS, key=lambda n: self._cost(figures, n) * variance_share(n))

    def path_cost(self, figures: PathFigures) -> float:
        return self._cost(figures, self.branches(figures))

    def blocks(
        self, figures: PathFigures, first: int, last: int, most: float = math.inf
    ) -> Iterator["PathBlock"]:
        """For those points of each scramble. Both ends are multiples of LANES.

        A block has at `most` so many branches in all, unless that would leave under LANES paths.
        """
        branches, cost = self.branches(figures), self.path_cost(figures)
        noise = NoiseSource.of(self.model, self.steps, branches)
        paths = power_of_two(max(min(block_paths(self.steps, branches), most / branches), LANES))
        while first < last:
            count = math.gcd(paths, first, power_of_two(last - first))
            together = min(paths // count, SCRAMBLES)
            for scramble in range(0, SCRAMBLES, together):
                scrambles, work = slice(scramble, scramble + together), together * count * cost
                yield PathBlock(self, noise, figures, scrambles, first, count, work)
            first += count


class PathBlock(NamedTuple):
    sampling: GridSampler
    noise: NoiseSource
    figures: PathFigures
    scrambles: slice
    first: int
    points: int  # of each scramble
    cost: float

    def run(self, job: Job) -> list[Floats]:
        model, steps, keys, coarse = self.sampling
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
