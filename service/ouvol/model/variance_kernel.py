"""The compiled quadrature of sigma^2: over y, over Y's Gaussian law, and over time."""

import math

from ouvol.formula import machine
from ouvol.formula.machine import LARGEST_VARIANCE, Program
from ouvol.numerics.elementary import INVERSE_SQRT_2PI, exp
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.quadrature import NODES, ORDER, PROBES, WEIGHTS, fit_error
from ouvol.numerics.simd import WIDTH, Floats, Vector, load, round_up, store, total, where

# In standard deviations: panels' width, how far they always go, and where the density underflows.
_PANEL, NEAR, _FAR = 4.0, 8.0, 36.0
# Beyond NEAR, panels go on while the last one added this share: the next adds far less.
_STILL_MATTERS = 1e-4
# Columns of the panels. The last three are integrals, and FIT_ERROR is judged relative to MASS.
START, SIZE, VALUE, FIT_ERROR, MASS = range(5)
# The workspace has the program's registers, and then so many more rows of this length.
MORE_ROWS, ROW = 3, round_up(len(PROBES))


@inline
def _safe_variance(program: Program, result: Vector) -> Vector:
    variance = machine.variance_of(program, result)
    return where(
        variance > 0.0, where(variance > LARGEST_VARIANCE, LARGEST_VARIANCE, variance), 0.0
    )


@kernel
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
        part += total(_safe_variance(program, load(work, i)) * exp(-0.5 * z * z) * load(WEIGHTS, i))
    return part * (high - low) * INVERSE_SQRT_2PI


@inline
def _gaussian_mean(
    program: Program, mean: float, deviation: float, breaks: Floats, work: Floats
) -> float:
    whole = 0.0
    for direction in (-1.0, 1.0):
        # An exponential sigma has its weight far out, so go on while it still matters.
        distance, part = 0.0, 0.0
        while distance < NEAR or (distance < _FAR and part > _STILL_MATTERS * whole):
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
    return whole


@kernel
def _measure(program: Program, spans: Floats, breaks: Floats, work: Floats, panel: Floats) -> None:
    y, values = work[-2], work[-1]
    for i in range(ROW):
        y[i] = panel[START] + panel[SIZE] * PROBES[min(i, len(PROBES) - 1)]
    span = min(int(panel[START] + 0.5 * panel[SIZE]), len(spans) - 1)
    if len(spans):
        start, length, level, k, variance, y0, mean, alpha = spans[span]
        for i in range(ROW):
            time = start + length * (y[i] - span) ** 2
            y[i] = y0 - (mean - y0) * math.expm1(-alpha * time)
    machine.run(program, y, ROW, work)
    for i in range(0, ROW, WIDTH):
        store(values, i, _safe_variance(program, load(work, i)))
    if len(spans):
        for i in range(len(PROBES)):
            root = panel[START] + panel[SIZE] * PROBES[i] - span
            age, speed = length * root * root, 2 * alpha
            decayed = -math.expm1(-speed * age)
            spread = variance * (1 - decayed) + k * k * (decayed / speed if speed > 1e-100 else age)
            if spread > 0:
                values[i] = _gaussian_mean(program, y[i], math.sqrt(spread), breaks, work)
            values[i] *= level * level * 2 * length * root
    panel[VALUE] = 0.0
    for i in range(ORDER):
        panel[VALUE] += panel[SIZE] * WEIGHTS[i] * values[i]
    panel[FIT_ERROR] = panel[SIZE] * fit_error(values)


@kernel
def resolve(
    program: Program,
    spans: Floats,
    breaks: Floats,
    edges: Floats,
    tolerance: float,
    work: Floats,
    panels: Floats,
) -> int:
    """Halve panels, from those between `edges`, while there is room. Returns their number.

    With no `spans` they are in y, of sigma^2, and fit errors are relative to the whole integral.
    Otherwise they are in TimePanels' x, of the mean variance, and relative to the integral so far.
    A span is its start, length, level, k, and Y's variance as it starts; then y0, mean, alpha.
    """
    count, mass = len(edges) - 1, 0.0
    for i in range(count):
        panels[i, START], panels[i, SIZE] = edges[i], edges[i + 1] - edges[i]
        _measure(program, spans, breaks, work, panels[i])
        mass += panels[i, VALUE]
        panels[i, MASS] = mass
    if not len(spans):
        for i in range(count):
            panels[i, MASS] = mass
    before = 0
    while before < count:
        before = count
        for i in range(before):
            if panels[i, FIT_ERROR] > tolerance * panels[i, MASS] and count < len(panels):
                left, right = panels[i], panels[count]
                left[SIZE] = right[SIZE] = 0.5 * left[SIZE]
                right[START] = left[START] + left[SIZE]
                _measure(program, spans, breaks, work, left)
                _measure(program, spans, breaks, work, right)
                left[MASS] = right[MASS] = max(left[MASS], left[VALUE] + right[VALUE])
                count += 1
    return count
