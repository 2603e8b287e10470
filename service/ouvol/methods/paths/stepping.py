"""The stock's law at each date, given the path of Y.

Y is stepped by its exact law. With a step of length h and a unit normal z,

    Y -> mean + (Y - mean) exp(-alpha h) + D z,    D^2 = k^2 (1 - exp(-2 alpha h)) / (2 alpha)

Over the step, the volatility s = level x sigma is replaced by its secant through two points, on
either side of the mean of Y's start and its expected end. With d = exp(-alpha h), they are

    D / 2 x sqrt((3 + d) / (1 + d))

from there. Once Y has settled at its variance V = D^2 / (1 - d^2), their middle has the variance
V (1 + d)^2 / 4, and the square of that distance is the rest of V. Let a be the mean of s at those
points, b the secant's rise over D / 2, and v = a + b z the step's mean volatility. Then log S moves
by

    e v z - (e v)^2 / 2 + log |1 - e b|   +   a normal of variance W and mean -W / 2
    e = correlation x Cov(z, the step's Brownian increment)
    W = (h - e^2) (v^2 + b^2) + h b^2 (1 - d) / (1 + d)

The logarithm is Ito's correction, in the form that makes the stock a martingale for any h. The
scheme has weak order 2 and strong order 1 for a smooth sigma, and needs no derivative of it, like
Platen's explicit schemes (Kloeden and Platen, 1992, section 15.1). The normal parts add up between
dates, so they take one draw for each date (Romano and Touzi, 1997).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ouvol.formula import machine
from ouvol.formula.machine import TILE, Program
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.elementary import log_of_normal
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import (
    WIDTH,
    Flag,
    Floats,
    Integers,
    Vector,
    aligned,
    is_set,
    load,
    splat,
    store,
    where,
)
from ouvol.runtime.job import Job

# Paths that advance together. Each needs sigma at two points.
_PATHS = TILE // 2
# Ito's corrections are multiplied together, and their logarithm is taken after so many steps.
_STEPS_PER_LOG = 32
# Rows that are 4 kB apart would contend for the same places in the processor's cache.
_PADDING = 9 * WIDTH
_LARGEST_VOLATILITY = math.sqrt(machine.LARGEST_VARIANCE)
# What a hedge trades. With the symbols above, the first is the sum over the steps of e (v z - b).
# The next two sum those terms' variances and third moments. The shock to s^2 is in proportion to
# the sum of a b z. Any jumps add two more, from the last of these places on.
RETURN, SECOND_MOMENT, THIRD_MOMENT, VARIANCE_SHOCK, JUMPS = range(5)
# Rows of the workspace, by path: Y; since the last hand-over, the product of Ito's corrections and
# the sums of the move, of v^2 and of b^2; the secant's points; and the sums of the innovations.
_Y, _PRODUCT, _MOVE, _SQUARES, _SLOPES, _POINTS, _SUMS = range(7)
_REGISTERS = _SUMS + JUMPS


class StockIncrements(NamedTuple):
    """[date, path]. Since the date before, the stock over its forward is multiplied by
    exp(`move`), and by a lognormal variable with a mean of 1 and this `variance` in log."""

    move: Floats
    variance: Floats
    integrated_variance: Floats  # of s^2 dt, for control variates
    innovations: Floats  # [kind, date, path], or empty


class Girsanov(NamedTuple):
    """A drift for the stock's Brownian motion, which moves with Y's by correlation x sign(s)."""

    drifts: Floats  # by date
    increments: Floats  # [date, path]: what Y's noise explains of that motion is added to it


NO_DRIFT = Girsanov(np.empty(0), np.empty((0, 0)))


class _StepTerms(NamedTuple):
    """By segment. Y moves to decay x Y + drift + diffusion x z."""

    decay: Floats
    drift: Floats
    diffusion: Floats
    reach: Floats  # of the secant's points, from their middle
    slope: Floats  # b over the difference of s at those points
    level: Floats
    exposure: Floats  # e
    size: Floats  # h
    number: Integers
    date: Integers

    @classmethod
    def of(cls, dynamics: Dynamics, steps: StepGrid) -> "_StepTerms":
        _, level, k, correlation, alpha = (column[steps.span] for column in dynamics.coefficients)
        size = steps.size
        reversion = alpha * size
        retained = exprel(-2 * reversion)
        exposure = correlation * exprel(-reversion) * np.sqrt(size / retained)
        decay, diffusion = np.exp(-reversion), k * np.sqrt(size * retained)
        reach = 0.5 * np.sqrt((3 + decay) / (1 + decay))
        return cls(
            decay,
            -dynamics.mean * np.expm1(-reversion),
            diffusion,
            reach * diffusion,
            0.25 / reach,
            level,
            exposure,
            size,
            steps.number,
            steps.date,
        )


@inline
def _secant(program: Program, terms: _StepTerms, at: int, count: int, work: Floats) -> None:
    """Leaves the formula at its upper points, and then at its lower ones, in the first register."""
    y, points = work[_Y], work[_POINTS]
    decay, drift, reach = terms.decay[at], terms.drift[at], terms.reach[at]
    for i in range(0, count, WIDTH):
        middle = 0.5 * (1 + decay) * load(y, i) + 0.5 * drift
        store(points, i, middle + reach)
        store(points, count + i, middle - reach)
    machine.run(program, points, 2 * count, work[_REGISTERS:])


@inline
def _sigma(program: Program, results: Floats, i: int) -> Vector:
    """A path beyond where sigma was checked gets a safe value."""
    value = machine.volatility_of(program, load(results, i))
    return where(abs(value) < _LARGEST_VOLATILITY, value, 0.0)


@inline
def _add(row: Floats, i: int, amount: Vector) -> None:
    store(row, i, load(row, i) + amount)


@inline
def _add_drift(exposure: float, drift: float, sigma: Floats, noise: Floats, sums: Floats) -> None:
    for i in range(0, len(noise), WIDTH):
        loading = where(load(sigma, i) + load(sigma, len(noise) + i) < 0.0, -exposure, exposure)
        z = load(noise, i) + drift * loading
        store(noise, i, z)
        store(sums, i, load(sums, i) + loading * z)


@inline
def _add_innovations(
    sums: Floats, i: int, exposure: float, a: Vector, b: Vector, z: Vector
) -> None:
    linear, quadratic = exposure * a, exposure * b
    first, second = linear * linear, quadratic * quadratic
    _add(sums[RETURN], i, (linear + quadratic * z) * z - quadratic)
    _add(sums[SECOND_MOMENT], i, first + 2.0 * second)
    _add(sums[THIRD_MOMENT], i, quadratic * (6.0 * first + 8.0 * second))
    _add(sums[VARIANCE_SHOCK], i, a * b * z)


@inline
def _step(
    program: Program,
    terms: _StepTerms,
    at: int,
    shift: float,
    noise: Floats,
    work: Floats,
    is_hedged: bool,
) -> None:
    count, y, sigma = len(noise), work[_Y], work[_REGISTERS]
    product, move, squares, slopes = work[_PRODUCT], work[_MOVE], work[_SQUARES], work[_SLOPES]
    decay, drift, diffusion = terms.decay[at], terms.drift[at], terms.diffusion[at]
    half_level, exposure = 0.5 * terms.level[at], terms.exposure[at]
    slope = terms.slope[at] * terms.level[at]
    for i in range(0, count, WIDTH):
        above, below = _sigma(program, sigma, i), _sigma(program, sigma, count + i)
        z, b = load(noise, i), (above - below) * slope
        a = (above + below) * half_level + shift
        v = b * z + a
        if is_hedged:
            _add_innovations(work[_SUMS:], i, exposure, a, b, z)
        deviation = exposure * v
        store(move, i, load(move, i) + deviation * (z - 0.5 * deviation))
        store(product, i, load(product, i) * (1.0 - exposure * b))
        store(squares, i, load(squares, i) + v * v)
        store(slopes, i, load(slopes, i) + b * b)
        store(y, i, decay * load(y, i) + (diffusion * z + drift))


@inline
def _hand_over(
    terms: _StepTerms, at: int, work: Floats, first: int, count: int, out: StockIncrements
) -> None:
    """Adds the sums so far to a date's, and starts them afresh."""
    product, move, squares, slopes = work[_PRODUCT], work[_MOVE], work[_SQUARES], work[_SLOPES]
    date, size = terms.date[at], terms.size[at]
    unexplained = max(size - terms.exposure[at] ** 2, 0.0)
    widening = size * (1 - terms.decay[at]) / (1 + terms.decay[at])
    for i in range(0, count, WIDTH):
        correction = log_of_normal(abs(load(product, i)) + 1e-300)
        both, more = load(squares, i) + load(slopes, i), widening * load(slopes, i)
        _add(out.move[date], first + i, load(move, i) + correction)
        _add(out.variance[date], first + i, unexplained * both + more)
        _add(out.integrated_variance[date], first + i, size * both + more)
        store(slopes, i, splat(0.0))
        store(product, i, splat(1.0))
        store(move, i, splat(0.0))
        store(squares, i, splat(0.0))
    for kind in range(JUMPS if len(out.innovations) else 0):
        for i in range(0, count, WIDTH):
            _add(out.innovations[kind, date], first + i, load(work[_SUMS + kind], i))
            store(work[_SUMS + kind], i, splat(0.0))


