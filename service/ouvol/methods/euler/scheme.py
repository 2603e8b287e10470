"""Time grids, their stability, and the simulation of one block of paths."""

import decimal
import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np

from ouvol.methods.bumps import Dynamics
from ouvol.methods.conditional import Integrals, Paths
from ouvol.methods.euler import kernel
from ouvol.model.process import Model
from ouvol.model.reach import bad_variance
from ouvol.numerics.normals import LANES, stream_key
from ouvol.numerics.simd import Floats, Words, round_up
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.values import ANY_CASE

Rule = Annotated[Literal["left", "right"], ANY_CASE]

_BLOCK_PATH_STEPS = 2**21
_SMALLEST_BLOCK_PATH_STEPS = 2**19
_LARGEST_BLOCK = 2**13
# Seeding a path and storing its sums, in path-steps.
_PATH_OVERHEAD = 8


def count_steps(life: float, dt: float) -> int:
    """The fewest equal steps no longer than dt, rounding noise aside."""
    ratio = min(life / dt, 1e30)
    return round(ratio) if math.isclose(ratio, round(ratio), rel_tol=1e-10) else math.ceil(ratio)


def stability_notices(model: Model, life: float, dt: float, field: str) -> list[Notice]:
    """Refuse a step at which the scheme diverges, and warn of one at which it oscillates."""
    pull = model.alpha * life / max(count_steps(life, dt), 1)
    if pull <= 1 + 1e-12:
        return []
    works = float(decimal.Context(2, decimal.ROUND_DOWN).create_decimal(repr(1 / model.alpha)))
    advice = f"use a dt of {works:g} or less"
    if pull >= 2 - 1e-12:
        raise invalid(field, f"alpha x step is {pull:.4g}, and from 2 on Y diverges; {advice}")
    message = f"{field}: alpha x step is {pull:.4g}, so Y overshoots its mean at each step"
    return [Notice(code="coarse_time_step", message=f"{message} and the price is biased; {advice}")]


def block_size(paths: int, steps: int) -> int:
    """Paths to a block: a few milliseconds of work, and several blocks even for a small request."""
    size = min(_BLOCK_PATH_STEPS // steps, max(paths // 8, _SMALLEST_BLOCK_PATH_STEPS // steps))
    return round_up(min(max(size, 1), _LARGEST_BLOCK), LANES)


def simulation_cost(model: Model, paths: int, steps: Sequence[int]) -> float:
    each = sum(steps) + _PATH_OVERHEAD * len(steps)
    return max(paths, LANES) * each * model.sigma.formula.cost


def noise_keys(seed: int) -> Words:
    return np.stack([stream_key(seed, 0), stream_key(seed, 1)])


class Scheme(NamedTuple):
    """One Brownian path drives a level for each number of steps; the first has all scenarios."""

    model: Model
    scenarios: list[Dynamics]
    steps: Sequence[int]
    rule: str
    keys: Words
    antithetic: bool = False
    subsample: bool = False

    @property
    def correlation(self) -> float:
        return self.model.correlation if self.model.has_random_volatility else 0.0

    @property
    def all_steps(self) -> list[int]:
        return [self.steps[0]] * len(self.scenarios) + list(self.steps[1:])

    def simulate(self, first_path: int, count: int, job: Job) -> list[tuple[Floats, Paths]]:
        """For each number of steps, the paths' average variances and what pricing needs."""
        formula, rho, bumped = self.model.sigma.formula, self.correlation, len(self.scenarios)
        steps = np.array(self.all_steps, np.int64)
        dynamics = self.scenarios + self.scenarios[:1] * (len(self.steps) - 1)
        life, shift, y0, alpha, k, mean, _ = np.array(dynamics).T.copy()
        step = life / steps
        noise_scale = math.sqrt(step[0])
        correlated = rho != 0 or (bumped > 1 and self.model.has_random_volatility)
        terms = 1 - alpha * step, alpha * mean * step, k * noise_scale
        levels = kernel.Levels(steps, y0, *terms, shift, self.subsample, correlated)
        work = kernel.Workspace.create(formula.program, len(steps), self.antithetic)
        sums = np.empty((len(steps), kernel.SUMS, round_up(count, LANES)))
        kernel.simulate(formula.program, levels, self.keys, first_path, work, job.stop, sums)
        job.check()
        if not math.isnan(work.fault[0]):
            raise bad_variance(formula, work.fault[0])
        averages = sums[:, kernel.LEFT if self.rule == "left" else kernel.RIGHT] / steps[:, None]
        variance = life[0] * averages
        # The forward factor always takes left ends, which makes its mean exactly 1.
        compensator = step[:, None] * sums[:, kernel.LEFT]
        columns = noise_scale * sums[:, kernel.STOCHASTIC], compensator, variance, variance
        grids = [slice(0, bumped), *(slice(i, i + 1) for i in range(bumped, len(steps)))]
        return [
            (
                averages[grid.start],
                Paths.of(Integrals(*(c[grid] for c in columns)), rho, dynamics[grid]),
            )
            for grid in grids
        ]
