"""The spherical Bessel functions j_0 to j_15 of one argument, as two vectors.

Beyond the highest order, the recurrence j_(n+1) = (2n + 1) j_n / x - j_(n-1) is stable upwards.
Below it, each unit interval of x has a Taylor series, whose terms follow from

    j_n' = (n j_(n-1) - (n + 1) j_(n+1)) / (2n + 1)
"""

import math

import numpy as np
from scipy.special import spherical_jn

from ouvol.numerics.jit import inline
from ouvol.numerics.simd import WIDTH, Floats, Vector, load, splat

_ORDERS = 2 * WIDTH
# Half a unit from its centre, a series of so many terms is exact to rounding.
_TERMS = 14


def _series() -> Floats:
    """[centre, power, order], flattened, around each whole number up to the number of orders."""
    n = np.arange(_ORDERS + _TERMS)
    terms = [spherical_jn(n, np.arange(_ORDERS + 1.0)[:, None])]
    for power in range(1, _TERMS):
        # Each step spoils one more of the highest orders, which are spare.
        below, above = np.roll(terms[-1], 1, axis=1), np.roll(terms[-1], -1, axis=1)
        terms.append((n * below - (n + 1) * above) / ((2 * n + 1) * power))
    return np.stack(terms, axis=1)[..., :_ORDERS].flatten()


_SERIES = _series()
_PARITIES = np.resize([1.0, -1.0], WIDTH)


@inline
def spherical_bessels(x: float, work: Floats) -> tuple[Vector, Vector]:
    """To an absolute accuracy near rounding. `work` has room for both vectors."""
    size = abs(x)
    if size <= _ORDERS:
        centre = int(size + 0.5)
        offset, low, high = size - centre, splat(0.0), splat(0.0)
        for power in range(_TERMS - 1, -1, -1):
            first = (centre * _TERMS + power) * _ORDERS
            low = low * offset + load(_SERIES, first)
            high = high * offset + load(_SERIES, first + WIDTH)
    else:
        inverse = 1 / size
        work[0] = math.sin(size) * inverse
        work[1] = (work[0] - math.cos(size)) * inverse
        for n in range(1, _ORDERS - 1):
            work[n + 1] = (2 * n + 1) * inverse * work[n] - work[n - 1]
        low, high = load(work, 0), load(work, WIDTH)
    if x < 0:
        return low * load(_PARITIES, 0), high * load(_PARITIES, 0)
    return low, high
