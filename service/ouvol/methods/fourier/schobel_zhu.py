"""The transform for sigma = y, in closed form (Schobel and Zhu, 1999).

log v is quadratic in y. Its Riccati equations are solved here with no division by k or alpha, so
either may vanish, and with decaying exponentials only, which keeps the logarithm on its principal
branch (the form of Lord and Kahl).
"""

import cmath
import math

import numpy as np

from ouvol.formula.formula import Formula
from ouvol.methods.bumps import Dynamics
from ouvol.methods.fourier.spectrum import Accuracy, Complexes
from ouvol.model.process import Model
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.quadrature import NODES, ORDER, WEIGHTS
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# In powers of x^2: cosh x, sinh x / x, (cosh x - 1) / x^2, and the two differences below.
_SERIES = np.array(
    [
        [
            1 / math.factorial(2 * n),
            1 / math.factorial(2 * n + 1),
            1 / math.factorial(2 * n + 2),
            (2 * n + 2) / math.factorial(2 * n + 3),
            (2 * n + 2) / math.factorial(2 * n + 4),
        ]
        for n in range(11)
    ]
)


@inline
def _series(column: int, square: complex) -> complex:
    value = 0j
    for n in range(len(_SERIES) - 1, -1, -1):
        value = value * square + _SERIES[n, column]
    return value


@inline
def _hyperbolics(x: complex) -> tuple[complex, complex, complex, complex, complex]:
    """The five functions of _SERIES, each times exp(-x)."""
    decay, square = cmath.exp(-x), x * x
    if abs(x) < 1:
        return (
            decay * _series(0, square),
            decay * _series(1, square),
            decay * _series(2, square),
            decay * _series(3, square),
            decay * _series(4, square),
        )
    inverse = 1 / square
    cosh, sinh = 0.5 * (1 + decay * decay), 0.5 * (1 - decay * decay) * x * inverse
    versine = (cosh - decay) * inverse
    return cosh, sinh, versine, (cosh - sinh) * inverse, (sinh - 2 * versine) * inverse


@kernel
def _transform(dynamics: tuple[float, ...], u: Floats, out: Complexes) -> None:
    life, shift, y0, alpha, k, mean, correlation = dynamics
    start, pull = y0 + shift, alpha * (mean + shift) * life
    for i in range(len(u)):
        # Time is measured in lives.
        killing = (u[i] * u[i] + 0.25) * life
        speed = (alpha - complex(0.5, u[i]) * correlation * k) * life
        spread = k * k * life * killing
        root = cmath.sqrt(speed * speed + spread)
        cosh, sinh, versine, third, fourth = _hyperbolics(root)
        denominator = cosh + speed * sinh
        quadratic = start * (start * sinh + 2 * pull * versine) + pull * pull * (
            third + speed * fourth
        )
        gap = spread / (root + speed) if speed.real > 1 else root - speed
        out[i] = cmath.exp(
            -0.5 * (killing * quadratic / denominator + gap + cmath.log(denominator))
        )


@kernel
def integrated_square(life: float, y0: float, alpha: float, k: float, mean: float) -> float:
    """The integral of E[Y^2] over the life."""
    reversions = alpha * life
    if reversions > 2:
        once, twice = -math.expm1(-reversions) / alpha, -math.expm1(-2 * reversions) / (2 * alpha)
        drift = mean * mean * life + (y0 - mean) * (2 * mean * once + (y0 - mean) * twice)
        return drift + k * k * (life - twice) / (2 * alpha)
    # That formula cancels for a small alpha, where quadrature is exact to rounding.
    whole = 0.0
    for i in range(ORDER):
        pull = reversions * NODES[i]
        spread = NODES[i] * life * (-math.expm1(-2 * pull) / (2 * pull) if pull > 1e-17 else 1.0)
        whole += WEIGHTS[i] * ((y0 - (mean - y0) * math.expm1(-pull)) ** 2 + k * k * spread)
    return whole * life


class SchobelZhuTransform:
    finest_level = 0
    truncation = 0.0
    # Of v, from rounding.
    noise = 4e-15

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self.work = 0.0

    def __call__(self, u: Floats, level: int) -> Complexes:
        out = np.empty(len(u), complex)
        # numba takes a plain tuple several times faster than a named one.
        _transform(tuple(self._dynamics), u, out)
        self.work += 1e4 + 200 * len(u)
        return out

    def varied(self, dynamics: Dynamics, formula: Formula) -> "SchobelZhuTransform":
        return SchobelZhuTransform(dynamics)


class ClosedForm:
    cost = 1.5e5

    def __init__(self, model: Model) -> None:
        self._model = model

    def mean_variance(self, life: float) -> float:
        model = self._model
        return integrated_square(life, model.y0, model.alpha, model.k, model.mean)

    def transform(self, life: float, accuracy: Accuracy, job: Job) -> SchobelZhuTransform:
        return SchobelZhuTransform(Dynamics.of(self._model, life))
