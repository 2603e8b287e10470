"""What the two estimators share: the error bound, and the choice between more paths and more steps.

Each scramble of the Sobol points gives an independent estimate (randomized quasi-Monte Carlo; Owen,
1997), and their spread gives the standard error. The error bound is

    hypot(t x standard error, standard error of a difference between grids) + bound on the bias

where t is Student's quantile, widened for skewed samples. `assess` splits it by what reduces it.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ouvol.methods.qmc import sobol
from ouvol.methods.qmc.regression import SCRAMBLES
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

Mask = NDArray[np.bool_]

MOST_POINTS = 2**sobol.INDEX_BITS
# Of one task, in path-steps: a few milliseconds.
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
    grid_noise: Floats  # either does: the noise that the coarser grids add

    @property
    def error(self) -> Floats:
        return self.noise + self.bias + self.grid_noise

    def or_better(self, other: "Assessment") -> "Assessment":
        """For each option, the one with the smaller error."""
        is_better = other.error < np.nan_to_num(self.error, nan=np.inf)
        return Assessment(*np.where(is_better, other, self))

    def worst(self, among: Mask) -> tuple[float, float, float]:
        """The noise, bias and grid noise of the option with the largest error."""
        option = int(np.argmax(np.where(among, np.nan_to_num(self.error), -1.0)))
        return float(self.noise[option]), float(self.bias[option]), float(self.grid_noise[option])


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


def assess(
    fine: Floats, best: Floats, change: Floats, bias_bound: Floats, points: int
) -> Assessment:
    """From [option, scramble]: the finest grid's estimates, the extrapolated ones, and a difference
    between grids. What of `bias_bound` the difference's own noise explains counts as noise.
    """
    width = _STANDARD_ERRORS * (1 + _SKEWNESS / (SCRAMBLES * points) ** 0.5)
    std_errors, grid_noise = std_error(best), std_error(change)
    bias = np.maximum(bias_bound - 2 * grid_noise, 0.0)
    spread = np.hypot(width * std_errors, grid_noise) + (bias_bound - bias)
    added = np.maximum(spread - width * std_error(fine), 0.0)
    return Assessment(best.mean(axis=-1), std_errors, spread - added, bias, added)
