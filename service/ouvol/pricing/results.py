"""Turns a method's estimates into results."""

import math
from typing import Any

import numpy as np

from ouvol.methods.estimate import Estimate, SeriesPoint
from ouvol.methods.greeks import GREEKS, with_parity
from ouvol.model.black_scholes import implied_deviation
from ouvol.model.market import Expiry, Option
from ouvol.model.numerics.simd import Floats

# A price must stand this far from its bounds to determine a volatility.
_STANDARD_ERRORS = 3
_ERROR_ESTIMATES = 2


def echo(option: Option) -> dict[str, Any]:
    return {
        "id": option.id,
        "type": option.type,
        "strike": option.strike,
        "maturity": option.maturity,
    }


def nullable(column: Floats | None, count: int) -> list[float | None]:
    if column is None:
        return [None] * count
    return [value if math.isfinite(value) else None for value in column.tolist()]


def bounded_time_value(expiry: Expiry, estimate: Estimate) -> Floats:
    """The true value is within the no-arbitrage bounds, so moving there only removes error."""
    return np.minimum(np.maximum(estimate.time_value, 0.0), expiry.largest_time_value)


def prices(expiry: Expiry, estimate: Estimate) -> list[float]:
    column: list[float] = (expiry.intrinsic + bounded_time_value(expiry, estimate)).tolist()
    return column


def implied_volatilities(expiry: Expiry, estimate: Estimate) -> Floats:
    value = estimate.time_value
    if estimate.error is not None:
        noise = _ERROR_ESTIMATES * estimate.error
    else:
        noise = _STANDARD_ERRORS * np.asarray(estimate.std_error)
    room = (1 - 1e-12) * expiry.largest_time_value - value
    telling = np.where(np.minimum(value, room) > noise, value, 0.0)
    return implied_deviation(expiry.stock, expiry.cash, telling) / math.sqrt(expiry.life or 1)


def series(expiry: Expiry, point: SeriesPoint, dt: float) -> list[dict[str, Any]]:
    """One point of a convergence series, for each option."""
    estimate, count = point.estimate, len(expiry.cash)
    shared = {
        "dt": dt,
        "steps": point.steps,
        "paths": point.paths,
        "average_variance": estimate.average_variance,
    }
    columns = (nullable(c, count) for c in (estimate.std_error, estimate.d1, estimate.d2))
    return [
        {**shared, "price": price, "std_error": std_error, "d1": d1, "d2": d2}
        for price, std_error, d1, d2 in zip(prices(expiry, estimate), *columns, strict=True)
    ]


def results(expiry: Expiry, estimate: Estimate, options: list[Option]) -> list[dict[str, Any]]:
    count = len(options)
    variance, volatility = estimate.average_variance, math.sqrt(estimate.average_variance)
    implied = implied_volatilities(expiry, estimate)
    columns = (estimate.std_error, estimate.error, estimate.d1, estimate.d2, implied)
    rows: list[dict[str, Any]] = [
        {
            "id": option.id,
            "type": option.type,
            "strike": option.strike,
            "maturity": option.maturity,
            "price": price,
            "std_error": std_error,
            "error_estimate": error,
            "average_variance": variance,
            "average_volatility": volatility,
            "d1": d1,
            "d2": d2,
            "implied_volatility": implied_volatility,
        }
        for option, price, std_error, error, d1, d2, implied_volatility in zip(
            options, prices(expiry, estimate), *(nullable(c, count) for c in columns), strict=True
        )
    ]
    if estimate.greeks is not None:
        _add_greeks(rows, "greeks", with_parity(expiry, estimate.greeks))
    if estimate.greeks_std_error is not None:
        _add_greeks(rows, "greeks_std_error", estimate.greeks_std_error)
    return rows


def _add_greeks(rows: list[dict[str, Any]], key: str, table: Floats) -> None:
    for row, values in zip(rows, table.T, strict=True):
        row[key] = dict(zip(GREEKS, nullable(values, len(GREEKS)), strict=True))
