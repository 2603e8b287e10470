"""The paper's Euler scheme: time grids, their stability, and the simulation of a block of paths.

With m equal steps of length h, independent unit normals Z, and v = level x sigma,

    Y[i + 1] = Y[i] + alpha (mean - Y[i]) h + k sqrt(h) Z[i]
    average variance = mean of v(Y[i])^2, over i = 0..m-1 (`left`) or i = 1..m (`right`)

A path's price is Black-Scholes at that variance, or under correlation the conditional price of
conditional.py. Y overshoots its mean once alpha h > 1, and diverges from alpha h = 2 on.
docs/paper.md gives the source.
"""

import decimal
import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np

from ouvol.methods import conditional
from ouvol.methods.conditional import Paths, Scenarios
from ouvol.methods.euler import kernel
from ouvol.methods.euler.runs import runs_of
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import bad_variance
from ouvol.numerics.normals import LANES, stream_key
from ouvol.numerics.simd import Floats, Words, round_up
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.values import ANY_CASE

Rule = Annotated[Literal["left", "right"], ANY_CASE]

# A block is a few milliseconds of work, and at least enough to be worth a thread. Its paths are
# capped so that their sums stay in cache.
_BLOCK_PATH_STEPS = 2**21
_SMALLEST_BLOCK_PATH_STEPS = 2**19
_LARGEST_BLOCK = 2**13
# Even a small request is cut into so many blocks, if they are large enough, to occupy the threads.
_FEWEST_BLOCKS = 8
# Seeding a path and storing its sums, in path-steps.
_PATH_OVERHEAD = 8
# The bias is about the smile's effect over the steps: warn where that is 4%, and advise 0.5%.
_FEWEST_STEPS, _AMPLE_STEPS = 25, 200


def count_steps(life: float, dt: float) -> int:
    """The fewest equal steps no longer than dt, rounding noise aside."""
    ratio = min(life / dt, 1e30)
    return round(ratio) if math.isclose(ratio, round(ratio), rel_tol=1e-10) else math.ceil(ratio)


def _round_down(dt: float) -> float:
    return float(decimal.Context(2, decimal.ROUND_DOWN).create_decimal(repr(dt)))


def stability_notices(dynamics: Dynamics, life: float, dt: float, field: str) -> list[Notice]:
    """Refuse a step at which the scheme diverges, and warn of one at which it oscillates."""
    reversion = dynamics.alpha * life / max(count_steps(life, dt), 1)
    if reversion <= 1 + 1e-12:
        return []
    advised = _round_down(1 / dynamics.alpha)
    advice = f"use a dt of {advised:g} or less"
    if reversion >= 2 - 1e-12:
        raise invalid(field, f"alpha x step is {reversion:.4g}, and from 2 on Y diverges; {advice}")
    message = f"{field}: alpha x step is {reversion:.4g}, so Y overshoots its mean at each step"
    return [Notice(code="coarse_time_step", message=f"{message} and the price is biased; {advice}")]


def few_steps_notices(
    dynamics: Dynamics, lives: Sequence[float], dt: float, field: str
) -> list[Notice]:
    """A step holds sigma still, so the bias is about the smile's whole effect over their number."""
    life = min((life for life in lives if life > dynamics.deterministic_until), default=math.inf)
    if (steps := count_steps(life, dt)) >= _FEWEST_STEPS:
        return []
    advised = _round_down(life / _AMPLE_STEPS)
    message = (
        f"{field}: a life of {life:.3g} years has {steps} step{'s' * (steps > 1)}, too few to "
        f"follow Y, so the price is biased; use a dt of {advised:g} or less"
    )
    return [Notice(code="coarse_time_step", message=message)]


def block_size(paths: int, steps: int) -> int:
    """Paths to a block: a few milliseconds of work, and several blocks even for a small request."""
    size = min(
        _BLOCK_PATH_STEPS // steps,
        max(paths // _FEWEST_BLOCKS, _SMALLEST_BLOCK_PATH_STEPS // steps),
    )
    return round_up(min(max(size, 1), _LARGEST_BLOCK), LANES)


def simulation_cost(dynamics: Dynamics, paths: int, steps: Sequence[int]) -> float:
    """A period's end costs about as much as a new path, and no step has more than one run."""
    each = sum(n + _PATH_OVERHEAD * min(len(dynamics.spans), n) for n in steps)
    return max(paths, LANES) * each * dynamics.formula.cost


def noise_keys(seed: int) -> Words:
    return np.stack([stream_key(seed, 0), stream_key(seed, 1)])


class EulerScheme(NamedTuple):
    """One Brownian path drives a level for each number of steps; the first has all scenarios."""

    scenarios: Scenarios
    steps: Sequence[int]
    levels: kernel.Levels
    keys: Words
    antithetic: bool

    @classmethod
    def of(
        cls,
        scenarios: Scenarios,
        steps: Sequence[int],
        rule: str,
        keys: Words,
        antithetic: bool = False,
        subsample: bool = False,
    ) -> "EulerScheme":
        life, base = scenarios.life, scenarios.base
        counts = np.array([steps[0]] * len(scenarios.all) + list(steps[1:]), np.int64)
        each = scenarios.all + [base] * (len(steps) - 1)
        runs = [
            runs_of(dynamics, life, count, math.sqrt(life / steps[0]), base.has_random_volatility)
            for dynamics, count in zip(each, counts.tolist(), strict=True)
        ]
        levels = kernel.Levels(
            counts,
            life / counts,
            np.array([dynamics.y0 for dynamics in each]),
            np.array([dynamics.shift for dynamics in each]),
            np.array([0, *itertools.accumulate(map(len, runs[:-1]))]),
            np.array([run for some in runs for run in some]),
            subsample,
            rule == "right",
        )
        return cls(scenarios, steps, levels, keys, antithetic)

    def cost(self, paths: int) -> float:
        bumps = conditional.scenario_count(self.scenarios.sizes is not None) - 1
        return simulation_cost(self.scenarios.base, paths, [*self.steps, *[self.steps[0]] * bumps])

    def simulate(self, first_path: int, count: int, job: Job) -> list[tuple[Floats, Paths]]:
        """For each number of steps, the paths' average variances and what pricing needs."""
        scenarios, levels = self.scenarios, len(self.levels.steps)
        formula, bumped = scenarios.base.formula, len(scenarios.all)
        work = kernel.EulerWorkspace.create(formula.program, levels, self.antithetic)
        sums = np.empty((levels, kernel.SUMS, round_up(count, LANES)))
        kernel.simulate(formula.program, self.levels, self.keys, first_path, work, job.stop, sums)
        job.check()
        if not math.isnan(work.fault[0]):
            raise bad_variance(formula, work.fault[0])
        grids = [sums[:bumped], *sums[bumped:, None]]
        return [
            (
                grid[0, kernel.VARIANCE] / scenarios.life,
                Paths.of(grid[:, kernel.LOG_FACTOR], grid[:, kernel.RESIDUAL], scenarios),
            )
            for grid in grids
        ]
