"""The expected integral of v^2 from now to expiry, given Y, where v = level x sigma(Y).

v^2 is fitted by a polynomial in Y, for which the forecast is exact. Let H_n(t) be Hermite's
polynomial of Y(t) less its mean, with Y(t)'s variance. They are the eigenfunctions of the
Ornstein-Uhlenbeck process (Mehler's formula):

    E[H_n(t) | Y(s)] = exp(-n alpha (t - s)) H_n(s)

So if v^2 = sum of c_n(t) H_n(t), with c_n constant over each stride,

    R(s) = sum of H_n(s) x integral from s to expiry of c_n(t) exp(-n alpha (t - s)) dt

R's covariance with the stock's move (SKEW) and its own variance (VAR_OF_VAR) follow in the same
way, from the rates correlation x v x k dR/dy and (k dR/dy)^2.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import exprel

from ouvol.methods.qmc.kernel import STRIDE
from ouvol.methods.qmc.timeline import Timeline
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats

# Of the polynomial. A poor fit makes the hedge noisier, but does not bias it.
DEGREE = 14
# A node's row: Y's mean, then the polynomial for v^2, then that for the forecast's slope by z.
MEAN, SQUARE, SLOPE = 0, 1, DEGREE + 2
# A checkpoint's polynomials: the future variance, its covariance with the future move, its own
# variance, and what the last two are expected to be at the next checkpoint.
_POLYNOMIALS = 5
VARIANCE, SKEW, VAR_OF_VAR, NEXT_SKEW, NEXT_VAR_OF_VAR = range(_POLYNOMIALS)

_ORDERS = np.arange(DEGREE + 1, dtype=np.float64)
# In units of the scale. Over a narrower range the higher coefficients would be all rounding.
_LEAST_DEVIATION = 1e-3
# Where the polynomial is fitted, in standard deviations of Y.
_PLACES = np.linspace(-6, 6, 49)


class VarianceForecast(NamedTuple):
    """Polynomials are in z = (y - Y's mean) / scale, from the constant term up."""

    scale: float
    nodes: Floats  # [stride, node, entry]
    polynomials: Floats  # [checkpoint, which, power], now and expiry included
    means: Floats  # [checkpoint, which], of those
    k: Floats  # by span, over the scale
    correlation: Floats


@functools.cache
def _fit() -> Floats:
    """[place, order]: from values to Hermite coefficients, by weighted least squares."""
    roots = np.exp(-0.25 * _PLACES**2)
    basis = hermite_e.hermevander(_PLACES, DEGREE) * roots[:, None]
    norms = np.linalg.norm(basis, axis=0)
    return (np.linalg.pinv(basis / norms) * roots).T / norms


def _powers(hermite: Floats, variance: Floats) -> Floats:
    """From coefficients of the Hermite polynomials of that variance, to those of powers."""
    powers, term = hermite.copy(), hermite
    for half in range(1, DEGREE // 2 + 1):
        orders = _ORDERS[2 : term.shape[-1]]
        term = term[..., 2:] * (orders * (orders - 1) / (-2 * half)) * variance[..., None]
        powers[..., : term.shape[-1]] += term
    return powers


def _future_integral(rates: Floats, decay_rates: Floats, times_left: Floats) -> Floats:
    """[stride, node, order]: the integral of rates[stride, order], decaying from the node on."""
    reversion = times_left[..., None] * decay_rates
    decay, gained = np.exp(-reversion), rates[:, None] * times_left[..., None] * exprel(-reversion)
    # Each pass doubles the number of strides that an entry covers.
    whole, through, covered = gained[:, 0].copy(), decay[:, 0].copy(), 1
    while covered < len(rates):
        whole[:-covered] += through[:-covered] * whole[covered:]
        through[:-covered] *= through[covered:]
        covered *= 2
    gained[:-1] += decay[:-1] * whole[1:, None]
    return gained


def forecast_variance(
    model: Dynamics, life: float, timeline: Timeline, checkpoints: int
) -> VarianceForecast:
    _, level, k, correlation, _ = model.coefficients
    span, scale = timeline.span[:, None], np.float64(model.widest_deviation(life))
    step, nodes = timeline.step[span], np.arange(STRIDE + 1)
    earlier = np.arange(len(span))[:, None] - np.searchsorted(timeline.span, span)
    into_span = step * (STRIDE * earlier + nodes)
    mean = model.mean_at(np.array(model.starts)[span] + into_span)
    before = np.array(model.start_variances)[span]
    variance = model.variance_after(into_span, before, k[span]) / scale**2

    middle = slice(STRIDE // 2, STRIDE // 2 + 1)
    deviation = np.maximum(np.sqrt(variance[:, middle]), _LEAST_DEVIATION)
    z = deviation * _PLACES
    v = level[span] * model.formula.volatility(mean[:, middle] + scale * z)
    decay_rates, times_left = model.alpha * _ORDERS, step * (STRIDE - nodes)

    def fitted(values: Floats) -> Floats:
        return np.einsum("sp,po->so", values, _fit()) / deviation**_ORDERS

    square = fitted(v * v)
    future = _future_integral(square, decay_rates, times_left)
    slope = _powers(future, variance)[..., 1:] * _ORDERS[1:]
    squares = _powers(square[:, None].repeat(len(nodes), axis=1), variance)

    loading = np.polynomial.polynomial.polyval(z, slope[:, middle].transpose(2, 0, 1), tensor=False)
    loading *= k[span] / scale
    every = len(span) // checkpoints
    hermite = np.zeros((checkpoints + 1, _POLYNOMIALS, DEGREE + 1))
    hermite[:-1, VARIANCE] = future[::every, 0]
    for which, rates in ((SKEW, correlation[span] * v * loading), (VAR_OF_VAR, loading * loading)):
        integral = _future_integral(fitted(rates), decay_rates, times_left[:, :1])
        hermite[:-1, which] = integral[::every, 0]
    waits = STRIDE * step.reshape(checkpoints, every, 1).sum(axis=1, keepdims=True)
    hermite[:-1, NEXT_SKEW:] = hermite[1:, SKEW:NEXT_SKEW] * np.exp(-waits * decay_rates)
    return VarianceForecast(
        float(scale),
        np.concatenate([mean[..., None], squares, slope], axis=2),
        _powers(hermite, np.append(variance[::every, 0], 0.0)[:, None]),
        hermite[..., 0].copy(),
        k / scale,
        correlation.copy(),
    )
