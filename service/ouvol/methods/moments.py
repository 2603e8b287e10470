"""Means and standard errors that are gathered block by block.

Blocks merge by the formula of Chan, Golub and LeVeque (1983): for counts m and n, the sums of
squared deviations add, plus (the gap between the means)^2 x m n / (m + n).
"""

from typing import NamedTuple

import numpy as np

from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, load, splat, total


@kernel
def _mean_and_squares(rows: Floats, count: int, mean: Floats, squares: Floats) -> None:
    whole = count - count % WIDTH
    for r in range(len(rows)):
        # Measured from the first sample, equal samples give their value and no spread, exactly.
        row, origin = rows[r], rows[r, 0]
        sums = splat(0.0)
        for i in range(0, whole, WIDTH):
            sums += load(row, i) - origin
        rest = 0.0
        for i in range(whole, count):
            rest += row[i] - origin
        centre = mean[r] = origin + (total(sums) + rest) / count
        sums, rest = splat(0.0), 0.0
        for i in range(0, whole, WIDTH):
            gap = load(row, i) - centre
            sums += gap * gap
        for i in range(whole, count):
            rest += (row[i] - centre) ** 2
        squares[r] = total(sums) + rest


class Moments(NamedTuple):
    samples: int
    mean: Floats
    squares: Floats  # the sum of squared deviations

    @classmethod
    def of(cls, samples: Floats, count: int) -> "Moments":
        """Of the first `count` entries along the last axis."""
        mean, squares = np.empty(samples.shape[:-1]), np.empty(samples.shape[:-1])
        rows = samples.reshape(-1, samples.shape[-1])
        _mean_and_squares(rows, count, mean.reshape(-1), squares.reshape(-1))
        return cls(count, mean, squares)

    def merged(self, other: "Moments") -> "Moments":
        count = self.samples + other.samples
        with np.errstate(over="ignore", invalid="ignore"):
            gap = other.mean - self.mean
            between = gap * gap * (self.samples * other.samples / count)
            mean = self.mean + gap * (other.samples / count)
            return Moments(count, mean, self.squares + other.squares + between)

    @property
    def std_error(self) -> Floats:
        return np.sqrt(self.squares / (self.samples * (self.samples - 1)))
