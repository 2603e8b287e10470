"""Time grids, their stability, and the simulation of one block of paths."""

import decimal
import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np

from ouvol.methods.conditional import Paths
from ouvol.methods.euler import kernel
from ouvol.model.errors import invalid
from ouvol.model.numerics.normals import LANES, stream_key
from ouvol.model.numerics.simd import Floats, Words, round_up
from ouvol.model.process import Model
from ouvol.model.reach import bad_variance
from ouvol.model.values import ANY_CASE, Notice
from ouvol.runtime.job import Job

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
    """One Brownian path drives a level for each number of steps."""

    model: Model
    life: float
    steps: Sequence[int]
    rule: str
    keys: Words
    antithetic: bool = False
    subsample: bool = False

    @property
    def correlation(self) -> float:
        return self.model.correlation if self.model.has_random_volatility else 0.0

    def simulate(self, first_path: int, count: int, job: Job) -> list[tuple[Floats, Paths]]:
        """For each level, the paths' average variances and what pricing needs of them."""
        model, formula, rho = self.model, self.model.sigma.formula, self.correlation
        steps = np.array(self.steps, np.int64)
        step = self.life / steps
        noise_scale = math.sqrt(step[0])
        levels = kernel.Levels(
            steps,
            np.full(len(steps), model.y0),
            1 - model.alpha * step,
            model.alpha * model.mean * step,
            np.full(len(steps), model.k * noise_scale),
            self.subsample,
            rho != 0,
        )
        work = kernel.Workspace.create(formula.program, len(steps), self.antithetic)
        sums = np.empty((len(steps), kernel.SUMS, round_up(count, LANES)))
        kernel.simulate(formula.program, levels, self.keys, first_path, work, job.stop, sums)
        job.check()
        if not math.isnan(work.fault[0]):
            raise bad_variance(formula, work.fault[0])
        averages = sums[:, kernel.LEFT if self.rule == "left" else kernel.RIGHT] / steps[:, None]
        # The forward factor always takes left ends, which makes its mean exactly 1.
        log_factors = rho * noise_scale * sums[:, kernel.STOCHASTIC]
        log_factors -= 0.5 * rho * rho * step[:, None] * sums[:, kernel.LEFT]
        variances = (1 - rho * rho) * self.life * averages
        return [
            (average, Paths(log_factor, variance))
            for average, log_factor, variance in zip(averages, log_factors, variances, strict=True)
        ]
