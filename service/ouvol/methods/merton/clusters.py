"""Which components of a mixture to merge: divisive clustering by their means and variances.

Merging keeps the mean and variance of log J, so it errs by the third cumulant over the total
variance. The clusters where that may be largest are split first.
"""

from collections.abc import Iterator

import numpy as np

from ouvol.methods.merton.mixture import JumpMixture
from ouvol.numerics.simd import Floats, Integers

# Stands in for a total variance of zero.
_LEAST_VARIANCE = 1e-30


def ever_finer(mixture: JumpMixture, diffusion: float, most: int) -> Iterator[Integers]:
    """Each component's cluster, from one cluster up to `most`. The `diffusion` is the variance that
    the stock has besides, which smooths the price."""
    weight = mixture.probability + mixture.forward_share
    variance = mixture.variance + max(diffusion, _LEAST_VARIANCE)
    mean, log_variance = np.log(mixture.forward_share / mixture.probability), np.log(variance)
    clusters, count = np.zeros(mixture.size, np.int64), 1
    while True:
        yield clusters
        share = weight / np.bincount(clusters, weight)[clusters]
        deviation = np.sqrt(_means(clusters, share, variance))
        # Both count as distances in deviations. Far out, the error grows only in proportion.
        by_mean = (mean - _means(clusters, share, mean)) / deviation
        by_variance = log_variance - _means(clusters, share, log_variance)
        distances = np.array([by_mean, np.sign(by_variance) * np.sqrt(np.abs(by_variance))])
        errors = weight * deviation * np.abs(distances) ** 3 / (1 + distances**2)
        totals = np.array([np.bincount(clusters, row) for row in errors])
        worse = totals.argmax(axis=0)[clusters], np.arange(mixture.size)
        distance, error, worst = distances[worse], errors[worse], totals.max(axis=0)
        # Halfway to where the error lies: the middle of an even cluster, or short of an outlier.
        cut = 0.5 * _means(clusters, error, distance) / np.where(worst > 0, worst, 1.0)[clusters]
        is_above = distance > cut
        above = np.bincount(clusters, is_above)
        divisible = np.flatnonzero((above > 0) & (above < np.bincount(clusters)))
        wanted = min(max(count // 2, 1), most - count)
        chosen = divisible[np.argsort(-worst[divisible], kind="stable")[:wanted]]
        if len(chosen) == 0:
            return
        upper = np.arange(count)
        upper[chosen] = count + np.arange(len(chosen))
        clusters, count = np.where(is_above, upper[clusters], clusters), count + len(chosen)


def reduced(mixture: JumpMixture, diffusion: float, most: int) -> JumpMixture:
    """As it is, if it has no more than `most` components."""
    if mixture.size <= most:
        return mixture
    *_, finest = ever_finer(mixture, diffusion, most)
    return mixture.merged(finest)


def _means(clusters: Integers, shares: Floats, values: Floats) -> Floats:
    """For each component, its cluster's."""
    return np.bincount(clusters, shares * values)[clusters].astype(float)
