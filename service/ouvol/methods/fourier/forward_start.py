"""Forward starts: European options on the stock's return from the start.

    price = today's value of S(start) x E*[discount x (S(maturity) / S(start) - strike)+]

for a call, where E* has the stock as numeraire until the start, and the discount is from there on.
This is Lewis's formula with the transform of delayed.py, or of escrowed.py if cash dividends fall
between the two dates.
"""

import math
from collections.abc import Callable

import numpy as np

from ouvol.contracts.forward_start import ForwardStarts
from ouvol.contracts.greeks import D_K, GAMMA
from ouvol.market.black_scholes import time_value
from ouvol.methods.conditional import black_scholes_greeks
from ouvol.methods.fourier import band, merton, sensitivities
from ouvol.methods.fourier.batch import Batch, BatchEstimate, KindPricer
from ouvol.methods.fourier.delayed import DelayedTransform, cut_at
from ouvol.methods.fourier.escrowed import EscrowedTransform
from ouvol.methods.fourier.jump_factor import JumpSweep, JumpTransform
from ouvol.methods.fourier.jump_spectrum import with_jumps
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.spectrum import Panel, Spectrum
from ouvol.methods.fourier.variance_slopes import slopes_and_covariances
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job
from ouvol.wire.errors import invalid

# Derivatives by the log dividend share: their number, and a bump large enough for a second one.
_SHARE_ROWS, _SHARE_STEP = 3, 1e-3


def _variances_by_life(batch: Batch[ForwardStarts]) -> Floats:
    """Maturities that differ by a rounding may have the same life."""
    lives, places = batch.book.exchanges.distinct_lives
    variances = np.empty(len(lives))
    variances[places] = batch.variances.value[batch.places]
    return variances


def _jumps_move_strike(batch: Batch[ForwardStarts]) -> bool:
    """Jumps before the start matter only through dividends in the strike."""
    return bool(batch.book.dividend_share[0] and batch.dynamics.until(batch.start).jumps)


def _from_mean_with_jumps(batch: Batch[ForwardStarts], job: Job) -> BatchEstimate:
    if _jumps_move_strike(batch):
        raise invalid(
            "market.dividend_model",
            "is escrowed, which a forward start over a dividend cannot take if the model has "
            "jumps and no volatility; set it to proportional",
        )
    options, places, table = batch.book.exchanges, batch.places, None
    parts = merton.put_parts(batch.dynamics, options, _variances_by_life(batch), job, batch.start)
    value, error = merton.time_values(options, parts)
    variance, fit_error = (column[places] for column in batch.variances)
    error += merton.variance_errors(options, variance, fit_error)
    if not batch.is_deterministic:
        error += options.discounted_forward * np.sqrt(variance)
    if batch.greeks:
        terms = slopes_and_covariances(batch.dynamics, batch.start, batch.maturities, job)
        slopes, (early, late) = (rows[:, places] for rows in terms)
        table = merton.greeks(options, parts, slopes)
        table[D_K] += 0.5 * (early * parts.convexity + late * parts.convexity_slope)
        table = np.vstack([table, np.zeros((_SHARE_ROWS, options.size))])
    return BatchEstimate(value, error, table)


def _from_mean(batch: Batch[ForwardStarts], job: Job) -> BatchEstimate:
    if batch.dynamics.jumps and batch.book.exchanges.life > 0:
        return _from_mean_with_jumps(batch, job)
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
    whole = spectrum.transform
    transform = whole.diffusion if isinstance(whole, JumpTransform) else whole
    if not isinstance(transform, EscrowedTransform):
        return np.zeros((_SHARE_ROWS, strikes.options.size))
    step = _SHARE_STEP * (1 - transform.share)
    varied: Callable[[Floats, int, int], Complexes]
    varied = transform.varied([dynamics] * 3, [math.exp(-step), 1.0, math.exp(step)])
    if isinstance(whole, JumpTransform):
        varied = JumpSweep(varied, [dynamics] * 3, whole.factor_of)

    def rows(panel: Panel) -> tuple[float, float, Complexes]:
        u, values = panel.u, sensitivities.values_on(panel, varied, max(panel.level - 1, 0))
        below, middle, above = -values / (u * u + 0.25)
        slope, curvature = (above - below) / (2 * step), (above - 2 * middle + below) / step**2
        return panel.start, panel.width, np.array([slope, curvature, (0.5 + 1j * u) * slope])

    return strikes.integrate(_SHARE_ROWS, map(rows, spectrum.panels))


def _from_transform(batch: Batch[ForwardStarts], job: Job) -> BatchEstimate:
    dynamics, start, strikes = batch.dynamics, batch.start, Strikes(batch.book.exchanges)
    accuracy, variances = strikes.accuracy(batch.tolerance), _variances_by_life(batch)
    if start == 0:
        spectrum, value, error = band.solve(
            dynamics, strikes, variances, accuracy, batch.budget, job
        )
    else:
        dynamics = cut_at(dynamics, start)
        terms = dynamics, start, strikes.lives, accuracy, job
        share = float(batch.book.dividend_share[0])
        has_dividends = share and variance_to(dynamics, start) > band.NEGLIGIBLE_VARIANCE
        has_dividends = has_dividends or _jumps_move_strike(batch)
        transform = EscrowedTransform(*terms, share) if has_dividends else DelayedTransform(*terms)
        spectrum = with_jumps(Spectrum(transform, variances), dynamics, strikes, job, start)
        errors = spectrum.refine(accuracy.integral, batch.budget)
        value = strikes.time_values(spectrum)
        error = strikes.errors(errors, transform.truncation + 2 * transform.lost_probability)
    if not batch.greeks:
        return BatchEstimate(value, error, None)
    table = sensitivities.greeks(dynamics, spectrum, strikes, start)
    return BatchEstimate(value, error, np.vstack([table, _by_share(dynamics, spectrum, strikes)]))


PRICER = KindPricer(_from_mean, _from_transform)
