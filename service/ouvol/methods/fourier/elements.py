"""The transform for any sigma, by spectral elements in y. With z = 1/2 + iu, it solves

    v_t = k^2/2 v_yy + (alpha (mean - y) + z correlation k sigma) v_y - (u^2 + 1/4) sigma^2 v / 2

from v = 1, with Y reflected at edges that it all but never reaches.
"""

import copy
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import Legendre, legvander

from ouvol.formula.formula import Formula
from ouvol.methods import deterministic
from ouvol.methods.bumps import Dynamics
from ouvol.methods.fourier import stepping
from ouvol.methods.fourier.mesh import build_mesh
from ouvol.methods.fourier.spectrum import Accuracy, Complexes
from ouvol.methods.fourier.stepping import PAIR, Operator
from ouvol.model.mean_variance import integrated_variance
from ouvol.model.process import Model
from ouvol.numerics.simd import Floats, aligned, round_up
from ouvol.runtime.job import Job


class _Level(NamedTuple):
    degree: int
    steps: int
    layers: int  # beside each kink
    pieces: int  # of each element


# Every level refines both y and time, so that the gap between two levels shows either error.
_LEVELS = (
    _Level(8, 3, 0, 1),
    _Level(11, 4, 0, 1),
    _Level(15, 8, 1, 1),
    _Level(20, 12, 2, 1),
    _Level(20, 20, 3, 2),
    _Level(22, 36, 4, 4),
)


class _Element(NamedTuple):
    """Lagrange polynomials on the Gauss-Lobatto points of [-1, 1]."""

    nodes: Floats
    weights: Floats
    to_legendre: Floats
    advection: Floats
    stiffness: Floats
    top_mode: Floats  # the mass-weighted projection on the highest degree


@functools.cache
def _reference_element(degree: int) -> _Element:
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
    to_legendre = np.linalg.inv(legvander(nodes, degree))
    return _Element(nodes, weights, to_legendre, advection, derivative.T @ advection, top_mode)


def _by_node(values: Floats) -> Floats:
    """Sum [element, node] where neighbours share a node."""
    summed = np.append(values[:, :-1], values[-1, -1])
    summed[values.shape[1] - 1 : -1 : values.shape[1] - 1] += values[:-1, -1]
    return summed


class _Grid:
    def __init__(self, formula: Formula, edges: Floats, degree: int) -> None:
        self._edges, self._element = edges, _reference_element(degree)
        self._half = 0.5 * np.diff(edges)[:, None]
        self._y = edges[:-1, None] + self._half * (1 + self._element.nodes)
        self._volatility = formula.volatility(self._y)
        self._masses = self._half * self._element.weights
        self.blocks = aligned(len(self._y), (degree + 1) ** 2 * PAIR)
        self.vectors = aligned(3, (len(self._y) * degree + 1) * PAIR)
        self._latest: tuple[Dynamics, Operator] | None = None

    def operator(self, dynamics: Dynamics) -> Operator:
        if self._latest is None or self._latest[0] != dynamics:
            self._latest = dynamics, self._assemble(dynamics)
        return self._latest[1]

    def _assemble(self, dynamics: Dynamics) -> Operator:
        element, half, degree = self._element, self._half, self._y.shape[1] - 1
        volatility = self._volatility + dynamics.shift
        leverage = dynamics.correlation * dynamics.k * volatility
        reversion = dynamics.alpha * (dynamics.mean - self._y)
        diffusion = 0.5 * dynamics.k**2 / half
        # Where drift swamps diffusion, undamped wiggles of the highest degree could grow.
        damping = np.maximum(np.abs(reversion).max(axis=1, keepdims=True) - degree * diffusion, 0)
        real = (reversion + 0.5 * leverage)[..., None] * element.advection
        real -= diffusion[..., None] * element.stiffness
        real -= (degree * damping)[..., None] * element.top_mode
        home = min(int(np.searchsorted(self._edges, dynamics.y0, "right")), len(half)) - 1
        place = (dynamics.y0 - self._edges[home]) / half[home, 0] - 1
        return Operator(
            real,
            leverage[..., None] * element.advection,
            _by_node(self._masses),
            _by_node(0.5 * self._masses * volatility**2),
            home * degree,
            _legendre_values(float(place), degree) @ element.to_legendre,
        )


def _legendre_values(x: float, degree: int) -> Floats:
    # NumPy's legvander takes as long as a solve.
    values = [1.0, x]
    for n in range(1, degree):
        values.append(((2 * n + 1) * x * values[n] - n * values[n - 1]) / (n + 1))
    return np.array(values)


class ElementTransform:
    noise = 5e-14

    def __init__(self, model: Model, life: float, accuracy: Accuracy, job: Job) -> None:
        self.finest_level = 0 if accuracy.rough else len(_LEVELS) - 1
        self.truncation, self.work = accuracy.truncation, 0.0
        self._dynamics, self._formula = Dynamics.of(model, life), model.sigma.formula
        # Y has about this many tries at reaching an edge.
        tries = 2 + 4 * model.alpha * life
        deviations = math.sqrt(2 * math.log(tries / self.truncation))
        self._mesh = build_mesh(model, life, deviations, accuracy.integral)
        self._job = job
        self._grids: dict[int, _Grid] = {}

    def __call__(self, u: Floats, level: int) -> Complexes:
        degree, steps, layers, pieces = _LEVELS[level]
        if level not in self._grids:
            self._grids[level] = _Grid(self._formula, self._mesh.finer(layers, pieces), degree)
        grid, dynamics = self._grids[level], self._dynamics
        padded = np.zeros(round_up(len(u)))
        padded[: len(u)] = u
        out = np.empty(len(padded), complex)
        operator = grid.operator(dynamics)
        stepping.solve(
            operator, dynamics.life, steps, padded, grid.blocks, grid.vectors, self._job.stop, out
        )
        self._job.check()
        self.work += operator.real.size * steps * len(padded) * (1 + degree / 12)
        return out[: len(u)]

    def varied(self, dynamics: Dynamics, formula: Formula) -> "ElementTransform":
        other = copy.copy(self)
        other._dynamics = dynamics
        if formula != self._formula:
            other._formula, other._grids = formula, {}
        return other


class Elements:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.cost = 2e6 + deterministic.cost(model, greeks=False)

    def mean_variance(self, life: float) -> float:
        return integrated_variance(self._model, life).value

    def transform(self, life: float, accuracy: Accuracy, job: Job) -> ElementTransform:
        return ElementTransform(self._model, life, accuracy, job)
