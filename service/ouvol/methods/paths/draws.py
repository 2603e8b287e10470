"""From the noise of some paths to the stock's increments on them."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts.payoff import Payoff
from ouvol.methods.paths import jumps, stepping
from ouvol.methods.paths.importance import Tilt
from ouvol.methods.paths.noise import Noise
from ouvol.methods.paths.observation import Lognormals, Observer
from ouvol.methods.paths.stepping import Girsanov, StockIncrements
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job


class Simulated(NamedTuple):
    """A model, with what its paths at some dates need."""

    dynamics: Dynamics
    counts: jumps.CountTables | None
    tilt: Tilt | None

    @classmethod
    def of(cls, dynamics: Dynamics, dates: Floats, tilt: Tilt | None = None) -> "Simulated":
        if dynamics.jumps is None:
            return cls(dynamics, None, tilt)
        factors = np.exp(tilt.log_factors) if tilt else 1.0
        return cls(dynamics, jumps.CountTables.of(dynamics.jumps, dates, factors), tilt)


class Draw(NamedTuple):
    """The noise of some paths, on one grid. Any model whose spans end alike can use it."""

    steps: StepGrid
    y_noise: Floats  # [step, path]
    stock_noise: Floats  # [date, path]
    uniforms: Floats

    @classmethod
    def of(cls, steps: StepGrid, noise: Noise) -> "Draw":
        normals = noise.normals
        return cls(steps, normals[: steps.total], normals[steps.total :], noise.uniforms)

    def increments(self, model: Simulated, job: Job, ys: Floats | None = None) -> StockIncrements:
        """On the noise as it is, which has any tilt's drift in it already."""
        found = stepping.diffuse(model.dynamics, self.steps, self.y_noise, job, ys)
        if model.counts:
            numbers = np.zeros((len(model.counts.variances), self.uniforms.shape[1]))
            jumps.add_jumps(model.counts, self.uniforms, found, numbers)
        return found

    def sample(self, model: Simulated, job: Job) -> "Sample":
        """From fresh noise, to which this adds the drift of the model's tilt."""
        if (tilt := model.tilt) is None:
            return Sample(self, self.increments(model, job))
        dynamics, steps, dates = model.dynamics, self.steps, len(self.steps.dates)
        scores = np.zeros((dates + len(tilt.log_factors), self.stock_noise.shape[1]))
        drift = Girsanov(tilt.drifts, scores[:dates])
        found = stepping.diffuse(dynamics, steps, self.y_noise, job, tilt=drift)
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

    def seen_by(self, payoffs: Sequence[Payoff]) -> Iterator[Lognormals]:
        """For each in turn. Neighbours with the same dates share theirs."""
        observer = Observer(self.increments, self.draw.stock_noise)

        @functools.lru_cache(maxsize=1)
        def seen(times: bytes, smooth: bool) -> Lognormals:
            rows = self.draw.steps.dates.searchsorted(np.frombuffer(times))
            return observer.at(rows, smooth)

        return (seen(payoff.times.tobytes(), payoff.has_triggers) for payoff in payoffs)