@kernel
def _integrate(
    program: Program,
    terms: _StepTerms,
    y0: float,
    shift: float,
    noise: Floats,
    work: Floats,
    stop: Flag,
    out: StockIncrements,
    ys: Floats,
    tilt: Girsanov,
) -> None:
    for first in range(0, noise.shape[1], _PATHS):
        count, step = min(_PATHS, noise.shape[1] - first), 0
        for i in range(0, count, WIDTH):
            store(work[_Y], i, splat(y0))
            store(work[_PRODUCT], i, splat(1.0))
        for at in range(len(terms.number)):
            date = terms.date[at]
            for left in range(terms.number[at] - 1, -1, -1):
                z = noise[step, first : first + count]
                _secant(program, terms, at, count, work)
                if len(tilt.drifts):
                    sums = tilt.increments[date, first:]
                    _add_drift(terms.exposure[at], tilt.drifts[date], work[_REGISTERS], z, sums)
                _step(program, terms, at, shift, z, work, len(out.innovations) > 0)
                step += 1
                if left % _STEPS_PER_LOG == 0:
                    _hand_over(terms, at, work, first, count, out)
                    if is_set(stop):
                        return
            if len(ys):
                for i in range(0, count, WIDTH):
                    store(ys[date], first + i, load(work[_Y], i))


