"""What every method returns for the options of one maturity."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from ouvol.numerics.simd import Floats
from ouvol.wire.values import number

Tolerance = Annotated[float, number(gt=0, le=1e30)]


class SeriesPoint(NamedTuple):
    steps: int
    paths: int
    estimate: "Estimate"


class Estimate(NamedTuple):
    """Columns in the order of the expiry's options. NaN marks a figure that is undefined."""

    time_value: Floats
    average_variance: float
    std_error: Floats | None = None
    error: Floats | None = None
    d1: Floats | None = None
    d2: Floats | None = None
    greeks: Floats | None = None  # [greek, option], of the out-of-the-money side
    greeks_std_error: Floats | None = None
    by_dt: Sequence[SeriesPoint] = ()
    by_paths: Sequence[SeriesPoint] = ()

    def without_noise(self) -> "Estimate":
        """An exact result as a simulation reports it."""
        noise = None if self.greeks is None else 0 * abs(self.greeks)
        return self._replace(std_error=0 * self.time_value, greeks_std_error=noise)
