"""Swaps on the integrated variance I, the integral of (level x sigma)^2 over the life T.

A variance swap's floating leg is E[I] / T, a quadrature (model/mean_variance.py). A volatility
swap's is E[sqrt(I / T)], which follows from I's Laplace transform (Schuerger, 2002):

    E[sqrt(I)] = sqrt(2 / pi) x integral from 0 to infinity of (1 - E[exp(-w^2 I / 2)]) / w^2 dw

With no correlation, and the volatility scaled by c, the usual transform is
v = E[exp(-(u^2 + 1/4) c^2 I / 2)]. As c falls to 0 with w = c u, the 1/4 drops out. So the integral
is Lewis's for an option at the money, which is worth c E[sqrt(I)] / sqrt(2 pi) in that limit.

Jumps add their squares to I. They are independent of the rest, so the Laplace transform has a
factor for them. For one normal jump X with mean m and deviation s,

    E[exp(-w^2 X^2 / 2)] = exp(-w^2 m^2 / (2 (1 + w^2 s^2))) / sqrt(1 + w^2 s^2)

In a scenario, I includes a known part that has been realised.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ouvol.contracts.exotic import bare_europeans
from ouvol.contracts.greeks import D_Y0, GREEKS, THETA, VEGA
from ouvol.contracts.swaps import Swaps
from ouvol.methods.bumps import SIGMA_BUMP, bump_sizes
from ouvol.methods.fourier import sensitivities
from ouvol.methods.fourier.band import diffusion_for
from ouvol.methods.fourier.batch import Batch, BatchEstimate, KindPricer
from ouvol.methods.fourier.jump_factor import JumpFactor, JumpTransform
from ouvol.methods.fourier.jump_spectrum import JumpSpectrum
from ouvol.methods.fourier.lewis import INTEGRAL_SHARE, LOOSEST_ERROR, Strikes
from ouvol.methods.fourier.rescaling import rescaled
from ouvol.methods.fourier.spectrum import Accuracy, Panel, Spectrum
from ouvol.methods.fourier.variance_slopes import VarianceSlopes, volatility_now
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.guards import TINY
from ouvol.numerics.quadrature import WEIGHTS
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job

# c sqrt(E[I]) over the longest life. The limit is missed by a share of its square / 24.
_SCALED_DEVIATION = 1e-6
# Rounding shows in a panel's errors as up to so many times its effect on the integral.
_NOISE_GAIN = 4.0
# Of the fair strike. Asking for less would only refine the rounding into something larger.
_FINEST_SHARE = 2e-10
# Of the tolerance, for the paths of Y that leave the mesh.
_TRUNCATION_SHARE = 0.05
# Where only the jumps are random: the step in log w of the trapezoidal rule, which errs by
# exp(-pi^2 / (2 x step)); how far it goes either way; and its error, as a share of sqrt(E[I]).
_LOG_STEP, _LOG_REACH, _TRAPEZOID_ERROR = 0.125, 38.0, 1e-14
# Values of that rule at a time, which bounds the memory.
_AT_ONCE = 2**18


class _SquaresFactor(JumpFactor):
    """The Laplace transform of the jumps' squares, at w^2 = `scale`^2 (u^2 + 1/4)."""

    def __init__(self, dynamics: Dynamics, lives: Floats, scale: float) -> None:
        super().__init__(dynamics, lives)
        self._scale = scale

    def exponents_at(self, squares: Floats) -> Floats:
        """[jump, w], from w^2."""
        widening = np.outer(self.deviations**2, squares)
        logs = np.outer(self.means**2, squares) / (1 + widening) + np.log1p(widening)
        return np.asarray(np.expm1(-0.5 * logs))

    def exponents(self, u: Floats) -> Complexes:
        return self.exponents_at(self._scale**2 * (u * u + 0.25)).astype(complex)

    @property
    def finest_scale(self) -> float:
        deviation = math.sqrt(self.counts[-1] @ self.jumps.mean_squares)
        return 1 / (self._scale * max(self.sizes.max(), deviation, TINY))

    @property
    def rounding(self) -> Floats:
        """Its exponents have one sign, so nothing cancels."""
        return np.zeros(len(self.counts))

    def envelope(self, u: Floats) -> Floats:
        return np.exp(self.logs(u).real)

    def unseen(self, starts: Floats, widths: Floats) -> Floats:
        """It falls steadily, so it hides nothing."""
        return np.zeros((len(self.counts), len(starts)))


