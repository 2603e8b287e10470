"""The times at which the transform is worked out. Where lives crowd, they are interpolated.

Within a period the transform is analytic in the logarithm of the time since its start, so it is
interpolated in that, on Chebyshev points, by the barycentric formula (Berrut and Trefethen, 2004).
"""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Complexes, Floats, Integers, load, splat, store

# One polynomial covers times within this ratio, over which a dozen nodes give many digits.
_WINDOW = 3.0


@kernel
def _interpolate(
    samples: Floats, firsts: Integers, ends: Integers, weights: Floats, out: Floats
) -> None:
    for life in range(len(out)):
        first = firsts[life]
        for i in range(0, out.shape[1], WIDTH):
            value = splat(0.0)
            for sample in range(first, ends[life]):
                value += weights[life, sample - first] * load(samples[sample], i)
            store(out[life], i, value)


def _lagrange_weights(x: Floats, nodes: Floats) -> Floats:
    """[x, node], for Chebyshev-Lobatto nodes."""
    signs = (-1.0) ** np.arange(len(nodes))
    signs[[0, -1]] /= 2
    gaps = x[:, None] - nodes
    terms = signs / np.where(gaps == 0, 1e-300, gaps)
    return terms / terms.sum(axis=1, keepdims=True)


class Sampling:
    def __init__(self, lives: Floats, starts: Sequence[float], nodes: int | None) -> None:
        """`starts` are the periods'. A window with more lives than `nodes` gets that many times."""
        self.times: list[float] = []
        self.is_exact = True
        if nodes is None or len(lives) <= nodes:
            self.times = lives.tolist()
            return
        self._firsts, self._ends = np.empty((2, len(lives)), np.int64)
        self._weights = np.ones((len(lives), nodes))
        every, first = lives.tolist(), 0
        while first < len(every):
            span = bisect.bisect_left(starts, every[first]) - 1
            start, end = starts[span], starts[span + 1] if span + 1 < len(starts) else math.inf
            limit = min(start + _WINDOW * (every[first] - start), end)
            last = max(bisect.bisect_right(every, limit), first + 1)
            if last - first > nodes and every[last - 1] - every[first] > 1e-9 * every[first]:
                self._add_window(slice(first, last), lives[first:last] - start, start, nodes)
            else:
                last = first + 1
                self._firsts[first], self._ends[first] = len(self.times), len(self.times) + 1
                self.times.append(every[first])
            first = last

    def _add_window(self, some: slice, ages: Floats, start: float, nodes: int) -> None:
        logs = np.log(ages / ages[0])
        points = 0.5 * logs[-1] * (1 - np.cos(np.linspace(0, math.pi, nodes)))
        self._weights[some] = _lagrange_weights(logs, points)
        self._firsts[some], self._ends[some] = len(self.times), len(self.times) + nodes
        self.times += np.minimum(start + ages[0] * np.exp(points), start + ages[-1]).tolist()
        self.is_exact = False

    def needed_for(self, lives: int) -> int:
        """How many of the times the first so many lives depend on."""
        return lives if self.is_exact else int(self._ends[lives - 1])

    def at_lives(self, samples: Complexes, lives: int) -> Complexes:
        """From values [time, u] to [life, u]. The rows are whole vectors."""
        if self.is_exact:
            return samples
        out = np.empty((lives, samples.shape[1]), complex)
        _interpolate(samples.view(float), self._firsts, self._ends, self._weights, out.view(float))
        return out
