"""A band: lives (times to expiry) close enough to share a mesh, panels in u, and one sweep."""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ouvol.contracts.european import Europeans
from ouvol.methods.bumps import Bumps, work_multiple
from ouvol.methods.estimate import Estimate
from ouvol.methods.fourier import merton, sensitivities
from ouvol.methods.fourier.elements import ElementTransform
from ouvol.methods.fourier.jump_factor import JumpFactor, JumpTransform
from ouvol.methods.fourier.jump_spectrum import with_jumps
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.schobel_zhu import SchobelZhuTransform
from ouvol.methods.fourier.spectrum import Accuracy, Cost, Spectrum, Transform
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# A band's longest life over its shortest is at most this, and so for their variances.
WIDEST_RATIO = 16.0
# Below this a time value is at most 1e-14 x the forward, and the transform is all rounding.
NEGLIGIBLE_VARIANCE = 1e-28
# In path-steps: the most that a band of one life may take, and each option's share.
_MOST_WORK, _OPTION_COST = 1e9, 1e3
# In path-steps: cutting a band's panels for the jumps, and each life's share.
_JUMP_COST, _JUMP_LIFE_COST = 5e5, 2e4
# More lives than this in one period are interpolated.
_MOST_TIMES = 48


def transform_for(dynamics: Dynamics) -> Callable[[Dynamics, Floats, Accuracy, Job], Transform]:
    return _jump_transform if dynamics.jumps else diffusion_for(dynamics)


def _jump_transform(dynamics: Dynamics, lives: Floats, accuracy: Accuracy, job: Job) -> Transform:
    diffusion = diffusion_for(dynamics)(dynamics, lives, accuracy, job)
    return JumpTransform(diffusion, dynamics, functools.partial(JumpFactor, lives=lives))


def diffusion_for(dynamics: Dynamics) -> type[SchobelZhuTransform | ElementTransform]:
    return SchobelZhuTransform if SchobelZhuTransform.applies(dynamics) else ElementTransform


def _stops(dynamics: Dynamics, lives: int) -> int:
    """How many times a sweep stops at: the periods' ends, and the lives."""
    spans = len(dynamics.spans)
    return spans - 1 + min(lives, _MOST_TIMES * spans)


def most_work(dynamics: Dynamics, lives: int) -> float:
    return _MOST_WORK * math.sqrt(_stops(dynamics, lives))


def band_cost(
    dynamics: Dynamics, lives: int, options: int, greeks: bool, sweep: Cost | None = None
) -> float:
    """Of a typical one, in path-steps. `sweep` is for a transform other than the usual."""
    if not (sweep or dynamics.has_random_volatility):
        return merton.cost(dynamics, greeks, lives, options)
    first, each_time = sweep or diffusion_for(dynamics).cost
    sweeps = first * math.sqrt(dynamics.formula.cost) + each_time * (_stops(dynamics, lives) - 1)
    if dynamics.jumps:
        sweeps += _JUMP_COST + _JUMP_LIFE_COST * lives + _OPTION_COST * options
    return (sweeps + _OPTION_COST * options) * work_multiple(greeks)


def band_starts(*measures: Sequence[float] | Floats) -> list[int]:
    """Where each band's lives begin, given positive measures that rise with the life."""
    starts = [len(measures[0])]
    while (end := starts[-1]) > 0:
        start = 0
        for each in measures:
            start = bisect.bisect_left(each, each[end - 1] / WIDEST_RATIO, start, end - 1)
        starts.append(start)
    return starts[:0:-1]


class BandSolution(NamedTuple):
    spectrum: Spectrum
    values: Floats  # time values
    errors: Floats


def solve(
    dynamics: Dynamics,
    strikes: Strikes,
    variances: Floats,
    accuracy: Accuracy,
    budget: float,
    job: Job,
) -> BandSolution:
    """`variances` are each life's mean, or more, without the jumps."""
    transform = diffusion_for(dynamics)(dynamics, strikes.lives, accuracy, job)
    spectrum = with_jumps(Spectrum(transform, variances), dynamics, strikes, job)
    most = most_work(dynamics, len(strikes.lives))
    errors = spectrum.refine(accuracy.integral, min(budget, most))
    values = strikes.time_values(spectrum)
    return BandSolution(spectrum, values, strikes.errors(errors, transform.truncation))


class Band(NamedTuple):
    dynamics: Dynamics
    options: Europeans
    variances: Floats  # each life's mean
    tolerance: float
    greeks: bool
    cost: float
    spare: float
    variations: Sequence[Dynamics] = ()
    bumps: Sequence[str] = Bumps._fields

    def run(self, job: Job) -> Estimate:
        strikes, budget = (
            Strikes(self.options),
            (self.cost + self.spare) / (work_multiple(self.greeks) + len(self.variations)),
        )
        accuracy = strikes.accuracy(self.tolerance)
        solved = solve(self.dynamics, strikes, self.variances, accuracy, budget, job)
        spectrum, table, differences = solved.spectrum, None, None
        if self.greeks:
            table = sensitivities.greeks(self.dynamics, spectrum, strikes, bumps=self.bumps)
        if self.variations:
            panels = list(map(sensitivities.PanelOutline.of, spectrum.panels))
            models = [self.dynamics, *self.variations]
            differences = sensitivities.price_differences(
                spectrum.transform, panels, strikes, models, 1
            )
        averages = (self.variances / strikes.lives).take(strikes.places)
        return Estimate(
            solved.values,
            averages,
            error=solved.errors,
            greeks=table,
            price_differences=differences,
        )
