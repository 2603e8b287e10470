"""From the noise of some paths to the stock's increments on them."""

import math
from typing import NamedTuple

import numpy as np

from ouvol.methods.paths import jumps, stepping
from ouvol.methods.paths.importance import Tilt
from ouvol.methods.paths.noise import Noise
from ouvol.methods.paths.observation import Observer
from ouvol.methods.paths.stepping import NO_DRIFT, Girsanov, StockIncrements
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job


class Simulated(NamedTuple):
    """A model, with what its paths at some dates need."""

    dynamics: Dynamics
    counts: jumps.CountTables | None
    tilt: Tilt | None
    is_hedged: bool = False  # its increments then come with their innovations
    may_branch: bool = False  # as branches.py describes

    @classmethod
    def of(cls, dynamics: Dynamics, dates: Floats, tilt: Tilt | None = None) -> "Simulated":
        if dynamics.jumps is None:
            return cls(dynamics, None, tilt)
        factors = np.exp(tilt.log_factors) if tilt else 1.0
        return cls(dynamics, jumps.CountTables.of(dynamics.jumps, dates, factors), tilt)

    def hedged(self, life: float) -> "Simulated":
        """A hedge counts a jump in deviations of the stock over its life, and as one at most."""
        if counts := self.counts:
            deviation = math.sqrt(variance_to(self.dynamics, life)) + TINY
            weights = counts.weights / [[deviation], [deviation**2]]
            counts = counts._replace(weights=weights.clip(-1.0, 1.0))
        return self._replace(counts=counts, is_hedged=True)


class Draw(NamedTuple):
    """The noise of some paths, on one grid. Any model whose spans end alike can use it."""

    steps: StepGrid
    y_noise: Floats  # [step, path]
    # These two have a column for each branch of each path.
    stock_noise: Floats  # by date
    uniforms: Floats

    @classmethod
    def of(cls, steps: StepGrid, noise: Noise) -> "Draw":
        normals = noise.normals
        return cls(steps, normals[: steps.total], normals[steps.total :], noise.uniforms)

    @property
    def branches(self) -> int:
        return self.stock_noise.shape[1] // self.y_noise.shape[1]

    def _for_branches(self, table: Floats) -> Floats:
        return table if self.branches == 1 else table.repeat(self.branches, axis=-1)

    def _diffused(
        self, model: Simulated, job: Job, ys: Floats | None = None, tilt: Girsanov = NO_DRIFT
    ) -> StockIncrements:
        terms = model.dynamics, self.steps, self.y_noise, job
        found = stepping.diffuse(*terms, ys, tilt, model.is_hedged)
        return StockIncrements(*map(self._for_branches, found))

    def increments(self, model: Simulated, job: Job, ys: Floats | None = None) -> StockIncrements:
        """On the noise as it is, which has any tilt's drift in it already."""
        found = self._diffused(model, job, ys)
        if model.counts:
            numbers = np.zeros((len(model.counts.variances), self.uniforms.shape[1]))
            jumps.add_jumps(model.counts, self.uniforms, found, numbers)
        return found

    def sample(self, model: Simulated, job: Job) -> "Sample":
        """From fresh noise, to which this adds the drift of the model's tilt."""
        if (tilt := model.tilt) is None:
            return Sample(self, self.increments(model, job))
        dynamics, steps, dates = model.dynamics, self.steps, len(self.steps.dates)
        scores = np.zeros((dates + len(tilt.log_factors), self.y_noise.shape[1]))
        found = self._diffused(model, job, tilt=Girsanov(tilt.drifts, scores[:dates]))
        scores = self._for_branches(scores)
        own = np.sqrt(stepping.unexplained_times(dynamics, steps))[:, None]
        self.stock_noise[:] += own * tilt.drifts[:, None]
        scores[:dates] += own * self.stock_noise
        if model.counts:
            jumps.add_jumps(model.counts, self.uniforms, found, scores[dates:])
        return Sample(self, found, tilt.weights(scores), scores)


class Sample(NamedTuple):
    """Paths under one model."""

    draw: Draw
    increments: StockIncrements
    weights: Floats | None = None  # under a tilt
    scores: Floats | None = None

    def under(self, model: Simulated, job: Job) -> "Sample":
        return self._replace(increments=self.draw.increments(model, job))

    def observer(self) -> Observer:
        return Observer(self.draw.steps.dates, self.increments, self.draw.stock_noise)
