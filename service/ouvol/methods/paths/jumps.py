"""Jumps between dates.

The number of each kind is Poisson, drawn by inverting its distribution. Given the numbers, the
jumps add up to a normal variable, which joins the stock's own noise and needs no draw of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from ouvol.methods.paths.stepping import JUMPS, StockIncrements
from ouvol.model.jumps import Jumps
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, Integers, all_of, load, splat, store, where

# A Poisson number is within so many deviations of its mean, and so many more, but for 1e-15.
_DEVIATIONS, _MORE = 9, 12


def expected_counts(jumps: Jumps, dates: Floats) -> Floats:
    """[date, kind], since the date before."""
    return np.maximum(np.diff(jumps.counts(dates), axis=0, prepend=0.0), 0.0)


def uniform_count(jumps: Jumps | None, dates: Floats) -> int:
    """That a path takes."""
    return len(dates) * len(jumps.means) if jumps else 0


def search_length(counts: Floats) -> float:
    """About how many entries of its table a path's inversions pass."""
    return float((1 + np.minimum(counts, _DEVIATIONS * np.sqrt(counts)) + np.sqrt(counts)).sum())


class CountTables(NamedTuple):
    """A row for each date and kind."""

    least: Floats  # the number of jumps at which a row starts
    edges: Integers  # of the rows in `distribution`
    distribution: Floats  # the probability of at most so many
    log_returns: Floats  # by kind: the logarithm of the stock's mean growth in one jump
    variances: Floats
    drifts: Floats  # by date: what keeps the forward
    # A hedge has two innovations, each the sum over the kinds of weight x (number - expected).
    weights: Floats  # [innovation, kind]: a jump's mean and its mean square, until they are scaled
    expected: Floats  # by row

    @classmethod
    def of(cls, jumps: Jumps, dates: Floats, factors: Floats | float = 1.0) -> "CountTables":
        """`factors` multiply the intensities at which the kinds are drawn, but not the drift."""
        counts, variances = expected_counts(jumps, dates), np.square(jumps.deviations)
        means = (counts * factors).ravel()
        least = np.floor(np.maximum(means - _DEVIATIONS * np.sqrt(means), 0.0))
        sizes = (means + _DEVIATIONS * np.sqrt(means) + _MORE - least).astype(np.int64)
        edges = np.append(0, sizes.cumsum())
        numbers = np.arange(edges[-1]) + (least - edges[:-1]).repeat(sizes)
        return cls(
            least,
            edges,
            pdtr(numbers, means.repeat(sizes)),
            np.array(jumps.means) + 0.5 * variances,
            variances,
            -(counts * jumps.mean_returns).sum(axis=1),
            np.array([jumps.means, jumps.mean_squares]),
            counts.ravel(),
        )


@kernel
def add_jumps(tables: CountTables, uniforms: Floats, out: StockIncrements, numbers: Floats) -> None:
    """`uniforms` is [row, path]. The jumps are counted in `numbers`, [kind, path]."""
    kinds = len(tables.variances)
    for row in range(len(uniforms)):
        move, variance = out.move[row // kinds], out.variance[row // kinds]
        log_return, each = tables.log_returns[row % kinds], tables.variances[row % kinds]
        drift = 0.0 if row % kinds else tables.drifts[row // kinds]
        for i in range(0, len(move), WIDTH):
            uniform, number = load(uniforms[row], i), splat(tables.least[row])
            for entry in range(tables.edges[row], tables.edges[row + 1]):
                is_found = uniform <= tables.distribution[entry]
                if all_of(is_found):
                    break
                number += where(is_found, 0.0, 1.0)
            store(move, i, load(move, i) + (number * log_return + drift))
            store(variance, i, load(variance, i) + number * each)
            store(numbers[row % kinds], i, load(numbers[row % kinds], i) + number)
            for place in range(len(out.innovations) - JUMPS):
                shocks = out.innovations[JUMPS + place, row // kinds]
                shock = tables.weights[place, row % kinds] * (number - tables.expected[row])
                store(shocks, i, load(shocks, i) + shock)
