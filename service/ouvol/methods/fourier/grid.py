"""Spectral elements in y, and the matrices of elements.py's equation on them.

The equation is taken in its weak form, with Lagrange polynomials on each element's Gauss-Lobatto
points as both basis and test functions. Quadrature on those points makes the mass matrix diagonal:

    mass dv/dt = (drift x ADVECTION - k^2/2 x STIFFNESS - (u^2 + 1/4) killing) v

`killing` is mass x s^2 / 2. `leverage` is correlation x k x s, which the drift has z times.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import Legendre

from ouvol.formula.formula import Formula
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import Floats

# A grid is an array [row, element, node], in which neighbours share their end node.
Y, MASS, SIGMA = range(3)
# A reference element's matrices. TOP_MODE is the mass-weighted projection on the highest degree.
ADVECTION, STIFFNESS, TOP_MODE = range(3)
# An operator is an array [part, element, node, node], whose rows sum to zero:
# mass dv/dt = (REAL + iu IMAGINARY - (u^2 + 1/4) killing) v.
REAL, IMAGINARY = range(2)


class Element(NamedTuple):
    """Lagrange polynomials on the Gauss-Lobatto points of [-1, 1]."""

    nodes: Floats
    weights: Floats
    matrices: Floats


@functools.cache
def reference_element(degree: int) -> Element:
    top = Legendre.basis(degree)
    inner = np.sort(top.deriv().roots().real)
    inner -= top.deriv()(inner) / top.deriv(2)(inner)
    nodes = np.concatenate([[-1.0], inner, [1.0]])
    values = top(nodes)
    weights = 2 / (degree * (degree + 1) * values**2)
    derivative = values[:, None] / values / (nodes[:, None] - nodes + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    advection = weights[:, None] * derivative
    top_mode = np.outer(weights * values, weights * values) * degree / 2
    return Element(nodes, weights, np.array([advection, derivative.T @ advection, top_mode]))


def build_grid(formula: Formula, edges: Floats, degree: int) -> Floats:
    element, half = reference_element(degree), 0.5 * (edges[1:, None] - edges[:-1, None])
    y = edges[:-1, None] + half * (1 + element.nodes)
    return np.array([y, half * element.weights, formula.volatility(y)])


@kernel
def assemble(
    grid: Floats,
    matrices: Floats,
    coefficients: Floats,
    operator: Floats,
    diagonals: Floats,
) -> None:
    """Fill the operator, and diagonals[mass or killing, node]."""
    _, level, k, correlation, alpha, shift, mean = coefficients
    size = grid.shape[2]
    diagonals.fill(0.0)
    for element in range(grid.shape[1]):
        y, masses = grid[Y, element], grid[MASS, element]
        width = 0.0
        for mass in masses:
            width += mass
        diffusion = k * k / width
        # Where drift dominates diffusion, the mode of highest degree is damped, or it could grow.
        drift = abs(alpha) * max(abs(mean - y[0]), abs(mean - y[-1]))
        damping = (size - 1) * max(drift - (size - 1) * diffusion, 0.0)
        for i in range(size):
            volatility = level * grid[SIGMA, element, i] + shift
            leverage = correlation * k * volatility
            advection = alpha * (mean - y[i]) + 0.5 * leverage
            for j in range(size):
                operator[REAL, element, i, j] = (
                    advection * matrices[ADVECTION, i, j]
                    - diffusion * matrices[STIFFNESS, i, j]
                    - damping * matrices[TOP_MODE, i, j]
                )
                operator[IMAGINARY, element, i, j] = leverage * matrices[ADVECTION, i, j]
            node = element * (size - 1) + i
            diagonals[0, node] += masses[i]
            diagonals[1, node] += 0.5 * masses[i] * volatility * volatility


@kernel
def fill_readout(edges: Floats, nodes: Floats, y0: float, out: Floats) -> None:
    """The weights, by node of the grid, that give a function's value at y0."""
    element = 0
    while element < len(edges) - 2 and edges[element + 1] <= y0:
        element += 1
    x = 2 * (y0 - edges[element]) / (edges[element + 1] - edges[element]) - 1
    out.fill(0.0)
    for i in range(len(nodes)):
        weight = 1.0
        for j in range(len(nodes)):
            if j != i:
                weight *= (x - nodes[j]) / (nodes[i] - nodes[j])
        out[element * (len(nodes) - 1) + i] = weight
