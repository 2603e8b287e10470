"""The jumps' mixture, from the Poisson number of each kind.

With c the expected number of a jump of mean m and deviation s, the component for n of them has

    p = Poisson(n; c),    q = Poisson(n; c exp(m + s^2 / 2)),    v = n s^2

The kinds are convolved one by one, and components are merged wherever they grow too many.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ouvol.methods.merton import clusters
from ouvol.methods.merton.mixture import LARGEST_VARIANCE, LEAST_WEIGHT, NO_JUMPS, JumpMixture
from ouvol.model.jumps import Jumps
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# A smaller share of the probability, and of the forward, is lost in rounding.
_NEGLIGIBLE = 1e-17
# Beyond so many deviations from its mean, and so many jumps more, a Poisson law is negligible.
_TAIL_DEVIATIONS, _TAIL_JUMPS = 9.0, 12
# From this number on Stirling's series is more accurate than a difference of log gammas.
_STIRLING_FROM = 1000
# A convolution has at most so many times the components that are kept of it.
_LARGEST_PRODUCT = 64


class _Kind(NamedTuple):
    """One of the model's jumps, to one expiry."""

    expected: float  # their number
    growth: float  # the stock's mean factor at each
    variance: float
    intensity: float  # now: as time passes, it is this that the expected number loses

    @property
    def is_overwhelming(self) -> bool:
        """The forward lies wholly on numbers of jumps that never come."""
        (_, end), (start, _) = sorted(map(_likely, (self.expected, self.expected * self.growth)))
        return end < start

    @property
    def numbers(self) -> range:
        ends = *_likely(self.expected), *_likely(self.expected * self.growth)
        return range(min(ends), max(ends) + 1)

    def mixture(self, most: int) -> JumpMixture:
        """Of too many numbers, evenly spaced ones stand for the rest."""
        if self.is_overwhelming:
            weights = np.array([1.0, LEAST_WEIGHT])
            return JumpMixture._make([weights, weights[::-1], *np.zeros((4, 2)), np.ones(2)])
        numbers = np.array(self.numbers[:: math.ceil(len(self.numbers) / most)], float)
        means = self.expected, self.expected * self.growth
        weights = np.array([_poisson(numbers, mean) for mean in means])
        slopes = ((numbers - mean) * (self.intensity / self.expected) for mean in means)
        variances = np.minimum(numbers * self.variance, LARGEST_VARIANCE)
        steady, signs = np.zeros(len(numbers)), np.ones(len(numbers))
        return JumpMixture._make([*weights, variances, *slopes, steady, signs])


def _likely(mean: float) -> tuple[int, int]:
    reach = _TAIL_DEVIATIONS * math.sqrt(mean)
    return max(math.floor(mean - reach), 0), math.ceil(mean + reach) + _TAIL_JUMPS


def _poisson(numbers: Floats, mean: float) -> Floats:
    """Scaled to add up to 1. No large terms cancel, however large the mean."""
    large = np.maximum(numbers, _STIRLING_FROM)
    remainder = np.where(
        numbers < _STIRLING_FROM,
        gammaln(numbers + 1) - xlogy(numbers, numbers) + numbers,
        0.5 * np.log(2 * np.pi * large) + 1 / (12 * large),
    )
    excess = numbers - mean
    weights = np.exp(excess - xlog1py(numbers, excess / mean) - remainder)
    return np.maximum(weights / weights.sum(), LEAST_WEIGHT)


def _kinds(jumps: Jumps, life: float) -> Iterator[_Kind]:
    counts = jumps.counts(np.array([life]))[0].tolist()
    rows = zip(counts, jumps.means, jumps.deviations, jumps.intensities[0], strict=True)
    for count, mean, deviation, intensity in rows:
        if count > LEAST_WEIGHT and (mean or deviation):
            yield _Kind(count, math.exp(mean + deviation**2 / 2), deviation**2, intensity)


def most_components(jumps: Jumps, life: float) -> int:
    """Before any are merged."""
    return math.prod(len(kind.numbers) for kind in _kinds(jumps, life))


def mixture_of(
    jumps: Jumps, life: float, diffusion: float, most: int, job: Job
) -> tuple[JumpMixture, bool]:
    """With at most `most` components, and whether that is exact. `diffusion` is as in clusters."""
    kinds = list(_kinds(jumps, life))
    # However rare jumps are in a short life, theta needs the first.
    negligible = _NEGLIGIBLE * min([1.0, *(kind.expected for kind in kinds)])
    mixture, is_exact = NO_JUMPS, True
    for kind in kinds:
        job.check()
        factor = clusters.reduced(
            kind.mixture(most), diffusion, _LARGEST_PRODUCT * most // mixture.size
        )
        product = mixture.convolved(factor, negligible)
        mixture = clusters.reduced(product, diffusion, most)
        is_exact &= factor.size == len(kind.numbers) and mixture is product
    return mixture, is_exact
