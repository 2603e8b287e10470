"""Blocks of independent paths, the tasks that are shared among threads or workers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ouvol.methods.paths import sampling
from ouvol.methods.paths.draws import Draw, Simulated
from ouvol.methods.paths.jumps import uniform_count
from ouvol.methods.paths.noise import NoiseLayout, draw
from ouvol.methods.paths.observation import Forwards, Observed, observe
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats, Words, round_up
from ouvol.runtime.job import Job

# A block works on about so many numbers, so that it stays in the processor's cache.
_BLOCK_VALUES = 2**19
# A path's numbers for each date, besides its noise.
_ROWS_PER_DATE = 8
# In years. A time this near to a period's end is on it, but for rounding.
_ON_END = 1e-9


def path_cost(dynamics: Dynamics, steps: StepGrid) -> float:
    volatilities = dynamics.formula.cost * len(steps.dates)
    return sampling.noise_cost(steps) + sampling.stepping_cost(dynamics, steps) + volatilities


class PathSource(NamedTuple):
    """All that a path depends on, besides its index."""

    model: Simulated
    steps: StepGrid
    forwards: Forwards
    layout: NoiseLayout
    keys: Words

    @classmethod
    def of(cls, dynamics: Dynamics, steps: StepGrid, forwards: Forwards, seed: int) -> "PathSource":
        uniforms = uniform_count(dynamics.jumps, steps.dates)
        layout = NoiseLayout.independent(steps.total + len(steps.dates), uniforms)
        keys = sampling.stream_keys(seed, sampling.FOR_USERS)[:1]
        return cls(Simulated.of(dynamics, steps.dates), steps, forwards, layout, keys)

    def blocks(self, paths: int) -> Iterator["IndependentPaths"]:
        rows = len(self.layout.cell) + self.layout.uniforms + _ROWS_PER_DATE * len(self.steps.dates)
        size = round_up(_BLOCK_VALUES // rows + 1, LANES)
        cost = path_cost(self.model.dynamics, self.steps)
        for first in range(0, paths, size):
            count = min(size, paths - first)
            yield IndependentPaths(self, first, count, cost * round_up(count, LANES))


class IndependentPaths(NamedTuple):
    source: PathSource
    first: int
    paths: int
    cost: float

    def run(self, job: Job) -> tuple[Floats, Floats, Floats]:
        """The stock, Y and volatility, each as [path, date]."""
        model, steps, forwards, layout, keys = self.source
        dynamics, dates, drawn = model.dynamics, steps.dates, round_up(self.paths, LANES)
        noise = Draw.of(steps, draw(layout, keys, self.first, drawn))
        y = np.full((len(dates), drawn), dynamics.y0)
        increments = noise.increments(model, job, y)
        seen = observe(increments, noise.stock_noise, len(dates), smooth=False)
        with np.errstate(all="ignore"):  # an overflow is refused once the paths are in
            stock = Observed(seen, forwards, forwards).stock()
        spans = dynamics.coefficients
        levels = spans.level[spans.end.searchsorted(dates - _ON_END)]
        volatility = levels[:, None] * dynamics.formula.volatility(y)
        return stock.T[: self.paths], y.T[: self.paths], volatility.T[: self.paths]
