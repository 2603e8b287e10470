"""The parameters: their names, their bounds, and the model that their values make."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.term_structure import TermStructure, Values
from ouvol.model.dynamics import Dynamics, Span
from ouvol.model.sigma import Family
from ouvol.wire.errors import invalid
from ouvol.wire.spelling import did_you_mean

_MAGNITUDES = np.geomspace(1e-5, 1e4, 400)
ANY_Y = np.concatenate([-_MAGNITUDES[::-1], [0.0], _MAGNITUDES])


class Bounds(NamedTuple):
    low: float
    high: float

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)


_ANY = Bounds(-1e12, 1e12)
PROCESS = {
    "alpha": Bounds(0.0, 1e12),
    "k": Bounds(0.0, 1e12),
    "y0": _ANY,
    "mean": _ANY,
    "correlation": Bounds(-1 + 1e-15, 1 - 1e-15),
}
_DEFAULT = {"alpha": Bounds(0.0, 500.0), "correlation": Bounds(-0.99, 0.99)}


class Parameters:
    """A number of sigma goes by its own name, after `sigma.` if the model has that name too."""

    def __init__(self, request: CalibrationRequest, sigma: Family) -> None:
        self._sigma, self._latest = sigma, sigma
        self._own_names = {f"sigma.{n}" if n in PROCESS else n: n for n in sigma.numbers()}
        self.of_sigma = {name: sigma.numbers()[own] for name, own in self._own_names.items()}
        self._allowed = PROCESS | dict.fromkeys(self._own_names, Bounds(sigma.lowest, _ANY.high))
        self.bounds = self._allowed | _DEFAULT
        self.bounds |= {name: PROCESS["k"] for name in self.of_sigma if self._is_a_floor(name)}
        self.fixed = self._read("fixed", request.fixed)
        self.initial = self._read("initial", request.initial)
        for name, value in (self.initial | self.fixed).items():
            low, high = self.bounds[name]
            self.bounds[name] = Bounds(min(low, value), max(high, value))
        self.bounded = {self._name("bounds", key) for key in request.bounds}
        for key, (low_end, high_end) in request.bounds.items():
            self._narrow(self._name("bounds", key), low_end, high_end)

    def _is_a_floor(self, name: str) -> bool:
        """Whether the variance turns negative as soon as this number does. Then 0 is its default
        bound, since a search can slide along a bound but not along refusals."""

        def least_variance(value: float) -> float:
            try:
                return float(
                    self.sigma({**self.of_sigma, name: value}).formula.variance(ANY_Y).min()
                )
            except ValueError:
                return math.nan

        start = self.of_sigma[name]
        return (
            start >= 0
            and least_variance(start) >= 0
            and not least_variance(-1e-4 * (start or 1)) >= 0
        )

    def _name(self, field: str, key: str) -> str:
        for name in (key, key.removeprefix("sigma.")):
            if name in self._allowed and (name == key or name in self.of_sigma):
                return name
        hint = did_you_mean(key, list(self._allowed)) or f"; they are {', '.join(self._allowed)}"
        raise invalid(f"{field}.{key[:64]}", f"is not a parameter{hint}")

    def _read(self, field: str, given: Mapping[str, float]) -> Values:
        values = {self._name(field, key): value for key, value in given.items()}
        for name, value in values.items():
            if (allowed := self._allowed[name]).clip(value) != value:
                limit = (
                    "below" if value > allowed.high else "at least" if allowed.low == 0 else "above"
                )
                edge = round(allowed.clip(value))
                raise invalid(f"{field}.{name}", f"is {value:g}, but must be {limit} {edge}")
        return values

    def _narrow(self, name: str, low: float | None, high: float | None) -> None:
        usual, allowed = self.bounds[name], self._allowed[name]
        if low is None:
            low = usual.low if high is None or high > usual.low else allowed.low
        if high is None:
            high = usual.high if low < usual.high else allowed.high
        if low > high or high < allowed.low or low > allowed.high:
            raise invalid(
                f"bounds.{name}", f"[{low:g}, {high:g}] holds no value that {name} can take"
            )
        bounds = self.bounds[name] = Bounds(allowed.clip(low), allowed.clip(high))
        for field, values in (("fixed", self.fixed), ("initial", self.initial)):
            if name in values and bounds.clip(values[name]) != values[name]:
                raise invalid(f"{field}.{name}", f"must be within its bounds, [{low:g}, {high:g}]")
        if bounds.low == bounds.high:
            self.fixed[name] = bounds.low

    def sigma(self, values: Values) -> Family:
        numbers = {own: values[name] for name, own in self._own_names.items()}
        if numbers != self._latest.numbers():
            self._latest = self._sigma.with_numbers(numbers)
        return self._latest

    def numbers_of(self, sigma: Family) -> Values | None:
        """By their names here; None if it is not of this family."""
        numbers = sigma.numbers()
        if (
            numbers.keys() != self._sigma.numbers().keys()
            or self._sigma.with_numbers(numbers).formula != sigma.formula
        ):
            return None
        return {name: numbers[own] for name, own in self._own_names.items()}

    def dynamics(self, values: Values, periods: TermStructure | None = None) -> Dynamics:
        """Unchecked, since the search stays within the bounds."""
        constant = Span(math.inf, 1.0, values["k"], values["correlation"])
        spans = (constant,) if periods is None else periods.spans(values)
        return Dynamics(self.sigma(values), values["y0"], values["alpha"], values["mean"], spans)
