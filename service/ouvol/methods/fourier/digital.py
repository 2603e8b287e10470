"""Digitals. A call's is minus the call's slope in strike, which is Lewis's integral with its
integrand times 1/2 - iu. That weight decays more slowly, so the panels' errors count for more."""

import math

import numpy as np
from scipy.special import ndtr

from ouvol.contracts.digital import Digitals
from ouvol.contracts.greeks import from_partials
from ouvol.methods.bumps import Bumps
from ouvol.methods.fourier import sensitivities
from ouvol.methods.fourier.band import transform_for
from ouvol.methods.fourier.batch import Batch, Priced, Solver
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.spectrum import Accuracy, Panel, Spectrum, Transform
from ouvol.methods.fourier.variance_slopes import slopes_and_covariances
from ouvol.numerics.elementary import INVERSE_SQRT_2PI
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job

# Over more radians than this, exp(iux) turns faster than any error that a panel can hold.
_SWIFT_TURN = 300.0
# Rounding in the transform adds up over about so many e-folds of u.
_NOISY_RANGE = 20.0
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
            cancelling = np.minimum(_SWIFT_TURN / (panel.width * self._nearest), 1.0)
            panel.errors[:] *= 2 * math.hypot(0.5, panel.start + panel.width) * cancelling
        return panels


class _Gaussian:
    """The chance of a payment under Black-Scholes, as a function of x = log(stock / cash)."""

    def __init__(self, book: Digitals, variance: Floats) -> None:
        self._sign, self._deviation = book.europeans.sign, np.sqrt(variance)
        self.x = np.log(book.legs.discounted_forward / book.legs.discounted_strike)
        self._rounding = 2 * book.legs.relative_rounding

    def _d2(self, x: Floats) -> Floats:
        return x / self._deviation - 0.5 * self._deviation

    def chance(self, nudge: Floats | float = 0.0) -> Floats:
        # With no variance, an option on its strike is not in the money.
        return np.nan_to_num(ndtr(self._sign * self._d2(self.x + nudge)))

    @property
    def rounding(self) -> Floats:
        change = self.chance(self._rounding) - self.chance(-self._rounding)
        return np.abs(change) + self._rounding

    def slopes(self) -> Floats:
        """The first three, by x."""
        d2, deviation = self._d2(self.x), self._deviation
        first = self._sign * INVERSE_SQRT_2PI * np.exp(-0.5 * d2 * d2) / deviation
        rows = first, -first * d2 / deviation, first * (d2 * d2 - 1) / deviation**2
        return np.where(np.abs(d2) > 40, 0.0, rows)


def _greeks(book: Digitals, chance: Floats, partials: Floats) -> Floats:
    """Under any model the chance of a call's payment rises with the stock, and a put's falls."""
    sign = book.europeans.sign
    partials[0] = sign * np.maximum(sign * partials[0], 0.0)
    return from_partials(book.legs, chance, partials) * book.discount


def _from_mean(batch: Batch[Digitals], job: Job) -> Priced:
    book, places = batch.book, batch.places
    variance, misfit = (column[places] for column in batch.variances)
    gaussian, table = _Gaussian(book, variance), None
    chance = gaussian.chance()
    if batch.is_certain:
        error = np.abs(_Gaussian(book, variance + misfit).chance() - chance)
    else:
        error = np.fmin(4 * (variance + misfit) / gaussian.x**2, 1.0)  # Chebyshev's bound
    if batch.greeks:
        slopes, covariances = slopes_and_covariances(batch.dynamics, 0.0, batch.maturities, job)
        first, second, third = gaussian.slopes()
        by_bumps = 0.5 * (second - first) * slopes[:, places]
        by_bumps[_K] += 0.5 * (third - second) * covariances[1, places]
        table = _greeks(book, chance, np.vstack([first, second - first, by_bumps]))
    error = np.minimum(error + gaussian.rounding, 1.0)
    return Priced(book.discount * chance, book.discount * error, table)


def _from_transform(batch: Batch[Digitals], job: Job) -> Priced:
    book, places, options = batch.book, batch.places, batch.book.europeans
    strikes, allowed_chance = Strikes(options), batch.tolerance / book.discount
    to_chance = -options.sign / options.discounted_strike
    gain = strikes.weights / options.discounted_strike
    allowed, nearest = np.full(len(strikes.lives), 1e-4), np.full(len(strikes.lives), np.inf)
    np.minimum.at(allowed, places, np.maximum(0.9 * allowed_chance / gain, 1e-15))
    np.minimum.at(
        nearest, places, np.abs(np.log(options.discounted_forward / options.discounted_strike))
    )
    truncation = min(max(0.02 * float(allowed_chance.min()), 1e-30), 1e-8)
    accuracy = Accuracy(allowed, truncation)
    transform = transform_for(batch.dynamics)(batch.dynamics, strikes.lives, accuracy, job)
    spectrum = _SlopeSpectrum(transform, batch.variances.value, nearest)
    errors = spectrum.refine(allowed, batch.budget) + _NOISY_RANGE * transform.noise
    gaussian, table = _Gaussian(book, spectrum.variances[places]), None
    terms = [(p.start, p.width, (p.integrand * _weight(p.u))[None]) for p in spectrum.panels]
    chance = np.clip(gaussian.chance() + to_chance * strikes.integrate(1, terms)[0], 0.0, 1.0)
    error = np.fmin(gain * errors[places] + transform.truncation + gaussian.rounding, 1.0)
    if batch.greeks:
        amounts = sensitivities.corrections(batch.dynamics, spectrum, strikes, weight=_weight)
        partials, (first, second, _) = to_chance * amounts[1:], gaussian.slopes()
        partials[:2] += first, second - first
        table = _greeks(book, chance, partials)
    return Priced(book.discount * chance, book.discount * error, table)


SOLVER = Solver(_from_mean, _from_transform)
