"""Elementary functions of vectors, good to a few units in the last place."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy import special

from ouvol.numerics.jit import inline
from ouvol.numerics.simd import Floats, Vector, all_of, polynomial, reinterpret, where

ONE_BITS = 0x3FF0000000000000
_MANTISSA = (1 << 52) - 1
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Adding this rounds to an integer, which is then in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
# log(2) in two parts, the first so short that its integer multiples are exact.
_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
_LOG2_E = 1 / math.log(2)


def _economized(taylor: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """As good as the Taylor series on [low, high], in fewer terms (Chebyshev economization)."""
    series = Polynomial(taylor)
    for degree in range(len(taylor) - 1, terms - 1, -1):
        ripple = Chebyshev.basis(degree, domain=(low, high)).convert(kind=Polynomial)
        series = (series - ripple * (series.coef[degree] / ripple.coef[degree])).truncate(degree)
    return tuple(float(term) for term in series.coef.real)


_SINH = tuple(1 / math.factorial(2 * n + 1) for n in range(8))
_COSH = tuple(1 / math.factorial(2 * n) for n in range(8))
_EXP = _economized([1 / math.factorial(n) for n in range(16)], -0.35, 0.35, 12)
_ATANH = _economized([2 / (2 * n + 1) for n in range(12)], 0, 0.03, 8)
_SIN = _economized([(-1) ** n / math.factorial(2 * n + 1) for n in range(12)], 0, 2.47, 8)
_COS = _economized([(-1) ** n / math.factorial(2 * n) for n in range(12)], 0, 2.47, 9)
INVERSE_SQRT_2PI = 1 / math.sqrt(2 * math.pi)

# (1 + x) x Mills' ratio is fitted in t = (x - this) / (x + this), which maps x >= 0 to [-1, 1).
_MILLS_CENTRE = 5.0


def _scaled_mills(t: Floats) -> Floats:
    x = _MILLS_CENTRE * (1 + t) / (1 - t)
    return np.asarray((1 + x) * math.sqrt(math.pi / 2) * special.erfcx(x / math.sqrt(2)))


def chebyshev_fit(function: Callable[[Floats], Floats], degree: int) -> tuple[float, ...]:
    """A polynomial on [-1, 1], fitted on so many points that their rounding averages away."""
    points = 512
    odd = 2 * np.arange(points) + 1
    values = function(np.cos(np.pi * odd / (2 * points)))
    mean = math.fsum(values) / points
    angles = (np.pi * (n * odd % (4 * points)) / (2 * points) for n in range(1, degree + 1))
    series = [mean, *(2 * math.fsum((values - mean) * np.cos(a)) / points for a in angles)]
    return tuple(float(term) for term in chebyshev.cheb2poly(series))


_MILLS = chebyshev_fit(_scaled_mills, 23)


@inline
def _power_of_two(rounded: Vector) -> Vector:
    return reinterpret((reinterpret(rounded) << 52) + ONE_BITS)


@inline
def reduce_for_exp(x: Vector) -> Vector:
    """x less the nearest multiple of log(2)."""
    n = (x * _LOG2_E + _ROUNDER) - _ROUNDER
    return (x - n * _LN2_HIGH) - n * _LN2_LOW


@inline
def exp_of_reduced(x: Vector, remainder: Vector) -> Vector:
    rounded, mantissa = x * _LOG2_E + _ROUNDER, polynomial(remainder, _EXP)
    if all_of(abs(x) < 700.0):
        return reinterpret(reinterpret(mantissa) + (reinterpret(rounded) << 52))
    # Two factors, so that overflow and gradual underflow happen as they should.
    n = rounded - _ROUNDER
    half = n * 0.5 + _ROUNDER
    value = mantissa * _power_of_two(half) * _power_of_two(n - (half - _ROUNDER) + _ROUNDER)
    return where(x > 710.0, math.inf, where(x < -746.0, 0.0, value))


@inline
def exp(x: Vector) -> Vector:
    return exp_of_reduced(x, reduce_for_exp(x))


@inline
def reduce_for_log(x: Vector) -> tuple[Vector, Vector]:
    """The exponent and the ratio r for which x = 2^exponent (1 + r) / (1 - r), with r small."""
    bits = reinterpret(x) + (ONE_BITS - _SQRT_HALF_BITS)
    exponent = reinterpret((bits >> 52) + _ROUNDER_BITS) - (_ROUNDER + 1023)
    mantissa = reinterpret((bits & _MANTISSA) + _SQRT_HALF_BITS)
    return exponent, (mantissa - 1.0) / (mantissa + 1.0)


@inline
def log_of_reduced(exponent: Vector, ratio: Vector) -> Vector:
    return exponent * (_LN2_HIGH + _LN2_LOW) + ratio * polynomial(ratio * ratio, _ATANH)


@inline
def log_of_normal(x: Vector) -> Vector:
    """The logarithm of positive, finite numbers that are not subnormal."""
    exponent, ratio = reduce_for_log(x)
    return log_of_reduced(exponent, ratio)


@inline
def log(x: Vector) -> Vector:
    tiny = x < 1e-300
    value = log_of_normal(where(tiny, x * 2.0**64, x)) - where(tiny, 64 / _LOG2_E, 0.0)
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, -math.inf, math.nan))


@inline
def tanh(x: Vector, decay: Vector) -> Vector:
    """Given decay = exp(-2 |x|)."""
    small = abs(x) < 0.5
    above = where(small, abs(x) * polynomial(x * x, _SINH), 1.0 - decay)
    value = above / where(small, polynomial(x * x, _COSH), 1.0 + decay)
    return where(x < 0.0, -value, value)


@inline
def sin_cos(x: Vector) -> tuple[Vector, Vector]:
    """For |x| <= pi / 2."""
    return x * polynomial(x * x, _SIN), polynomial(x * x, _COS)


@inline
def mills_ratio(x: Vector) -> Vector:
    """The normal tail beyond x >= 0 over the density at x. Takes a float too."""
    return polynomial((x - _MILLS_CENTRE) / (x + _MILLS_CENTRE), _MILLS) / (1.0 + x)


@inline
def normal_cdf_and_density(x: Vector) -> tuple[Vector, Vector]:
    density = exp(-0.5 * x * x) * INVERSE_SQRT_2PI
    tail = density * mills_ratio(abs(x))
    return where(x < 0.0, tail, 1.0 - tail), density


@inline
def larger(a: Vector, b: Vector) -> Vector:
    """The maximum; NaN if either is."""
    return where(a < b, b, where(a >= b, a, math.nan))
