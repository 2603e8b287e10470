"""Turns a method's estimate into results. It works by columns, which is faster than by rows."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from operator import attrgetter
from typing import Any

from ouvol.contracts.contract import Book, Contract
from ouvol.contracts.greeks import GREEKS
from ouvol.methods.estimate import Estimate, SeriesPoint
from ouvol.methods.interface import Order, Outcome
from ouvol.numerics.simd import Floats
from ouvol.pricing.response import ConvergencePoint, ConvergenceSeries, Greeks, OptionResult
from ouvol.runtime.job import Job

_ID, _TYPE, _STRIKE, _KIND = map(attrgetter, ("id", "type", "strike", "kind"))


def nullable(column: Floats | None, count: int) -> Sequence[float | None]:
    if column is None:
        return [None] * count
    values = column.tolist()
    if math.isfinite(sum(values)):
        return values
    return [value if math.isfinite(value) else None for value in values]


def _points(options: Book, point: SeriesPoint, job: Job) -> list[ConvergencePoint]:
    """One point of a convergence series, for each option."""
    job.check()
    estimate = point.estimate
    columns = {
        "steps": point.steps.tolist(),
        "price": options.quoted(estimate.value, estimate.uncertainty).price.tolist(),
        "average_variance": estimate.average_variance.tolist(),
        "std_error": nullable(estimate.std_error, options.size),
        "d1": nullable(estimate.d1, options.size),
        "d2": nullable(estimate.d2, options.size),
    }
    return [
        ConvergencePoint(dt=point.dt, paths=point.paths, **dict(zip(columns, row, strict=True)))
        for row in zip(*columns.values(), strict=True)
    ]


def _series(options: Book, estimate: Estimate, job: Job) -> Iterator[ConvergenceSeries]:
    by_dt = [_points(options, point, job) for point in estimate.by_dt]
    by_paths = [_points(options, point, job) for point in estimate.by_paths]
    for i in range(options.size):
        yield ConvergenceSeries(by_dt=[p[i] for p in by_dt], by_paths=[p[i] for p in by_paths])


def _greeks(table: Floats | None) -> Iterator[Greeks | None]:
    if table is None:
        return repeat(None)
    # Adding zero turns -0.0 into 0.0.
    columns = [nullable(column + 0.0, len(column)) for column in table]
    return (Greeks(**dict(zip(GREEKS, row, strict=True))) for row in zip(*columns, strict=True))


def echo(sent: Sequence[Contract], options: Book) -> tuple[Iterable[Any], ...]:
    """The columns of an OptionEcho."""
    return map(_ID, sent), map(_TYPE, sent), map(_STRIKE, sent), options.legs.maturity.tolist()


def results(
    sent: Sequence[Contract], order: Order[Book], outcome: Outcome, job: Job
) -> list[OptionResult]:
    options, estimate = order.options, outcome.estimate
    count, variances = options.size, estimate.average_variance.tolist()
    quoted = options.quoted(estimate.value, estimate.uncertainty)
    implied = estimate.implied_volatility
    rows = list(
        map(
            OptionResult,
            *echo(sent, options),
            quoted.price.tolist(),
            nullable(estimate.std_error, count),
            nullable(estimate.error, count),
            variances,
            map(math.sqrt, variances),
            nullable(estimate.d1, count),
            nullable(estimate.d2, count),
            nullable(quoted.implied_volatility if implied is None else implied, count),
            _greeks(
                None if estimate.greeks is None else options.greeks(estimate.greeks, quoted.price)
            ),
            _greeks(estimate.greeks_std_error),
            repeat(None) if order.series is None else _series(options, estimate, job),
            map(_KIND, sent),
            repeat(outcome.method.kind),
            nullable(options.fair_strikes(estimate.value), count),
        )
    )
    if estimate.details is None:
        return rows
    return [replace(row, **more) for row, more in zip(rows, estimate.details, strict=True)]
