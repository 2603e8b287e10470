"""Scrambled Sobol points as normals, LANES points at a time.

The direction numbers are SciPy's. The scramble (Matousek's, of 1998, then a digital shift)
is done here, because SciPy takes longer to set one up than a whole price takes.
"""

import functools
import math

import numpy as np
from scipy import special

from ouvol.numerics.elementary import ONE_BITS, chebyshev_fit, log_of_normal
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.normals import LANES, split_mix
from ouvol.numerics.simd import (
    WIDTH,
    Floats,
    Vector,
    Words,
    load,
    polynomial,
    reinterpret,
    store,
)

# The most coordinates, and the most points as a power of two, that the estimators use.
DIMENSIONS, INDEX_BITS = 128, 20
# Binary digits of a coordinate: a double's mantissa.
_DIGITS = 52
_LANE_BITS = LANES.bit_length() - 1
# A scramble's words for one dimension: its first LANES points, then its direction numbers.
TABLE_WORDS = LANES + 24

# The quantile over 2u - 1 is smooth in r = (_OFFSET - log(4u(1 - u)))^(-1/2).
_OFFSET = 5.0
_R_LOW, _R_HIGH = (_OFFSET + 36) ** -0.5, _OFFSET**-0.5


def _quantile_ratio(t: Floats) -> Floats:
    r = _R_LOW + 0.5 * (t + 1) * (_R_HIGH - _R_LOW)
    depth = r**-2 - _OFFSET
    signed = np.sqrt(-np.expm1(-depth))
    return -special.ndtri(0.5 * np.exp(-depth) / (1 + signed)) / signed


_QUANTILE = chebyshev_fit(_quantile_ratio, 22)


@functools.cache
def direction_numbers() -> Words:
    """[dimension, bit], as integers of INDEX_BITS digits."""
    from scipy.stats import qmc  # slow to import, and only this method needs it

    sequence, columns = qmc.Sobol(DIMENSIONS, scramble=False), []
    for bit in range(INDEX_BITS):
        # SciPy counts in Gray code, where this point is one direction number alone.
        sequence.fast_forward(2 ** (bit + 1) - 1 - sequence.num_generated)
        columns.append(sequence.random(1)[0] * 2**INDEX_BITS)
    return np.array(columns).T.astype(np.uint64, order="C")


@kernel
def scramble(directions: Words, key: np.uint64, points: int, table: Words) -> None:
    """Fill table[dimension, TABLE_WORDS] for the first `points` points."""
    bits = _LANE_BITS
    while 1 << bits < points:
        bits += 1
    for dimension in range(len(table)):
        row, counter = table[dimension], dimension * (INDEX_BITS + 1)
        row[LANES:].fill(0)
        for digit in range(bits):
            # A column of the lower triangular matrix: a one, then random lower digits.
            random = split_mix(key, counter + digit) | np.uint64(1 << 63)
            column = random >> np.uint64(64 - _DIGITS + digit)
            for bit in range(digit, bits):
                is_used = (
                    directions[dimension, bit] >> np.uint64(INDEX_BITS - 1 - digit)
                ) & np.uint64(1)
                row[LANES + bit] ^= column * is_used
        row[0] = split_mix(key, counter + INDEX_BITS) >> np.uint64(64 - _DIGITS)
        for bit in range(_LANE_BITS):
            for lane in range(1 << bit):
                row[(1 << bit) + lane] = row[lane] ^ row[LANES + bit]


@inline
def _signed(row: Words, lane: int, high: np.uint64) -> Vector:
    """2u - 1. Half a digit keeps the point u off 0 and 1."""
    return (2.0 * reinterpret(load(row, lane) ^ high) - 3.0) + 2.0**-_DIGITS


@inline
def high_digits(row: Words, first_point: int) -> np.uint64:
    """XOR with this turns a dimension's first LANES points into those from `first_point`, as floats
    from 1 to 2."""
    high, bit = np.uint64(ONE_BITS), _LANE_BITS
    while first_point >> bit:
        high ^= row[LANES + bit] * np.uint64((first_point >> bit) & 1)
        bit += 1
    return high


@kernel
def fill_points(table: Words, first_point: int, out: Floats) -> None:
    """out[dimension, lane] for the LANES points from `first_point`, a multiple of LANES."""
    for dimension in range(len(table)):
        row, normals = table[dimension], out[dimension]
        high, lanes = high_digits(row, first_point), range(0, LANES, WIDTH)
        # Short loops keep more iterations in flight than one long one.
        for lane in lanes:
            signed = _signed(row, lane, high)
            store(normals, lane, _OFFSET - log_of_normal((1.0 - signed) * (1.0 + signed)))
        for lane in lanes:
            r = 1.0 / math.sqrt(load(normals, lane))
            store(normals, lane, (r - _R_LOW) * (2 / (_R_HIGH - _R_LOW)) - 1.0)
        for lane in lanes:
            ratio = polynomial(load(normals, lane), _QUANTILE)
            store(normals, lane, _signed(row, lane, high) * ratio)
