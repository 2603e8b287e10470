"""The spherical Bessel functions, against SciPy's."""

import numba
import numpy as np
from scipy.special import spherical_jn

from ouvol.numerics.bessel import spherical_bessels
from ouvol.numerics.simd import WIDTH, store


@numba.njit
def fill(arguments, out):
    for i, x in enumerate(arguments):
        low, high = spherical_bessels(x, out[i])
        store(out[i], 0, low)
        store(out[i], WIDTH, high)


def test_they_are_accurate_to_rounding_on_both_sides_of_zero():
    x = np.concatenate([np.linspace(-20, 20, 801), np.geomspace(1e-10, 1e15, 400)])
    orders, found = np.arange(2 * WIDTH), np.empty((len(x), 2 * WIDTH))
    fill(x, found)
    expected = spherical_jn(orders, np.abs(x)[:, None]) * np.sign(x)[:, None] ** orders
    np.testing.assert_allclose(found, expected, rtol=0, atol=4e-15)
