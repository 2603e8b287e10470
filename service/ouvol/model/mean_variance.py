"""The mean of the integral of (level x sigma)^2, by quadrature over time and Y's Gaussian law."""

import numpy as np

from ouvol.formula import machine
from ouvol.formula.kinks import kinks
from ouvol.formula.machine import Program
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import reach
from ouvol.model.time_panels import Integral, TimePanels, Times
from ouvol.numerics import quadrature
from ouvol.numerics.elementary import INVERSE_SQRT_2PI, exp
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.quadrature import NODES, ORDER, WEIGHTS
from ouvol.numerics.simd import WIDTH, Floats, load, store, total, where

# In standard deviations: panels' width, how far they always go, and where the density underflows.
_PANEL, _NEAR, _FAR = 4.0, 8.0, 36.0


@inline
def _panel_mean(
    program: Program, mean: float, deviation: float, low: float, high: float, work: Floats
) -> float:
    y = work[program.registers]
    for i in range(0, ORDER, WIDTH):
        store(y, i, mean + deviation * (low + (high - low) * load(NODES, i)))
    machine.run(program, y, ORDER, work)
    part = 0.0
    for i in range(0, ORDER, WIDTH):
        z = low + (high - low) * load(NODES, i)
        variance = machine.variance_of(program, load(work, i))
        variance = where(variance > machine.LARGEST_VARIANCE, machine.LARGEST_VARIANCE, variance)
        part += total(where(variance > 0.0, variance, 0.0) * exp(-0.5 * z * z) * load(WEIGHTS, i))
    return part * (high - low) * INVERSE_SQRT_2PI


@kernel
def _gaussian_means(
    program: Program, means: Floats, deviations: Floats, breaks: Floats, work: Floats, out: Floats
) -> None:
    for i in range(len(out)):
        mean, deviation, whole = means[i], deviations[i], 0.0
        for direction in (-1.0, 1.0):
            # An exponential sigma has its weight far out, so go on while it still matters.
            distance, part = 0.0, 0.0
            while distance < _NEAR or (distance < _FAR and part > 1e-4 * whole):
                low = min(direction * distance, direction * (distance + _PANEL))
                high, part = low + _PANEL, 0.0
                for point in breaks:
                    z = (point - mean) / deviation
                    if z > low and z < high:
                        part += _panel_mean(program, mean, deviation, low, z, work)
                        low = z
                part += _panel_mean(program, mean, deviation, low, high, work)
                whole += part
                distance += _PANEL
        out[i] = whole


def _sigma_breaks(dynamics: Dynamics, life: float) -> Floats:
    """Points between which sigma^2 is close to a polynomial, wherever Y goes."""
    formula = dynamics.formula
    low, high = reach(dynamics, life, _NEAR)
    corners = np.array([low, *kinks(formula, low, high), high])
    return quadrature.resolve(lambda y: formula.volatility(y) ** 2, corners, 1e-9, 128).starts[1:]


def path_panels(dynamics: Dynamics, lives: Floats) -> TimePanels:
    """Of the variance along Y's mean."""
    levels, breaks = dynamics.coefficients.level, _sigma_breaks(dynamics, float(lives[-1]))

    def variance(times: Times) -> Floats:
        sigma = dynamics.formula.volatility(dynamics.mean_at(times.from_now))
        return (levels[times.span] * sigma) ** 2

    return TimePanels(dynamics, lives, breaks, variance, 1e-13)


def _law_panels(dynamics: Dynamics, lives: Floats) -> TimePanels:
    program, coefficients = dynamics.formula.program, dynamics.coefficients
    breaks, before = _sigma_breaks(dynamics, float(lives[-1])), np.array(dynamics.start_variances)
    work = np.empty((program.registers + 1, ORDER))

    def variance(times: Times) -> Floats:
        span, means = times.span, dynamics.mean_at(times.from_now)
        spread = dynamics.variance_after(times.into_span, before[span], coefficients.k[span])
        out = np.empty(means.shape)
        _gaussian_means(program, means.ravel(), np.sqrt(spread).ravel(), breaks, work, out.ravel())
        return coefficients.level[span] ** 2 * out

    return TimePanels(dynamics, lives, breaks, variance, 1e-9)


def integrated_variance(dynamics: Dynamics, lives: Floats) -> Integral:
    """Up to each of `lives`, which rise to more than zero."""
    if dynamics.formula.is_constant:
        variance = max(dynamics.formula.variance_at(0.0), 0.0)
        return Integral(variance * _integrated_level(dynamics, lives), np.zeros(len(lives)))
    is_random = lives[-1] > dynamics.certain_until
    return (_law_panels if is_random else path_panels)(dynamics, lives).integral


def variance_to(dynamics: Dynamics, life: float) -> float:
    return float(integrated_variance(dynamics, np.array([life])).value[0])


def _integrated_level(dynamics: Dynamics, lives: Floats) -> Floats:
    """Of its square."""
    if len(dynamics.spans) == 1:
        return dynamics.spans[0].level ** 2 * lives
    starts, squares = np.array(dynamics.starts), dynamics.coefficients.level**2
    before = np.cumsum([0.0, *(squares[:-1] * np.diff(starts))])
    span = np.searchsorted(starts, lives, "right") - 1
    return before[span] + squares[span] * (lives - starts[span])
