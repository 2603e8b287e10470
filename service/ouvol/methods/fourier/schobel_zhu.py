"""The transform for sigma = y, in closed form (Schobel and Zhu, 1999).

log v is quadratic in y0, with coefficients that solve Riccati equations. For a life T, let

    killing = (u^2 + 1/4) T,    speed = (alpha - (1/2 + iu) correlation k) T,    p = alpha mean T
    r = sqrt(speed^2 + k^2 T killing),    C = cosh r,    S = sinh r / r,    V = (C - 1) / r^2

    Q = y0^2 S + 2 y0 p V + p^2 (C - S + speed (S - 2 V)) / r^2,    D = C + speed S
    log v = -(killing Q / D + log D - speed) / 2

Nothing is divided by k or alpha, so either may vanish. Every function of r is computed times
exp(-r), which keeps the logarithm on its principal branch (the form of Lord and Kahl, 2010).

Under the weight (S / forward)^(1/2 + iu), Y is still Gaussian at T, with the complex mean
(y0 + p (S + speed V)) / D and variance k^2 T S / D. So a later period starts from a Gaussian y0,
over which the formula is averaged in closed form.
"""

import bisect
import cmath
import itertools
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
# Columns of the table of spans.
_END, _LEVEL, _ALPHA, _K, _MEAN, _CORRELATION = range(6)
# Y is recovered from the volatility, which loses as many digits as the levels' ratio has.
_WIDEST_LEVELS = 1e3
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
def _hyperbolics(x: complex, decay: complex) -> tuple[complex, complex, complex, complex, complex]:
    """The five functions of _SERIES, each times the `decay` exp(-x)."""
    square = x * x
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
def _advance(
    time: float, span: Floats, u: float, centre: complex, variance: complex
) -> tuple[complex, complex, complex]:
    """Through `time` in one span: log v's gain, and the volatility's new centre and variance."""
    alpha, k, mean, correlation = span[_ALPHA], span[_K], span[_MEAN], span[_CORRELATION]
    p, killing = alpha * mean * time, (u * u + 0.25) * time
    speed = (alpha - complex(0.5, u) * correlation * k) * time
    spread = k * k * time * killing
    root = cmath.sqrt(speed * speed + spread)
    decay = cmath.exp(-root)
    cosh, sinh, versine, third, fourth = _hyperbolics(root, decay)
    denominator = cosh + speed * sinh
    inverse = 1 / denominator
    a, b = killing * sinh * inverse, killing * p * versine * inverse
    gap = spread / (root + speed) if speed.real > 1 else root - speed
    exponent = killing * p * p * (third + speed * fourth) * inverse + gap + cmath.log(denominator)
    quadratic = centre * (a * centre + 2 * b)
    if variance != 0:
        widening = 1 + a * variance
        quadratic = (quadratic - b * b * variance) / widening + cmath.log(widening)
        centre, variance = (centre - b * variance) / widening, variance / widening
    return (
        -0.5 * (exponent + quadratic),
        (centre * decay + p * (sinh + speed * versine)) * inverse,
        (k * k * time * sinh + variance * decay * decay * inverse) * inverse,
    )


@kernel
def _transforms(
    times: Floats, spans: Floats, now: float, shift: float, u: Floats, out: Complexes
) -> None:
    """`now` is today's volatility. `times` rise."""
    for i in range(len(u)):
        span, start, log_v, centre, variance = 0, 0.0, 0j, complex(now), 0j
        for j in range(len(times)):
            while times[j] > spans[span, _END]:
                length = spans[span, _END] - start
                gain, centre, variance = _advance(length, spans[span], u[i], centre, variance)
                ratio = spans[span + 1, _LEVEL] / spans[span, _LEVEL]
                centre, variance = shift + ratio * (centre - shift), ratio * ratio * variance
                span, start, log_v = span + 1, spans[span, _END], log_v + gain
            gain, _, _ = _advance(times[j] - start, spans[span], u[i], centre, variance)
            out[j, i] = cmath.exp(log_v + gain)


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


def _span_table(dynamics: Dynamics) -> Floats:
    """Of the volatility, which in each span is itself such a process."""
    mean, shift = dynamics.mean, dynamics.shift
    return np.array(
        [
            (end, level, alpha, level * k, level * mean + shift, correlation)
            for end, level, k, correlation, alpha in dynamics.paced
        ]
    )


def _integrated_variance(dynamics: Dynamics, span: int, time: float) -> float:
    """The mean, over the first `time` of one span."""
    _, level, k, _ = dynamics.spans[span]
    start, alpha = dynamics.mean_at(dynamics.starts[span]), float(dynamics.alpha)
    whole = _integrated_square(time, start, alpha, float(k), float(dynamics.mean))
    if span:
        whole += dynamics.start_variances[span] * dynamics.variance_after(time, 0.0, 1.0)
    return float(level * level * whole)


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
        levels = [span.level for span in dynamics.spans]
        are_alike = len(levels) == 1 or max(levels) < _WIDEST_LEVELS * min(levels)
        return dynamics.sigma.is_identity and are_alike

    @staticmethod
    def mean_variances(dynamics: Dynamics, lives: Floats) -> Floats:
        starts, before, variances = dynamics.starts, [0.0], []
        for span, (start, end) in enumerate(itertools.pairwise(starts)):
            before.append(before[-1] + _integrated_variance(dynamics, span, end - start))
        for life in lives.tolist():
            span = max(bisect.bisect_left(starts, life) - 1, 0)
            variances.append(
                before[span] + _integrated_variance(dynamics, span, life - starts[span])
            )
        return np.array(variances)

    def _solve(self, dynamics: Dynamics, u: Floats, level: int, lives: int) -> Complexes:
        self._job.check()
        sampling = self._samplings[max(level, 0)]
        times, spans = np.array(sampling.times[: sampling.needed_for(lives)]), _span_table(dynamics)
        now = spans.item(0, _LEVEL) * dynamics.y0 + dynamics.shift
        out = np.empty((len(times), len(u)), complex)
        _transforms(times, spans, now, float(dynamics.shift), u, out)
        self.work += _CALL_COST + _VALUE_COST * len(u) * (len(times) + len(spans) - 1)
        return sampling.at_lives(out, lives)

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        return self._solve(self._dynamics, u, level, lives)

    def varied(self, models: Sequence[Dynamics]) -> Callable[[Floats, int, int], Complexes]:
        return lambda *place: np.array([self._solve(model, *place) for model in models])
