"""The free parameters as a point for the optimiser, scaled so that a step of 1 is a large one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters.named import Bounds, Table, Values, columns_of
from ouvol.numerics.simd import Floats

_ON_BOUND = 1e-9


class Scaling(NamedTuple):
    """The coordinate is value / unit, or asinh of that."""

    bounds: Bounds
    unit: float
    # Magnitudes trade off along lines in their logarithms, yet may go to zero: asinh serves both.
    is_magnitude: bool


class Coordinates:
    def __init__(self, scalings: Mapping[str, Scaling]) -> None:
        self.names = list(scalings)
        self._bounds = {name: scaling.bounds for name, scaling in scalings.items()}
        self._is_magnitude = np.array([each.is_magnitude for each in scalings.values()], bool)
        self._units = np.array([each.unit for each in scalings.values()])
        self.low = self.point({name: ends.low for name, ends in self._bounds.items()})
        self.high = self.point({name: ends.high for name, ends in self._bounds.items()})

    def point(self, values: Values | Table) -> Floats:
        scaled = columns_of(values, self.names) / self._units
        return np.where(self._is_magnitude, np.arcsinh(scaled), scaled)

    def values(self, point: Floats) -> Values:
        """Of the free parameters alone, within their bounds."""
        scaled = np.sinh(point, out=point.copy(), where=self._is_magnitude)
        pairs = zip(self._bounds.items(), (scaled * self._units).tolist(), strict=True)
        return {name: ends.clip(value) for (name, ends), value in pairs}

    def room(self, values: Values) -> tuple[Floats, Floats]:
        """The moves to the lower bounds, and to the upper. Within rounding of a bound is on it."""
        down, up = np.array([self.low, self.high]) - self.point(values)
        return np.where(down > -_ON_BOUND, 0.0, down), np.where(up < _ON_BOUND, 0.0, up)

    def on_bounds(self, values: Values) -> Values:
        """The bound that each parameter is on, if any."""
        down, up = self.room(values)
        return {
            name: self._bounds[name].low if down[i] == 0 else self._bounds[name].high
            for i, name in enumerate(self.names)
            if down[i] == 0 or up[i] == 0
        }
