"""What every method returns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ouvol.numerics.simd import Floats, Integers

# A value that is within so many standard errors, or error bounds, of a no-arbitrage bound cannot be
# told from it.
_STANDARD_ERRORS, _ERROR_ESTIMATES = 3.0, 2.0


class SeriesPoint(NamedTuple):
    dt: float
    paths: int
    steps: Integers
    estimate: "Estimate"


class Estimate(NamedTuple):
    """Columns with an entry for each contract. NaN marks a figure that is undefined.

    What `value` and `greeks` are of is for the contract to say, and to turn into its result.
    """

    value: Floats
    average_variance: Floats
    std_error: Floats | None = None
    error: Floats | None = None  # the error bound
    d1: Floats | None = None
    d2: Floats | None = None
    greeks: Floats | None = None  # [greek, contract]
    greeks_std_error: Floats | None = None
    implied_volatility: Floats | None = None  # where it takes a method to find it
    price_differences: Floats | None = None  # [variation, contract]
    details: Sequence[dict[str, Any]] | None = None  # more fields for each result
    by_dt: Sequence[SeriesPoint] = ()
    by_paths: Sequence[SeriesPoint] = ()

    @property
    def uncertainty(self) -> Floats:
        """How far each value may be from the truth, with a margin."""
        if self.error is None:
            return _STANDARD_ERRORS * np.asarray(self.std_error)
        return _ERROR_ESTIMATES * self.error

    @property
    def worst_error(self) -> float:
        return 0.0 if self.error is None else max(self.error.tolist())

    def without_noise(self) -> "Estimate":
        """An exact result as a simulation reports it."""
        noise = None if self.greeks is None else 0 * abs(self.greeks)
        return self._replace(std_error=0 * self.value, greeks_std_error=noise)


def gather(parts: Sequence[Estimate], positions: Sequence[Integers]) -> Estimate:
    """One estimate from several, each for the contracts at some rising positions."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(positions))

    def column(pieces: Sequence[Any]) -> Any:
        if (given := next((piece for piece in pieces if piece is not None), None)) is None:
            return None
        filled = [
            np.full((*given.shape[:-1], len(some)), np.nan) if piece is None else piece
            for piece, some in zip(pieces, positions, strict=True)
        ]
        return np.concatenate(filled, axis=-1)[..., order]

    def series(pieces: Sequence[Sequence[SeriesPoint]]) -> list[SeriesPoint]:
        return [
            points[0]._replace(
                steps=column([point.steps for point in points]),
                estimate=gather([point.estimate for point in points], positions),
            )
            for points in zip(*pieces, strict=True)
        ]

    fields = zip(Estimate._fields, zip(*parts, strict=True), strict=True)
    merged: dict[str, Any] = {
        name: series(pieces) if name in ("by_dt", "by_paths") else column(pieces)
        for name, pieces in fields
    }
    return Estimate(**merged)
