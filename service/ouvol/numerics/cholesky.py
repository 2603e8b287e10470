"""Small symmetric systems by Cholesky's factorization, since LAPACK would start threads."""

import math

import numpy as np

from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats


@kernel
def _solve(lower: Floats, damping: float, x: Floats) -> None:
    for i in range(len(x)):
        for j in range(i + 1):
            rest = lower[i, j]
            for m in range(j):
                rest -= lower[i, m] * lower[j, m]
            if j < i:
                lower[i, j] = rest / lower[j, j]
                x[i] -= lower[i, j] * x[j]
            else:
                # Only rounding can take the rest below zero.
                lower[i, i] = math.sqrt(max(rest, 0.0) + damping)
        x[i] /= lower[i, i]
    for i in range(len(x) - 1, -1, -1):
        x[i] /= lower[i, i]
        for j in range(i):
            x[j] -= lower[i, j] * x[i]


def solve_damped(matrix: Floats, damping: float, right: Floats) -> Floats:
    """(matrix + damping I) x = right, for a matrix that is positive semi-definite."""
    x = np.array(right)
    _solve(np.array(matrix, order="C"), damping, x)
    return x