def _table(by_bumps: Floats) -> Floats:
    """Greeks from slopes whose first is by the life. The stock has no effect."""
    table = np.zeros((len(GREEKS), by_bumps.shape[1]))
    table[THETA], table[VEGA:] = -by_bumps[0], by_bumps[1:]
    return table


def _variance_now(dynamics: Dynamics) -> BatchEstimate:
    now, step = volatility_now(dynamics), bump_sizes(dynamics, 1.0, SIGMA_BUMP).y0
    below, above = (volatility_now(dynamics.bumped("y0", side)) for side in (-step, step))
    table = np.zeros((len(GREEKS), 1))
    table[THETA], table[VEGA], table[D_Y0] = np.nan, 2 * now, now * (above - below) / step
    return BatchEstimate(np.array([now * now]), np.zeros(1), table)


def _diffusion_variances(batch: Batch[Swaps]) -> Floats:
    """E[I] without the jumps to come, by maturity."""
    return batch.variances.value + batch.book.realised_variance


def _whole_variances(batch: Batch[Swaps]) -> Floats:
    """E[I], by maturity."""
    if not (jumps := batch.dynamics.jumps):
        return _diffusion_variances(batch)
    squares = (jumps.counts(batch.maturities) * jumps.mean_squares).sum(axis=1)
    return np.asarray(_diffusion_variances(batch) + squares)


def _jump_variance_now(dynamics: Dynamics) -> float:
    """Per year."""
    jumps = dynamics.jumps
    return float(jumps.mean_squares @ jumps.intensities[0]) if jumps else 0.0


def _mean_variances(batch: Batch[Swaps], job: Job) -> BatchEstimate:
    """By maturity."""
    lives, table = batch.maturities, None
    if lives[-1] == 0:
        return _variance_now(batch.dynamics)
    mean = _whole_variances(batch) / lives
    if batch.greeks:
        slopes = VarianceSlopes(batch.dynamics, 0.0, lives, job).by_bumps()
        slopes[0] += _jump_variance_now(batch.dynamics) - mean
        table = _table(slopes / lives)
    return BatchEstimate(mean, batch.variances.error / lives, table)


def _by_contract(batch: Batch[Swaps], floating: BatchEstimate) -> BatchEstimate:
    value, error = floating.value[batch.places], floating.error[batch.places]
    table = (
        floating.greeks[:, batch.places] if batch.greeks and floating.greeks is not None else None
    )
    return BatchEstimate(value, batch.book.price_errors(value, error), table)


def _variance(batch: Batch[Swaps], job: Job) -> BatchEstimate:
    mean = _mean_variances(batch, job)
    if batch.maturities[-1] == 0:
        # The limit of a short life. In a volatility swap's, jumps are too rare to count.
        mean = mean._replace(value=mean.value + _jump_variance_now(batch.dynamics))
    return _by_contract(batch, mean)


