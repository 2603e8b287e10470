"""The model's implied volatilities at the targets, and their changes with the model."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.observed import value_at, vega, volatility_at
from ouvol.calibration.targets import Targets
from ouvol.methods import deterministic
from ouvol.methods.fourier import sensitivities
from ouvol.methods.fourier.band import band_cost, band_starts, solve, transform_for
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.sensitivities import PanelOutline
from ouvol.methods.fourier.spectrum import Accuracy
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job


class Grade(NamedTuple):
    """How well a surface is priced."""

    accuracy: float  # in volatility. Error bounds are cautious, so true errors are far smaller.
    level: int | None  # the solver's, if it is to go unchecked
    coarser: int  # by so many levels, for the slopes
    stride: float  # how far a search may go before it works them out again


ROUGH, FINE = Grade(2e-3, 0, 1, 0.0), Grade(5e-6, None, 1, 0.0)
# For fits that have spreads or periods, which need not tell parameters to many digits.
SKETCHY, QUICK, CHECKED = Grade(1e-2, -1, 2, 0.3), Grade(1e-3, 0, 2, 0.5), Grade(5e-4, None, 2, 0.5)
# Rough prices cannot resolve a quote whose vega is below this share of its expiry's largest.
_ROUGH_VEGA = 3e-3
# A trial point that is hard to price gets no more than this many times a typical one's work.
_MOST_WORK = 15


class _Part(NamedTuple):
    """The targets of one band of lives."""

    strikes: Strikes
    accuracy: Accuracy
    variances: Floats  # upper guesses: the transform itself tells the typical ones

    def cost(self, dynamics: Dynamics) -> float:
        return band_cost(dynamics, len(self.variances), self.strikes.options.size, greeks=False)


class _Solved(NamedTuple):
    values: Floats
    places: list[PanelOutline]
    work: float


class _Values(NamedTuple):
    part: _Part
    dynamics: Dynamics

    @property
    def cost(self) -> float:
        return self.part.cost(self.dynamics)

    def run(self, job: Job) -> _Solved:
        strikes, accuracy, variances = self.part
        if not self.dynamics.has_random_volatility:
            return _Solved(
                deterministic.estimate(self.dynamics, strikes.options).value, [], self.cost
            )
        solved = solve(self.dynamics, strikes, variances, accuracy, _MOST_WORK * self.cost, job)
        places = [PanelOutline.of(panel) for panel in solved.spectrum.panels]
        return _Solved(solved.values, places, solved.spectrum.transform.work)


class _Changes(NamedTuple):
    part: _Part
    dynamics: Dynamics
    solved: _Solved
    nudged: Sequence[Dynamics]
    coarser: int

    @property
    def cost(self) -> float:
        return self.part.cost(self.dynamics) * math.sqrt(len(self.nudged))

    def run(self, job: Job) -> tuple[Floats, float]:
        """Of the time values [model, option], and the work done."""
        strikes, accuracy, _ = self.part
        if not self.solved.places:
            values = [deterministic.estimate(model, strikes.options).value for model in self.nudged]
            return np.array(values) - self.solved.values, self.solved.work * len(values)
        transform = transform_for(self.dynamics)(self.dynamics, strikes.lives, accuracy, job)
        models = [self.dynamics, *self.nudged]
        rows = sensitivities.price_differences(
            transform, self.solved.places, strikes, models, self.coarser
        )
        return rows, transform.work


class Comparison(NamedTuple):
    """A model beside the targets."""

    dynamics: Dynamics
    volatility: Floats
    by_value: Floats  # the slope of that; 0 where the price is too small to tell one
    parts: list[_Solved]
    work: float


class Surface:
    """Targets, ready to be compared with models."""

    def __init__(self, targets: Targets, grade: Grade) -> None:
        self.targets, self.grade = targets, grade
        options, scale, lives = targets.options, targets.scale, targets.lives
        places, vegas = options.distinct_lives[1], vega(options, targets.volatility)
        starts = [some[0] for some in targets.by_life]
        if grade.level is not None and not targets.by_spread:
            least = _ROUGH_VEGA * np.maximum.reduceat(vegas, starts)[places]
            scale, vegas = scale * np.minimum(vegas / least, 1.0), np.maximum(vegas, least)
        self.scale = scale
        """Of the residuals."""
        if targets.by_spread:
            vegas = vegas * np.maximum.reduceat(targets.scale, starts)[places] / targets.scale
        tolerances = np.maximum(
            grade.accuracy * np.minimum.reduceat(vegas, starts), 1e-12 * options.spot
        )
        self.tolerance = float(tolerances.min())
        # A time value below this is as good as none.
        self._floor = 0.01 * np.minimum(tolerances[places], value_at(options, targets.volatility))
        variances = np.maximum.reduceat(targets.volatility, starts) ** 2 * lives
        rising = np.maximum.accumulate(targets.at_the_money**2 * lives)
        self._parts = []
        for first, end in itertools.pairwise(
            [*band_starts(lives.tolist(), rising.tolist()), len(lives)]
        ):
            strikes = Strikes(options.take(np.concatenate(targets.by_life[first:end])))
            weights = np.zeros(end - first)
            np.maximum.at(weights, strikes.places, strikes.weights)
            integral = np.clip(0.9 * tolerances[first:end] / weights, 1e-15, 2e-3)
            needed = Accuracy(integral, 0.01 * float(integral.min()), grade.level)
            self._parts.append(_Part(strikes, needed, 100 * variances[first:end]))

    def compare(self, dynamics: Dynamics, job: Job) -> Comparison:
        tasks = [_Values(part, dynamics.until(part.strikes.options.life)) for part in self._parts]
        parts = list(job.map(tasks))
        options, values = self.targets.options, np.concatenate([part.values for part in parts])
        held = np.clip(values, self._floor, (1 - 1e-12) * options.largest_time_value)
        volatility = volatility_at(options, held)
        by_value = (held == values) / np.maximum(vega(options, volatility), 1e-200)
        return Comparison(dynamics, volatility, by_value, parts, sum(part.work for part in parts))

    def changes(
        self, base: Comparison, nudged: Sequence[Dynamics], job: Job
    ) -> tuple[Floats, float]:
        """Of the volatilities [model, target], on the base's grids; and the work done."""
        tasks, rows = [], []
        for part, solved in zip(self._parts, base.parts, strict=True):
            dynamics, *others = (
                m.until(part.strikes.options.life) for m in (base.dynamics, *nudged)
            )
            # A later period cannot move these prices.
            rows.append([row for row, other in enumerate(others) if other != dynamics] or [0])
            tasks.append(
                _Changes(
                    part, dynamics, solved, [others[row] for row in rows[-1]], self.grade.coarser
                )
            )
        table, first, work = np.zeros((len(nudged), len(self.scale))), 0, 0.0
        for some, (changes, done) in zip(rows, job.map(tasks), strict=True):
            table[some, first : first + changes.shape[1]] = changes
            first, work = first + changes.shape[1], work + done
        return table * base.by_value, work
