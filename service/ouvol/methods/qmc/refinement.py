"""What the two estimators share: how errors are judged, and whether paths or steps should grow."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ouvol.methods.qmc import sobol
from ouvol.methods.qmc.regression import SCRAMBLES
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

Mask = NDArray[np.bool_]

MOST_POINTS = 2**sobol.INDEX_BITS
# In path-steps, of one task.
BLOCK_COST = 2**21
# Student's t for 16 scrambles at 99.6%: stopping when the error looks small uses up some of that.
_STANDARD_ERRORS = 3.39
# A skewed sample's mean is slow to become normal, so the bound widens by this over sqrt(paths).
_SKEWNESS = 12.0


class Size(NamedTuple):
    steps: int
    points: int  # of each scramble


class Assessment(NamedTuple):
    """By option. Its error is the sum of the last three."""

    value: Floats
    std_error: Floats
    noise: Floats  # more paths reduce it
    bias: Floats  # more steps do
    blur: Floats  # either does: the noise that the coarser grids add

    @property
    def error(self) -> Floats:
        return self.noise + self.bias + self.blur

    def or_better(self, other: "Assessment") -> "Assessment":
        """For each option, the one with the smaller error."""
        is_better = other.error < np.nan_to_num(self.error, nan=np.inf)
        return Assessment(*np.where(is_better, other, self))

    def worst(self, among: Mask) -> tuple[float, float, float]:
        """The noise, bias and blur of the option with the largest error."""
        option = int(np.argmax(np.where(among, np.nan_to_num(self.error), -1.0)))
        return float(self.noise[option]), float(self.bias[option]), float(self.blur[option])


class Proposal(NamedTuple):
    """An estimator's next round. Work is in path-steps."""

    size: Size
    cost: float
    forecast: float  # of all the rounds that the tolerance will take, Greeks aside


class Estimator(Protocol):
    assessment: Assessment

    def propose(self, unmet: Mask, spare: float) -> Proposal | None:
        """None if it can do no more within `spare`."""

    def refine(self, size: Size, unmet: Mask, job: Job) -> None:
        """Run that round, and bring the assessment up to date."""


def std_error(estimates: Floats) -> Floats:
    """Of the mean over the last axis, which is the scrambles'."""
    centred = estimates - estimates.mean(axis=-1, keepdims=True)
    with np.errstate(over="ignore"):
        return np.sqrt((centred * centred).sum(axis=-1) / (SCRAMBLES * (SCRAMBLES - 1)))


def assess(fine: Floats, best: Floats, change: Floats, drift: Floats, points: int) -> Assessment:
    """From [option, scramble]: the finest grid's estimates, the extrapolated ones, and a difference
    between grids. `drift` bounds the bias, but what the difference's noise explains is noise.
    """
    width = _STANDARD_ERRORS * (1 + _SKEWNESS / (SCRAMBLES * points) ** 0.5)
    std_errors, blur = std_error(best), std_error(change)
    bias = np.maximum(drift - 2 * blur, 0.0)
    spread = np.hypot(width * std_errors, blur) + (drift - bias)
    added = np.maximum(spread - width * std_error(fine), 0.0)
    return Assessment(best.mean(axis=-1), std_errors, spread - added, bias, added)
