"""Black-Scholes time values and their inverse, both with full relative accuracy.

`forward` F and `strike` K are both discounted to today, and `deviation` s is volatility x
sqrt(life). The time value, which a call and a put share, is the price of the one that is out of
the money. With h = |log(F / K)| / s, t = s / 2, the normal density n, and Mills' ratio
R(x) = N(-x) / n(x), Black's (1976) formula is

    time value = vega x (R(h - t) - R(h + t)),    vega = min(F, K) n(h - t)

where vega is the slope by s. This form does not subtract two tiny probabilities, so far strikes
keep all their digits. The variables h and t are those of Jaeckel, "Let's Be Rational" (2015).

The inverse is Halley's iteration on the logarithm of the value, or of its distance from the upper
bound min(F, K) if that is smaller.
"""

import math

import numpy as np

from ouvol.numerics.elementary import INVERSE_SQRT_2PI, mills_ratio
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import Floats

_LOG_SQRT_2PI = -math.log(INVERSE_SQRT_2PI)
# Up to this t the two Mills ratios nearly cancel, and a series with the odd powers of t below the
# second number is exact to rounding.
_SMALL_T, _SERIES_END = 0.25, 19
# Halley's iteration triples the digits, so after a relative step this small only rounding is left.
_LAST_STEP = 1e-6
# A guard against an endless loop; a few iterations are usual.
_MOST_ITERATIONS = 40


@inline
def _moneyness(forward: float, strike: float) -> float:
    """|log(forward / strike)|, accurate near the money."""
    return math.log1p(abs(forward - strike) / min(forward, strike))


@inline
def _mills_difference(h: float, t: float) -> float:
    """mills_ratio(h - t) - mills_ratio(h + t), where t <= h or t is small."""
    if t > _SMALL_T or h * t > 1:
        return float(mills_ratio(h - t) - mills_ratio(h + t))
    # The two nearly cancel, so sum the odd terms of the Taylor series around h.
    even = mills_ratio(h)
    odd = 1 - h * even
    factor, series = 2 * t, 0.0
    for n in range(1, _SERIES_END, 2):
        series += factor * odd
        even = n * even - h * odd
        odd = (n + 1) * odd - h * even
        factor *= t * t * (1 / ((n + 1) * (n + 2)))
    return series


@inline
def _over_vega(h: float, t: float, from_above: bool) -> float:
    """The time value, or else its distance from its upper bound, over its slope in deviation."""
    if from_above:
        return float(mills_ratio(t - h) + mills_ratio(t + h))
    if t <= max(h, _SMALL_T):
        return float(_mills_difference(h, t))
    whole = math.exp(0.5 * (t - h) ** 2) / INVERSE_SQRT_2PI
    return float(whole - mills_ratio(t - h) - mills_ratio(t + h))


@inline
def one_time_value(forward: float, strike: float, deviation: float) -> float:
    if deviation == 0:
        return 0.0
    h, t = _moneyness(forward, strike) / deviation, 0.5 * deviation
    bound = min(forward, strike)
    vega = bound * math.exp(-0.5 * (h - t) ** 2) * INVERSE_SQRT_2PI
    if t > max(h, _SMALL_T):
        return float(bound - vega * _over_vega(h, t, True))
    return float(vega * _mills_difference(h, t)) if vega > 0 else 0.0


@inline
def _implied_deviation(forward: float, strike: float, value: float) -> float:
    bound = min(forward, strike)
    if not 0 < value < bound:
        return math.nan
    x = _moneyness(forward, strike)
    # Solve for the logarithm of the smaller of the value and its distance from the bound.
    from_above = value > 0.5 * bound
    share = (bound - value if from_above else value) / bound
    if share < 1e-300:
        return math.nan
    # The first guess solves share = exp(-(h - t)^2 / 2) / 2, which drops the Mills ratios.
    depth = math.sqrt(-2 * math.log(2 * share))
    root = math.sqrt(depth * depth + 2 * x)
    if from_above:
        deviation = max(root + depth, 1.0)
    else:
        deviation = max(2 * x / (root + depth + 1e-300), share / INVERSE_SQRT_2PI)
    side = -1.0 if from_above else 1.0
    for _ in range(_MOST_ITERATIONS):
        h, t = x / deviation, 0.5 * deviation
        ratio = _over_vega(h, t, from_above)
        residual = math.log(ratio / share) - 0.5 * (h - t) ** 2 - _LOG_SQRT_2PI
        newton = -side * residual * ratio
        curvature = (h * h - t * t) / deviation - side / ratio
        step = newton / max(1 + 0.5 * newton * curvature, 0.5)  # Halley's
        floor = math.sqrt(2 * x) if from_above else 0.0
        deviation = max(deviation + step, 0.5 * (deviation + floor))
        if abs(step) < _LAST_STEP * deviation:
            break
    return deviation


@kernel
def _time_values(forward: Floats, strike: Floats, deviation: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = one_time_value(forward[i], strike[i], deviation[i])


@kernel
def implied_deviations(forward: Floats, strike: Floats, value: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = _implied_deviation(forward[i], strike[i], value[i])


def time_value(forward: Floats, strike: Floats, deviation: Floats | float) -> Floats:
    """The price of the out-of-the-money one of the call and the put."""
    out = np.empty(len(forward))
    out[:] = deviation
    _time_values(forward, strike, out, out)
    return out


def implied_deviation(forward: Floats, strike: Floats, value: Floats) -> Floats:
    """The inverse of `time_value`; NaN where the value is not strictly within its bounds."""
    out = np.empty(len(forward))
    implied_deviations(forward, strike, value, out)
    return out
