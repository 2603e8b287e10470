"""Black-Scholes time values and their inverse, both with full relative accuracy.

`stock` and `cash` are today's values of the two legs, and `deviation` is volatility x sqrt(life).
Values are written with Mills ratios in h = |log moneyness| / deviation and t = deviation / 2.
"""

import math

import numpy as np

from ouvol.numerics.elementary import INVERSE_SQRT_2PI, mills_ratio
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import Floats

_LOG_SQRT_2PI = -math.log(INVERSE_SQRT_2PI)


@inline
def _moneyness(stock: float, cash: float) -> float:
    """|log(stock / cash)|, accurate near the money."""
    return math.log1p(abs(stock - cash) / min(stock, cash))


@inline
def _mills_difference(h: float, t: float) -> float:
    """mills_ratio(h - t) - mills_ratio(h + t), where t <= h or t is small."""
    if t > 0.25 or h * t > 1:
        return float(mills_ratio(h - t) - mills_ratio(h + t))
    # The two nearly cancel, so sum the odd terms of the Taylor series around h.
    even = mills_ratio(h)
    odd = 1 - h * even
    factor, series = 2 * t, 0.0
    for n in range(1, 19, 2):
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
    if t <= max(h, 0.25):
        return float(_mills_difference(h, t))
    whole = math.exp(0.5 * (t - h) ** 2) / INVERSE_SQRT_2PI
    return float(whole - mills_ratio(t - h) - mills_ratio(t + h))


@inline
def one_time_value(stock: float, cash: float, deviation: float) -> float:
    if deviation == 0:
        return 0.0
    h, t = _moneyness(stock, cash) / deviation, 0.5 * deviation
    bound = min(stock, cash)
    vega = bound * math.exp(-0.5 * (h - t) ** 2) * INVERSE_SQRT_2PI
    if t > max(h, 0.25):
        return float(bound - vega * _over_vega(h, t, True))
    return float(vega * _mills_difference(h, t)) if vega > 0 else 0.0


@inline
def _implied_deviation(stock: float, cash: float, value: float) -> float:
    bound = min(stock, cash)
    if not 0 < value < bound:
        return math.nan
    x = _moneyness(stock, cash)
    # Solve for the logarithm of the smaller of the value and its distance from the bound.
    from_above = value > 0.5 * bound
    share = (bound - value if from_above else value) / bound
    if share < 1e-300:
        return math.nan
    depth = math.sqrt(-2 * math.log(2 * share))
    root = math.sqrt(depth * depth + 2 * x)
    if from_above:
        deviation = max(root + depth, 1.0)
    else:
        deviation = max(2 * x / (root + depth + 1e-300), share / INVERSE_SQRT_2PI)
    side = -1.0 if from_above else 1.0
    for _ in range(40):
        h, t = x / deviation, 0.5 * deviation
        ratio = _over_vega(h, t, from_above)
        miss = math.log(ratio / share) - 0.5 * (h - t) ** 2 - _LOG_SQRT_2PI
        newton = -side * miss * ratio
        curvature = (h * h - t * t) / deviation - side / ratio
        step = newton / max(1 + 0.5 * newton * curvature, 0.5)  # Halley's
        floor = math.sqrt(2 * x) if from_above else 0.0
        deviation = max(deviation + step, 0.5 * (deviation + floor))
        if abs(step) < 1e-6 * deviation:
            break
    return deviation


@kernel
def _time_values(stock: Floats, cash: Floats, deviation: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = one_time_value(stock[i], cash[i], deviation[i])


@kernel
def implied_deviations(stock: Floats, cash: Floats, value: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = _implied_deviation(stock[i], cash[i], value[i])


def time_value(stock: Floats, cash: Floats, deviation: Floats | float) -> Floats:
    """The price of the out-of-the-money one of the call and the put."""
    out = np.empty(len(stock))
    out[:] = deviation
    _time_values(stock, cash, out, out)
    return out


def implied_deviation(stock: Floats, cash: Floats, value: Floats) -> Floats:
    """The inverse of `time_value`; NaN where the value is not strictly within its bounds."""
    out = np.empty(len(stock))
    implied_deviations(stock, cash, value, out)
    return out
