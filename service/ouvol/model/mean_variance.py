"""The mean of the integral of sigma^2, by quadrature over time and Y's Gaussian law."""

import math
from typing import NamedTuple

import numpy as np

from ouvol.formula import machine
from ouvol.formula.kinks import kinks
from ouvol.formula.machine import Program
from ouvol.model.process import Model
from ouvol.model.reach import reach
from ouvol.numerics import quadrature
from ouvol.numerics.elementary import INVERSE_SQRT_2PI, exp
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.quadrature import NODES, ORDER, WEIGHTS, Panels
from ouvol.numerics.simd import WIDTH, Floats, load, store, total, where

# In standard deviations: panels' width, how far they always go, and where the density underflows.
_PANEL, _NEAR, _FAR = 4.0, 8.0, 36.0


class Integral(NamedTuple):
    value: float
    error: float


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


def sigma_breaks(model: Model, life: float) -> Floats:
    """Points between which sigma^2 is close to a polynomial, wherever Y goes."""
    formula = model.sigma.formula
    low, high = reach(model, life, _NEAR)
    corners = np.array([low, *kinks(formula, low, high), high])
    panels = quadrature.resolve(lambda y: formula.volatility(y) ** 2, corners, 1e-9, most=128)
    return np.sort(panels.starts)[1:]


def _time_breaks(model: Model, life: float, y_breaks: Floats) -> Floats:
    """In s = sqrt(t / life), in which Y's deviation is smooth."""
    reversions = model.alpha * life
    shares = [0.0, 1.0, *(n / reversions for n in (1, 4, 16, 40) if n < reversions)]
    if reversions > 0 and model.y0 != model.mean:
        decays = ((float(point) - model.mean) / (model.y0 - model.mean) for point in y_breaks)
        crossings = (-math.log(decay) for decay in decays if 0 < decay < 1)
        shares += (crossing / reversions for crossing in crossings if crossing < reversions)
    return np.sqrt(sorted(set(shares)))


def variance_panels(model: Model, life: float) -> Panels:
    """E[sigma^2(Y_t)] dt/ds on panels in s = sqrt(t / life)."""
    formula = model.sigma.formula
    breaks = sigma_breaks(model, life)
    work = np.empty((formula.program.registers + 1, ORDER))

    def integrand(s: Floats) -> Floats:
        time = life * s * s
        means = model.mean_at(time)
        if model.k == 0:
            return np.asarray(2 * life * s * formula.volatility(means) ** 2)
        deviations, out = model.deviation_at(time), np.empty(s.size)
        _gaussian_means(formula.program, means.ravel(), deviations.ravel(), breaks, work, out)
        return np.asarray(2 * life * s * out.reshape(s.shape))

    tolerance = 1e-13 if model.k == 0 else 1e-9
    return quadrature.resolve(integrand, _time_breaks(model, life, breaks), tolerance)


def integrated_variance(model: Model, life: float) -> Integral:
    formula = model.sigma.formula
    if formula.is_constant:
        value = float(formula.steps[0].value)
        return Integral(life * (max(value, 0.0) if formula.gives_variance else value * value), 0.0)
    panels = variance_panels(model, life)
    return Integral(panels.integrate(panels.values), float(panels.misfits @ panels.widths))
