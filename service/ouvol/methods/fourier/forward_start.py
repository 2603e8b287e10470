"""Forward starts: European options on the stock's return from the start.

    price = today's value of S(start) x E*[discount x (S(maturity) / S(start) - strike)+]

for a call, where E* has the stock as numeraire until the start, and the discount is from there on.
This is Lewis's formula with the transform of delayed.py, or of escrowed.py if cash dividends fall
between the two dates.
"""

import math

import numpy as np

from ouvol.contracts.forward_start import ForwardStarts
from ouvol.contracts.greeks import D_K, GAMMA
from ouvol.market.black_scholes import time_value
from ouvol.methods.conditional import black_scholes_greeks
from ouvol.methods.fourier import band, sensitivities
from ouvol.methods.fourier.batch import Batch, BatchEstimate, KindPricer
from ouvol.methods.fourier.delayed import DelayedTransform, cut_at
from ouvol.methods.fourier.escrowed import EscrowedTransform
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.spectrum import Panel, Spectrum
from ouvol.methods.fourier.variance_slopes import slopes_and_covariances
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job

# Derivatives by the log dividend share: their number, and a bump large enough for a second one.
_SHARE_ROWS, _SHARE_STEP = 3, 1e-3


def _from_mean(batch: Batch[ForwardStarts], job: Job) -> BatchEstimate:
    options, places, table = batch.book.exchanges, batch.places, None
    variance, fit_error = (column[places] for column in batch.variances)
    value, most = (
        time_value(options.discounted_forward, options.discounted_strike, np.sqrt(each))
        for each in (variance, variance + fit_error)
    )
    if batch.is_deterministic:
        error = np.abs(most - value)
    else:
        error = np.minimum(
            options.discounted_forward * np.sqrt(variance + fit_error), options.largest_time_value
        )
    if batch.greeks:
        terms = slopes_and_covariances(batch.dynamics, batch.start, batch.maturities, job)
        slopes, (early, late) = (rows[:, places] for rows in terms)
        table = black_scholes_greeks(options, variance, slopes)
        skew = np.where(variance > 0, 0.5 - options.log_moneyness / variance, 0.0)
        table[D_K] += 0.5 * table[GAMMA] * (early + late * skew)
        table = np.vstack([table, np.zeros((_SHARE_ROWS, options.size))])
    return BatchEstimate(value, error + options.rounding, table)


def _by_share(dynamics: Dynamics, spectrum: Spectrum, strikes: Strikes) -> Floats:
    """The derivatives by the dividend share, which follow the Greeks."""
    if not isinstance(spectrum.transform, EscrowedTransform):
        return np.zeros((_SHARE_ROWS, strikes.options.size))
    step = _SHARE_STEP * (1 - spectrum.transform.share)
    varied = spectrum.transform.varied([dynamics] * 3, [math.exp(-step), 1.0, math.exp(step)])

    def rows(panel: Panel) -> tuple[float, float, Complexes]:
        u = panel.u
        below, middle, above = -varied(u, max(panel.level - 1, 0), panel.lives) / (u * u + 0.25)
        slope, curvature = (above - below) / (2 * step), (above - 2 * middle + below) / step**2
        return panel.start, panel.width, np.array([slope, curvature, (0.5 + 1j * u) * slope])

    return strikes.integrate(_SHARE_ROWS, map(rows, spectrum.panels))


def _from_transform(batch: Batch[ForwardStarts], job: Job) -> BatchEstimate:
    dynamics, start, strikes = batch.dynamics, batch.start, Strikes(batch.book.exchanges)
    accuracy = strikes.accuracy(batch.tolerance)
    # Maturities that differ by a rounding may have the same life.
    variances = np.empty(len(strikes.lives))
    variances[strikes.places] = batch.variances.value[batch.places]
    if start == 0:
        spectrum, value, error = band.solve(
            dynamics, strikes, variances, accuracy, batch.budget, job
        )
    else:
        dynamics = cut_at(dynamics, start)
        terms = dynamics, start, strikes.lives, accuracy, job
        share = float(batch.book.dividend_share[0])
        has_dividends = share and variance_to(dynamics, start) > band.NEGLIGIBLE_VARIANCE
        transform = EscrowedTransform(*terms, share) if has_dividends else DelayedTransform(*terms)
        spectrum = Spectrum(transform, variances)
        errors = spectrum.refine(accuracy.integral, batch.budget)
        value = strikes.time_values(spectrum)
        error = strikes.errors(errors, transform.truncation + 2 * transform.lost_probability)
    if not batch.greeks:
        return BatchEstimate(value, error, None)
    table = sensitivities.greeks(dynamics, spectrum, strikes, start)
    return BatchEstimate(value, error, np.vstack([table, _by_share(dynamics, spectrum, strikes)]))


PRICER = KindPricer(_from_mean, _from_transform)