def _root_with_jumps(batch: Batch[Swaps], job: Job) -> BatchEstimate:
    """By maturity, where nothing else in I is random."""
    lives, variances, whole = batch.maturities, _diffusion_variances(batch), _whole_variances(batch)
    factor = _SquaresFactor(batch.dynamics, lives, 1.0)
    roots = np.sqrt(np.maximum(whole, TINY))
    first, last = -math.log(max(roots[-1], factor.sizes.max())), -math.log(roots[0])
    w = np.exp(np.arange(first - _LOG_REACH, last + _LOG_REACH, _LOG_STEP))
    value, by_variance, by_life = sums = np.zeros((3, len(lives)))
    for some in np.array_split(w, 1 + len(w) * len(lives) // _AT_ONCE):
        job.check()
        exponents = factor.exponents_at(some * some)
        logs = factor.counts @ exponents - 0.5 * np.outer(variances, some * some)
        aging = factor.intensities_now @ exponents
        terms = -np.expm1(logs), 0.5 * some * some * np.exp(logs), -aging * np.exp(logs)
        sums += math.sqrt(2 / math.pi) * _LOG_STEP * (terms / some).sum(axis=2) / np.sqrt(lives)
    unsure = (
        np.sqrt(variances + batch.variances.error) - np.sqrt(variances) * batch.is_deterministic
    )
    error, table = (unsure + _TRAPEZOID_ERROR * roots) / np.sqrt(lives), None
    if batch.greeks:
        slopes = by_variance * VarianceSlopes(batch.dynamics, 0.0, lives, job).by_bumps()
        slopes[0] += by_life - 0.5 * value / lives
        table = _table(slopes)
    return BatchEstimate(value, error, table)


def _root_of_mean(batch: Batch[Swaps], job: Job) -> BatchEstimate:
    if batch.dynamics.jumps and batch.maturities[-1] > 0:
        return _by_contract(batch, _root_with_jumps(batch, job))
    mean, error, table = _mean_variances(batch, job)
    root = np.sqrt(mean)
    error = np.sqrt(mean + error) - root * batch.is_deterministic
    if table is not None:
        table[THETA:] /= 2 * root
    return _by_contract(batch, BatchEstimate(root, error, table))


class _ScaledTransform:
    noise = 0.0  # the spectrum counts it, panel by panel

    def __init__(self, batch: Batch[Swaps], accuracy: Accuracy, job: Job) -> None:
        self.factor = _SCALED_DEVIATION / math.sqrt(_whole_variances(batch)[-1])
        self._realised = batch.book.realised_variance * self.factor**2
        scaled = rescaled(batch.dynamics, self.factor, 0.0)
        self._inner = inner = diffusion_for(scaled)(scaled, batch.maturities, accuracy, job)
        self.finest_level, self.truncation = inner.finest_level, inner.truncation
        self.node_noise = inner.noise

    @property
    def work(self) -> float:
        return self._inner.work

    def __call__(self, u: Floats, level: int, lives: int) -> Complexes:
        return self._inner(u, level, lives) * np.exp(-0.5 * (u * u + 0.25) * self._realised)

    def varied(self, models: Sequence[Dynamics]) -> Callable[[Floats, int, int], Complexes]:
        return self._inner.varied([rescaled(model, self.factor, 0.0) for model in models])


class _ScaledSpectrum(Spectrum):
    """Dividing by u^2 magnifies rounding near zero. That is left out of the panels' errors, since
    splitting them for it would only add more."""

    def __init__(self, transform: _ScaledTransform, variances: Floats) -> None:
        self._noise = _NOISE_GAIN * transform.node_noise
        super().__init__(transform, variances * transform.factor**2)

    def rounding(self, panel: Panel) -> float:
        return self._noise * panel.width * float(WEIGHTS @ panel.u**-2)

    def _solve(
        self, edges: list[float], level: int, lives: int, coarser: Complexes | None = None
    ) -> list[Panel]:
        panels = super()._solve(edges, level, lives, coarser)
        for panel in panels:
            panel.errors[:] = np.maximum(panel.errors - self.rounding(panel), 0.0)
        return panels


def _volatility(batch: Batch[Swaps], job: Job) -> BatchEstimate:
    lives, variances = batch.maturities, _whole_variances(batch)
    allowed, most = np.full(len(lives), np.inf), np.sqrt(variances / lives)
    np.minimum.at(allowed, batch.places, batch.tolerance / batch.book.discount)
    shares = np.clip(allowed / most, _FINEST_SHARE, LOOSEST_ERROR)
    # By Cauchy and Schwarz, the paths left out hold at most the root of their probability.
    transform = _ScaledTransform(
        batch, Accuracy(shares, (_TRUNCATION_SHARE * float(shares.min())) ** 2), job
    )
    gain = math.sqrt(2 * math.pi) / (transform.factor * np.sqrt(lives))
    ones, table = np.ones(len(lives)), None
    strikes = Strikes(bare_europeans(lives, ones, ones, ones, 0 * ones))
    diffusion = _ScaledSpectrum(transform, _diffusion_variances(batch))
    spectrum: Spectrum = diffusion
    if batch.dynamics.jumps:
        factor_of = functools.partial(_SquaresFactor, lives=lives, scale=transform.factor)
        whole = JumpTransform(transform, batch.dynamics, factor_of)
        spectrum = JumpSpectrum(diffusion, whole, strikes, job)
    errors = spectrum.refine(INTEGRAL_SHARE * math.pi * shares * most / gain, batch.budget)
    errors += 2 * sum(map(diffusion.rounding, diffusion.panels))
    # The mean of a root is at most the root of the mean.
    value = np.clip(gain * strikes.time_values(spectrum), 0.0, most)
    error = np.fmin(gain * errors / math.pi + most * math.sqrt(transform.truncation), most)
    if batch.greeks:
        slopes = gain * sensitivities.corrections(batch.dynamics, spectrum, strikes)[3:]
        slopes[0] -= 0.5 * value / lives
        table = _table(slopes)
    return _by_contract(batch, BatchEstimate(value, error, table))


VARIANCE = KindPricer(_variance, None)
VOLATILITY = KindPricer(_root_of_mean, _volatility)
