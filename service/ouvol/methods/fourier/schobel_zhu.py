"""The transform for sigma = y, in closed form (Schobel and Zhu, 1999).

log v is quadratic in y0, with coefficients that solve Riccati equations. For a life T, let

    killing = (u^2 + 1/4) T,    speed = (alpha - (1/2 + iu) correlation k) T,    p = alpha mean T
    r = sqrt(speed^2 + k^2 T killing),    C = cosh r,    S = sinh r / r,    V = (C - 1) / r^2

    Q = y0^2 S + 2 y0 p V + p^2 (C - S + speed (S - 2 V)) / r^2,    D = C + speed S
    log v = -(killing Q / D + log D - speed) / 2

Nothing is divided by k or alpha, so either may vanish. Every function of r is computed times
exp(-r), which keeps the logarithm on its principal branch (the form of Lord and Kahl, 2010).
"""

import cmath
import math
from collections.abc import Callable, Sequence

import numpy as np

from ouvol.methods.fourier.sampling import Sampling
from ouvol.methods.fourier.spectrum import Accuracy, Cost
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.quadrature import NODES, ORDER, WEIGHTS
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job

# Nodes of interpolation in time where lives crowd, at each level but the last, which is exact.
_NODES = (16, 22, 32)
# In path-steps: one call, and each value of the transform.
_CALL_COST, _VALUE_COST = 1e4, 200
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


@inline
def _transform(life: float, numbers: tuple[float, ...], u: Floats, out: Complexes) -> None:
    start, alpha, k, mean, correlation = numbers
    p = alpha * mean * life
    for i in range(len(u)):
        # Time is measured in lives.
        killing = (u[i] * u[i] + 0.25) * life
        speed = (alpha - complex(0.5, u[i]) * correlation * k) * life
        spread = k * k * life * killing
        root = cmath.sqrt(speed * speed + spread)
        cosh, sinh, versine, third, fourth = _hyperbolics(root)
        denominator = cosh + speed * sinh
        quadratic = start * (start * sinh + 2 * p * versine) + p * p * (third + speed * fourth)
        gap = spread / (root + speed) if speed.real > 1 else root - speed
        out[i] = cmath.exp(
            -0.5 * (killing * quadratic / denominator + gap + cmath.log(denominator))
        )


@kernel
def _transforms(lives: Floats, numbers: tuple[float, ...], u: Floats, out: Complexes) -> None:
    for i in range(len(out)):
        _transform(lives[i], numbers, u, out[i])


@kernel
def _integrated_square(life: float, y0: float, alpha: float, k: float, mean: float) -> float:
    """The integral of E[Y^2] over the life."""
    reversions = alpha * life
    if reversions > 2:
        once, twice = -math.expm1(-reversions) / alpha, -math.expm1(-2 * reversions) / (2 * alpha)
        drift = mean * mean * life + (y0 - mean) * (2 * mean * once + (y0 - mean) * twice)
        return drift + k * k * (life - twice) / (2 * alpha)
    # That formula cancels for a small alpha, where quadrature is exact to rounding.
    whole = 0.0
    for i in range(ORDER):
        reversion = reversions * NODES[i]
        spread = (
            NODES[i]
            * life
            * (-math.expm1(-2 * reversion) / (2 * reversion) if reversion > 1e-17 else 1.0)
        )
        whole += WEIGHTS[i] * ((y0 - (mean - y0) * math.expm1(-reversion)) ** 2 + k * k * spread)
    return whole * life


def _numbers(dynamics: Dynamics) -> tuple[float, ...]:
    """y0, alpha, k, mean and correlation of the volatility, which is itself such a process."""
    _, level, k, correlation = dynamics.spans[0]
    y0, mean = level * dynamics.y0 + dynamics.shift, level * dynamics.mean + dynamics.shift
    return y0, float(dynamics.alpha), level * k, mean, float(correlation)


class SchobelZhuTransform:
    cost = Cost(first=1.5e5, each_time=3e4)
    truncation = 0.0
    # Of v, from rounding.
    noise = 4e-15

    def __init__(self, dynamics: Dynamics, lives: Floats, accuracy: Accuracy, job: Job) -> None:
        self._dynamics, self._job, self.work = dynamics, job, 0.0
        self._samplings = [Sampling(lives, dynamics.starts, _NODES[0])]
        if not self._samplings[0].is_exact:
            self._samplings += [Sampling(lives, dynamics.starts, nodes) for nodes in _NODES[1:]]
            self._samplings.append(Sampling(lives, dynamics.starts, None))
        self.finest_level = len(self._samplings) - 1

    @staticmethod
    def applies(dynamics: Dynamics) -> bool:
        return dynamics.sigma.is_identity and len(dynamics.spans) == 1

    @staticmethod
    def mean_variances(dynamics: Dynamics, lives: Floats) -> Floats:
        y0, alpha, k, mean, _ = _numbers(dynamics)
        return np.array([_integrated_square(life, y0, alpha, k, mean) for life in lives.tolist()])

    def _solve(self, dynamics: Dynamics, u: Floats, level: int, lives: int) -> Complexes:
        self._job.check()
        sampling = self._samplings[max(level, 0)]
        pace = dynamics.pace
        times = np.array([pace * time for time in sampling.times[: sampling.needed_for(lives)]])
        out = np.empty((len(times), len(u)), complex)
        _transforms(times, _numbers(dynamics), u, out)
        self.work += _CALL_COST + _VALUE_COST * out.size
        return sampling.at_lives(out, lives)

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        return self._solve(self._dynamics, u, level, lives)

    def varied(self, models: Sequence[Dynamics]) -> Callable[[Floats, int, int], Complexes]:
        return lambda *place: np.array([self._solve(model, *place) for model in models])
