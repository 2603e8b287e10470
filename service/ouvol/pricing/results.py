"""Turns a method's estimates into results. Works by columns: a smile has little time to spare."""

import math
from collections.abc import Sequence

import numpy as np

from ouvol.market.black_scholes import quote
from ouvol.market.market import Expiry
from ouvol.methods.estimate import Estimate, SeriesPoint
from ouvol.methods.greeks import GREEKS, with_parity
from ouvol.numerics.simd import Floats
from ouvol.pricing.response import ConvergencePoint, ConvergenceSeries, Greeks, OptionResult
from ouvol.wire.errors import unpriceable

# A price must stand this far from its bounds to determine a volatility.
_STANDARD_ERRORS = 3.0
_ERROR_ESTIMATES = 2.0


def _nullable(column: Floats | None, count: int) -> list[float | None]:
    if column is None:
        return [None] * count
    values = column.tolist()
    if math.isfinite(sum(values)):
        return values
    return [value if math.isfinite(value) else None for value in values]


def prices_and_volatilities(expiry: Expiry, estimate: Estimate) -> tuple[list[float], Floats]:
    noise, times = estimate.error, _ERROR_ESTIMATES
    if noise is None:
        noise, times = np.ascontiguousarray(estimate.std_error), _STANDARD_ERRORS
    out = np.empty((2, len(noise)))
    values = np.ascontiguousarray(estimate.time_value)
    if not quote(expiry.stock, expiry.cash, expiry.sign, expiry.life, values, noise, times, out):
        raise unpriceable("model", "its numbers overflow in this method; check alpha, k and sigma")
    return out[0].tolist(), out[1]


def _points(expiry: Expiry, point: SeriesPoint, dt: float) -> list[ConvergencePoint]:
    """One point of a convergence series, for each option."""
    estimate, count = point.estimate, len(expiry.cash)
    prices, _ = prices_and_volatilities(expiry, estimate)
    columns = (_nullable(c, count) for c in (estimate.std_error, estimate.d1, estimate.d2))
    return [
        ConvergencePoint(
            dt=dt,
            steps=point.steps,
            paths=point.paths,
            price=price,
            std_error=std_error or 0.0,
            average_variance=estimate.average_variance,
            d1=d1,
            d2=d2,
        )
        for price, std_error, d1, d2 in zip(prices, *columns, strict=True)
    ]


def series(
    expiry: Expiry, estimate: Estimate, method_dt: float, series_dt: Sequence[float]
) -> list[ConvergenceSeries]:
    by_dt = [_points(expiry, *pair) for pair in zip(estimate.by_dt, series_dt, strict=True)]
    by_paths = [_points(expiry, point, method_dt) for point in estimate.by_paths]
    return [
        ConvergenceSeries(by_dt=[p[i] for p in by_dt], by_paths=[p[i] for p in by_paths])
        for i in range(len(expiry.cash))
    ]


def _greeks(table: Floats | None, count: int) -> list[Greeks | None]:
    if table is None:
        return [None] * count
    rows = (zip(GREEKS, _nullable(values + 0.0, len(GREEKS)), strict=True) for values in table.T)
    return [Greeks(**dict(row)) for row in rows]


def results(expiry: Expiry, estimate: Estimate) -> list[OptionResult]:
    count, variance = len(expiry.cash), estimate.average_variance
    prices, implied = prices_and_volatilities(expiry, estimate)
    greeks = None if estimate.greeks is None else with_parity(expiry, estimate.greeks)
    return list(
        map(
            OptionResult,
            *expiry.echo,
            prices,
            _nullable(estimate.std_error, count),
            _nullable(estimate.error, count),
            [variance] * count,
            [math.sqrt(variance)] * count,
            _nullable(estimate.d1, count),
            _nullable(estimate.d2, count),
            _nullable(implied, count),
            _greeks(greeks, count),
            _greeks(estimate.greeks_std_error, count),
            [None] * count,
        )
    )
