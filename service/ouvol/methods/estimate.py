"""What every method returns for the options of one maturity."""

from collections.abc import Sequence
from typing import NamedTuple

from ouvol.model.numerics.simd import Floats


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
    by_dt: Sequence[SeriesPoint] = ()
    by_paths: Sequence[SeriesPoint] = ()
