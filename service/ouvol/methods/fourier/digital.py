"""Digitals: the derivative of Lewis's formula by the strike.

With F, K, x and g as in lewis.py, and a sign of 1 for a call and -1 for a put,

    probability of payment = N(sign x d2) - sign x sqrt(F / K) / pi x J
    J = Re integral from 0 to infinity of exp(iux) (1/2 - iu) g(u) du

This integrand decays more slowly than a call's, so the panels' errors count for more.
"""

import math

import numpy as np
from scipy.special import ndtr

from ouvol.contracts.digital import Digitals
from ouvol.contracts.exotic import bare_europeans
from ouvol.contracts.greeks import from_partials
from ouvol.methods.bumps import Bumps
from ouvol.methods.fourier import lewis, merton, sensitivities
from ouvol.methods.fourier.band import diffusion_for
from ouvol.methods.fourier.batch import Batch, BatchEstimate, KindPricer
from ouvol.methods.fourier.jump_factor import JumpFactor
from ouvol.methods.fourier.jump_spectrum import with_jumps
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.spectrum import Accuracy, Panel, Spectrum, Transform
from ouvol.methods.fourier.variance_slopes import slopes_and_covariances
from ouvol.numerics.elementary import INVERSE_SQRT_2PI
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job

# Over more radians than this, exp(iux) turns faster than any error that a panel can hold.
_FAST_OSCILLATION = 300.0
# Rounding in the transform adds up over about so many e-folds of u.
_NOISY_RANGE = 20.0
# In standard deviations.
_DENSITY_UNDERFLOWS = 40
# No normal number is farther out, but for rounding.
_SURE_DEVIATIONS = 8
_K = Bumps._fields.index("k")


def _weight(u: Floats) -> Complexes:
    return 0.5 - 1j * u


class _SlopeSpectrum(Spectrum):
    def __init__(self, transform: Transform, variances: Floats, nearest: Floats) -> None:
        """`nearest` is each life's least distance in log from the forward to a strike."""
        self._nearest = nearest
        super().__init__(transform, variances)

    def _solve(
        self, edges: list[float], level: int, lives: int, coarser: Complexes | None = None
    ) -> list[Panel]:
        panels = super()._solve(edges, level, lives, coarser)
        for panel in panels:
            # This lets the integral converge even if the transform never decays.
            cancelling = np.minimum(_FAST_OSCILLATION / (panel.width * self._nearest), 1.0)
            panel.errors[:] *= 2 * math.hypot(0.5, panel.start + panel.width) * cancelling
        return panels

    def error_gain(self, ends: Floats) -> Floats:
        return 2 * np.hypot(0.5, ends)


class _Gaussian:
    """The probability of payment under Black-Scholes, in terms of x = log(forward / strike)."""

    def __init__(self, book: Digitals, variance: Floats) -> None:
        self._sign, self._deviation = book.europeans.sign, np.sqrt(variance)
        self.x = book.europeans.log_moneyness
        self._rounding = 2 * book.legs.relative_rounding

    def _d2(self, x: Floats) -> Floats:
        return x / self._deviation - 0.5 * self._deviation

    def probability(self, shift: Floats | float = 0.0) -> Floats:
        # With no variance, an option on its strike is not in the money.
        return np.nan_to_num(ndtr(self._sign * self._d2(self.x + shift)))

    @property
    def rounding(self) -> Floats:
        change = self.probability(self._rounding) - self.probability(-self._rounding)
        return np.abs(change) + self._rounding

    def slopes(self) -> Floats:
        """The first three, by x."""
        d2, deviation = self._d2(self.x), self._deviation
        first = self._sign * INVERSE_SQRT_2PI * np.exp(-0.5 * d2 * d2) / deviation
        rows = first, -first * d2 / deviation, first * (d2 * d2 - 1) / deviation**2
        return np.where(np.abs(d2) > _DENSITY_UNDERFLOWS, 0.0, rows)


def _greeks(book: Digitals, probability: Floats, partials: Floats) -> Floats:
    """Under any model a call's probability of payment rises with the stock, and a put's falls."""
    sign = book.europeans.sign
    partials[0] = sign * np.maximum(sign * partials[0], 0.0)
    return from_partials(book.legs, probability, partials) * book.discount