def diffuse(
    dynamics: Dynamics,
    steps: StepGrid,
    noise: Floats,
    job: Job,
    ys: Floats | None = None,
    tilt: Girsanov = NO_DRIFT,
    is_hedged: bool = False,
) -> StockIncrements:
    """From Y's `noise`, [step, path]. Y itself is written to `ys`, at each date after now.

    A `tilt` changes the noise in place, so that another grid can follow the same paths.
    """
    program, shape = dynamics.formula.program, (len(steps.dates), noise.shape[1])
    innovations = JUMPS + 2 * bool(dynamics.jumps)
    tables = np.zeros((3 + is_hedged * innovations, *shape))
    out = StockIncrements(tables[0], tables[1], tables[2], tables[3:])
    work = aligned(_REGISTERS + program.registers, TILE + _PADDING)
    terms, ys = _StepTerms.of(dynamics, steps), np.empty((0, 0)) if ys is None else ys
    _integrate(program, terms, dynamics.y0, dynamics.shift, noise, work, job.stop, out, ys, tilt)
    job.check()
    return out


def unexplained_times(dynamics: Dynamics, steps: StepGrid) -> Floats:
    """By date: the variance of the stock's Brownian increment that Y's noise does not explain."""
    left = steps.length - steps.number * _StepTerms.of(dynamics, steps).exposure ** 2
    return np.bincount(steps.date, np.maximum(left, 0.0), len(steps.dates)).astype(np.float64)


def coarsened(dynamics: Dynamics, coarse: StepGrid, noise: Floats) -> tuple[Floats, Floats]:
    """From the noise of the halved steps, two more that take Y through the same values at the
    coarse steps' ends: that of the coarse steps, and the antithetic one of the halved steps, whose
    midpoints are mirrored about their conditional means."""
    decay = np.exp(-0.5 * dynamics.alpha * coarse.size).repeat(coarse.number)
    merged, mirrored = np.empty((len(decay), noise.shape[1])), np.empty_like(noise)
    _merge_pairs(decay, noise, merged, mirrored)
    return merged, mirrored


@kernel
def _merge_pairs(decay: Floats, noise: Floats, merged: Floats, mirrored: Floats) -> None:
    for step in range(len(decay)):
        of_second = 1 / math.hypot(1.0, decay[step])
        of_first = decay[step] * of_second
        for i in range(0, noise.shape[1], WIDTH):
            first, second = load(noise[2 * step], i), load(noise[2 * step + 1], i)
            whole = of_first * first + of_second * second
            store(merged[step], i, whole)
            store(mirrored[2 * step], i, 2 * of_first * whole - first)
            store(mirrored[2 * step + 1], i, 2 * of_second * whole - second)
