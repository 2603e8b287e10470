"""Forward starts: European options on the stock's return from the start."""

import numpy as np

from ouvol.contracts.forward_start import ForwardStarts
from ouvol.contracts.greeks import D_K, GAMMA
from ouvol.market.black_scholes import time_value
from ouvol.methods.conditional import certain_greeks
from ouvol.methods.fourier import band, sensitivities
from ouvol.methods.fourier.batch import Batch, Priced, Solver
from ouvol.methods.fourier.delayed import DelayedTransform, cut_at
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.spectrum import Spectrum
from ouvol.methods.fourier.variance_slopes import slopes_and_covariances
from ouvol.runtime.job import Job


def _from_mean(batch: Batch[ForwardStarts], job: Job) -> Priced:
    options, places, table = batch.book.exchanges, batch.places, None
    variance, misfit = (column[places] for column in batch.variances)
    value, most = (
        time_value(options.stock, options.cash, np.sqrt(each))
        for each in (variance, variance + misfit)
    )
    if batch.is_certain:
        error = np.abs(most - value)
    else:
        error = np.minimum(options.stock * np.sqrt(variance + misfit), options.largest_time_value)
    if batch.greeks:
        terms = slopes_and_covariances(batch.dynamics, batch.start, batch.maturities, job)
        slopes, (early, late) = (rows[:, places] for rows in terms)
        table = certain_greeks(options, variance, slopes)
        skew = np.where(variance > 0, 0.5 - np.log(options.stock / options.cash) / variance, 0.0)
        table[D_K] += 0.5 * table[GAMMA] * (early + late * skew)
    return Priced(value, error + options.rounding, table)


def _from_transform(batch: Batch[ForwardStarts], job: Job) -> Priced:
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
        transform = DelayedTransform(dynamics, start, strikes.lives, accuracy, job)
        spectrum = Spectrum(transform, variances)
        errors = spectrum.refine(accuracy.integral, batch.budget)
        value = strikes.time_values(spectrum)
        error = strikes.errors(errors, transform.truncation + 2 * transform.stranded)
    table = sensitivities.greeks(dynamics, spectrum, strikes, start) if batch.greeks else None
    return Priced(value, error, table)


SOLVER = Solver(_from_mean, _from_transform)