def _from_mean_with_jumps(batch: Batch[Digitals], job: Job) -> BatchEstimate:
    book, places, options, table = batch.book, batch.places, batch.book.europeans, None
    (variance, fit_error), legs = batch.variances, options.legs
    # The error is the probability of ending so near the strike that what is unsure could decide.
    factor = JumpFactor(batch.dynamics, batch.maturities)
    margin, beyond = 2 * legs.relative_rounding + factor.rounding[places], np.zeros(book.size)
    if batch.is_deterministic:
        rise = np.sqrt(variance + fit_error) - np.sqrt(variance)
        margin += (_SURE_DEVIATIONS * rise + fit_error)[places]
    else:
        root = np.cbrt(variance + fit_error)[places]
        margin, beyond = margin + root, 4 * root  # Chebyshev's bound
    strikes = (np.exp(np.outer([0, -1, 1], margin)) * legs.discounted_strike).ravel()
    forward, life = np.tile(legs.discounted_forward, 3), np.tile(legs.life, 3)
    puts = bare_europeans(life, forward, strikes, -np.ones(len(life)), 0 * life)
    parts = np.array(merton.put_parts(batch.dynamics, puts, variance, job)) / strikes
    at, below, above = (merton.PutParts(*each) for each in np.split(parts, 3, axis=1))
    sign = options.sign
    probability = np.clip(np.where(sign > 0, 1 - at.strike_leg, at.strike_leg), 0.0, 1.0)
    error = np.abs(above.strike_leg - below.strike_leg) + at.strike_leg_error + beyond
    error += legs.relative_rounding
    if batch.greeks:
        slopes, covariances = slopes_and_covariances(batch.dynamics, 0.0, batch.maturities, job)
        first, second, third = at.convexity, at.convexity_slope, at.convexity_curvature
        by_bumps = 0.5 * (second - first) * slopes[:, places]
        by_bumps[0] -= at.strike_leg_by_life
        by_bumps[_K] += 0.5 * (third - second) * covariances[1, places]
        table = _greeks(book, probability, sign * np.vstack([first, second - first, by_bumps]))
    return BatchEstimate(book.discount * probability, book.discount * np.fmin(error, 1.0), table)


def _from_mean(batch: Batch[Digitals], job: Job) -> BatchEstimate:
    if batch.dynamics.jumps and batch.maturities[-1] > 0:
        return _from_mean_with_jumps(batch, job)
    book, places = batch.book, batch.places
    variance, fit_error = (column[places] for column in batch.variances)
    gaussian, table = _Gaussian(book, variance), None
    probability = gaussian.probability()
    if batch.is_deterministic:
        error = np.abs(_Gaussian(book, variance + fit_error).probability() - probability)
    else:
        error = np.fmin(4 * (variance + fit_error) / gaussian.x**2, 1.0)  # Chebyshev's bound
    if batch.greeks:
        slopes, covariances = slopes_and_covariances(batch.dynamics, 0.0, batch.maturities, job)
        first, second, third = gaussian.slopes()
        by_bumps = 0.5 * (second - first) * slopes[:, places]
        by_bumps[_K] += 0.5 * (third - second) * covariances[1, places]
        table = _greeks(book, probability, np.vstack([first, second - first, by_bumps]))
    error = np.minimum(error + gaussian.rounding, 1.0)
    return BatchEstimate(book.discount * probability, book.discount * error, table)


def _from_transform(batch: Batch[Digitals], job: Job) -> BatchEstimate:
    book, places, options = batch.book, batch.places, batch.book.europeans
    strikes, tolerances = Strikes(options), batch.tolerance / book.discount
    to_probability = -options.sign / options.discounted_strike
    gain = strikes.weights / options.discounted_strike
    allowed, nearest = (
        np.full(len(strikes.lives), lewis.LOOSEST_ERROR),
        np.full(len(strikes.lives), np.inf),
    )
    np.minimum.at(
        allowed, places, np.maximum(lewis.INTEGRAL_SHARE * tolerances / gain, lewis.TIGHTEST_ERROR)
    )
    np.minimum.at(nearest, places, np.abs(options.log_moneyness))
    if batch.dynamics.jumps:
        nearest[:] = 0.0  # a jump may take the stock to any strike
    truncation = lewis.truncation_within(lewis.TRUNCATION_SHARE * float(tolerances.min()))
    accuracy = Accuracy(allowed, truncation)
    transform = diffusion_for(batch.dynamics)(batch.dynamics, strikes.lives, accuracy, job)
    diffusion = _SlopeSpectrum(transform, batch.variances.value, nearest)
    spectrum = with_jumps(diffusion, batch.dynamics, strikes, job)
    errors = spectrum.refine(allowed, batch.budget) + _NOISY_RANGE * transform.noise
    gaussian, table = _Gaussian(book, spectrum.variances[places]), None
    terms = [(p.start, p.width, (p.integrand * _weight(p.u))[None]) for p in spectrum.panels]
    probability = np.clip(
        gaussian.probability() + to_probability * strikes.integrate(1, terms)[0], 0.0, 1.0
    )
    error = np.fmin(gain * errors[places] + transform.truncation + gaussian.rounding, 1.0)
    if batch.greeks:
        amounts = sensitivities.corrections(batch.dynamics, spectrum, strikes, weight=_weight)
        partials, (first, second, _) = to_probability * amounts[1:], gaussian.slopes()
        partials[:2] += first, second - first
        table = _greeks(book, probability, partials)
    return BatchEstimate(book.discount * probability, book.discount * error, table)


PRICER = KindPricer(_from_mean, _from_transform)
