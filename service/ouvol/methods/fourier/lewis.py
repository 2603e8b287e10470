"""Lewis's integral over u, which turns the transform into the prices of all strikes.

    time value = Black-Scholes + sqrt(stock cash) / pi x Re integral exp(iux) g(u) du
    g = (Black-Scholes' transform - v) / (u^2 + 1/4)

with x = log(stock / cash). g is interpolated on panels, and each polynomial is integrated against
exp(iux) exactly (Filon's idea). So the panels follow the model, however far out the strikes are.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.methods.fourier.spectrum import Complexes, Panel
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.quadrature import ORDER, TO_LEGENDRE
from ouvol.numerics.simd import Floats


@inline
def _spherical_bessels(x: float, out: Floats) -> None:
    """j_0(x) to j_15(x), for x >= 0."""
    if x < 1e-8:
        out.fill(0.0)
        out[0], out[1] = 1.0, x / 3
        return
    inverse = 1 / x
    first = math.sin(x) * inverse
    second = (first - math.cos(x)) * inverse if x > 0.1 else 0.0
    if x > ORDER:
        out[0], out[1] = first, second
        for n in range(1, ORDER - 1):
            out[n + 1] = (2 * n + 1) * inverse * out[n] - out[n - 1]
        return
    # Upwards the recurrence is unstable here, so run it downwards and rescale (Miller).
    above, current = 0.0, 1e-150
    for n in range(ORDER + 6 + int(1.4 * x), 0, -1):
        above, current = current, (2 * n + 1) * inverse * current - above
        if n <= ORDER:
            out[n - 1] = current
    scale = first / out[0] if abs(first) > abs(second) else second / out[1]
    for n in range(ORDER):
        out[n] *= scale


@kernel
def _integrate(
    edges: Floats, values: Complexes, stock: Floats, cash: Floats, work: Floats, out: Floats
) -> None:
    """Overwrites `values` with their Legendre coefficients."""
    for row in range(len(out)):
        for panel in range(len(edges)):
            terms = values[row, panel]
            for i in range(ORDER):
                work[0, i], work[1, i] = terms[i].real, terms[i].imag
            terms.fill(0)
            for i in range(ORDER):
                for n in range(ORDER):
                    terms[n] += complex(work[0, i], work[1, i]) * TO_LEGENDRE[i, n]
    bessels = work[0]
    for option in range(len(stock)):
        x, weight = math.log(stock[option] / cash[option]), math.sqrt(stock[option] * cash[option])
        for panel in range(len(edges)):
            start, width = edges[panel]
            _spherical_bessels(0.5 * width * abs(x), bessels)
            angle = (start + 0.5 * width) * x
            phase = weight * width / math.pi * complex(math.cos(angle), math.sin(angle))
            quarter_turn = complex(0, math.copysign(1, x))
            for row in range(len(out)):
                terms, even, odd = values[row, panel], 0j, 0j
                for n in range(0, ORDER, 4):
                    even += terms[n] * bessels[n] - terms[n + 2] * bessels[n + 2]
                    odd += terms[n + 1] * bessels[n + 1] - terms[n + 3] * bessels[n + 3]
                out[row, option] += (phase * (even + quarter_turn * odd)).real


def integrate(panels: list[Panel], integrands: Sequence[Any], expiry: Europeans) -> Floats:
    """From values [row, panel, node] to amounts of money [row, option]."""
    edges = np.array([(panel.start, panel.width) for panel in panels])
    out = np.zeros((len(integrands), expiry.size))
    _integrate(edges, np.array(integrands), expiry.stock, expiry.cash, np.empty((2, ORDER)), out)
    return out


@kernel
def largest_stakes(stock: Floats, cash: Floats, tolerance: float) -> tuple[float, float]:
    """The most money that an error in the integral, and a lost probability, are multiplied by."""
    weight = largest_cash = tolerance
    for i in range(len(stock)):
        # An option whose bounds are closer than the tolerance needs no accuracy at all.
        if min(stock[i], cash[i]) > tolerance:
            weight = max(weight, math.sqrt(stock[i] * cash[i]) / math.pi)
            largest_cash = max(largest_cash, cash[i])
    return weight, largest_cash


@kernel
def add_price_errors(
    stock: Floats, cash: Floats, integral: float, lost: float, out: Floats
) -> None:
    for i in range(len(stock)):
        error = math.sqrt(stock[i] * cash[i]) / math.pi * integral + cash[i] * lost
        out[i] += min(error, stock[i], cash[i])
