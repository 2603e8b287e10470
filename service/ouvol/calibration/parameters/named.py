"""A fit's parameters by name, with the bounds, fixed values and initial values of its request."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ouvol.calibration.request import CalibrationRequest
from ouvol.model.dynamics import Dynamics, Span
from ouvol.model.sigma import Family
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import invalid
from ouvol.wire.spelling import did_you_mean

Values: TypeAlias = dict[str, float]
Table: TypeAlias = dict[str, Floats]
"""Several models' values: a column for each name, and a row for each model."""


def table_of(values: Values, moved: Values) -> Table:
    """The values, and then a row for each one that is moved, in which the rest stay as they are."""
    columns = np.repeat(np.array([*values.values()], float)[:, None], 1 + len(moved), axis=1)
    table = dict(zip(values, columns, strict=True))
    for row, (name, value) in enumerate(moved.items(), 1):
        table[name][row] = value
    return table


def columns_of(values: Values | Table, names: Sequence[str]) -> Floats:
    """[name] of values, and [row, name] of a table."""
    shape = np.asarray(next(iter(values.values()), 0.0)).shape
    return np.array([values[name] for name in names], float).reshape(len(names), *shape).T


"""A value for each parameter, by name."""

_MAGNITUDES = np.geomspace(1e-5, 1e4, 400)
ANY_Y = np.concatenate([-_MAGNITUDES[::-1], [0.0], _MAGNITUDES])
"""Where to look at a sigma whose scale in y is not known."""


class Bounds(NamedTuple):
    low: float
    high: float

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)


_ANY = Bounds(-1e12, 1e12)
_NOT_NEGATIVE = Bounds(0.0, _ANY.high)
PROCESS = {
    "alpha": _NOT_NEGATIVE,
    "k": _NOT_NEGATIVE,
    "y0": _ANY,
    "mean": _ANY,
    "correlation": Bounds(-1 + 1e-15, 1 - 1e-15),
}
"""The parameters of Y, and the values that a model allows them."""
# Pricing slows down beyond these, and most of all with periods.
_DEFAULT_BOUNDS = {"alpha": Bounds(0.0, 500.0), "correlation": Bounds(-0.99, 0.99)}
_CORRELATION_WITH_PERIODS = Bounds(-0.95, 0.95)


class SigmaFamily:
    """A sigma as a function of its numbers.

    Each goes by its own name, or by `sigma.NAME` if Y has a parameter of that name too.
    """

    def __init__(self, sigma: Family) -> None:
        self._sigma = sigma
        self._own_names = {f"sigma.{n}" if n in PROCESS else n: n for n in sigma.numbers()}
        self.numbers: Values = {n: sigma.numbers()[own] for n, own in self._own_names.items()}
        """Those that it was given with."""
        self.allowed = Bounds(sigma.lowest, _ANY.high)
        # Most of a Jacobian's columns leave sigma as it is, and building its formula takes time.
        self._member = functools.lru_cache(1)(self._build)

    def _build(self, *numbers: float) -> Family:
        return self._sigma.with_numbers(dict(zip(self._own_names.values(), numbers, strict=True)))

    def at(self, values: Values) -> Family:
        return self._member(*(values[name] for name in self._own_names))

    def numbers_of(self, sigma: Family) -> Values | None:
        """By their names here; None if it is not of this family."""
        numbers = sigma.numbers()
        if (
            numbers.keys() != self._sigma.numbers().keys()
            or self._sigma.with_numbers(numbers).formula != sigma.formula
        ):
            return None
        return {name: numbers[own] for name, own in self._own_names.items()}

    def is_floor(self, name: str) -> bool:
        """Whether the variance turns negative as soon as this number does."""

        def is_valid(value: float) -> bool:
            try:
                return bool(
                    self.at(self.numbers | {name: value}).formula.variance(ANY_Y).min() >= 0
                )
            except ValueError:
                return False

        start = self.numbers[name]
        return start >= 0 and is_valid(start) and not is_valid(-1e-4 * (start or 1))


@dataclasses.dataclass(frozen=True)
class Parameters:
    sigma: SigmaFamily
    bounds: dict[str, Bounds]  # of every parameter
    fixed: Values
    initial: Values
    bounded: frozenset[str]  # those whose bounds the request gave

    @classmethod
    def of(cls, request: CalibrationRequest, sigma: Family, has_periods: bool) -> "Parameters":
        family = SigmaFamily(sigma)
        allowed = PROCESS | dict.fromkeys(family.numbers, family.allowed)
        fixed = _checked("fixed", request.fixed, allowed)
        initial = _checked("initial", request.initial, allowed)
        ranges = {_name("bounds", key, allowed): ends for key, ends in request.bounds.items()}

        bounds = allowed | _DEFAULT_BOUNDS
        if has_periods and "correlation" not in {*fixed, *initial, *ranges}:
            bounds["correlation"] = _CORRELATION_WITH_PERIODS
        # An optimiser can slide along a bound, but not along models that are refused.
        bounds |= {name: _NOT_NEGATIVE for name in family.numbers if family.is_floor(name)}
        for name, value in (initial | fixed).items():
            bounds[name] = Bounds(min(bounds[name].low, value), max(bounds[name].high, value))
        for name, (low, high) in ranges.items():
            bounds[name] = ends = _requested_bounds(name, low, high, bounds[name], allowed[name])
            for field, values in (("fixed", fixed), ("initial", initial)):
                if name in values and ends.clip(values[name]) != values[name]:
                    within = f"must be within its bounds, [{ends.low:g}, {ends.high:g}]"
                    raise invalid(f"{field}.{name}", within)
            if ends.low == ends.high:
                fixed[name] = ends.low
        return cls(family, bounds, fixed, initial, frozenset(ranges))

    @property
    def given(self) -> Values:
        """The values that the request sets."""
        return self.initial | self.fixed

    @property
    def free(self) -> list[str]:
        return [name for name in self.bounds if name not in self.fixed]

    def clipped(self, values: Values) -> Values:
        """Within the bounds, and with the values that the request sets."""
        values = values | self.given
        return values | {n: ends.clip(values[n]) for n, ends in self.bounds.items() if n in values}

    def dynamics(self, values: Values, spans: tuple[Span, ...] | None = None) -> Dynamics:
        """Unchecked, since a fit stays within the bounds."""
        spans = spans or (Span(math.inf, 1.0, values["k"], values["correlation"]),)
        return Dynamics(self.sigma.at(values), values["y0"], values["alpha"], values["mean"], spans)


def _name(field: str, key: str, allowed: Mapping[str, Bounds]) -> str:
    if key in allowed:
        return key
    if (bare := key.removeprefix("sigma.")) in allowed.keys() - PROCESS.keys():
        return bare
    hint = did_you_mean(key, list(allowed)) or f"; they are {', '.join(allowed)}"
    raise invalid(f"{field}.{key[:64]}", f"is not a parameter{hint}")


def _checked(field: str, given: Mapping[str, float], allowed: Mapping[str, Bounds]) -> Values:
    values = {_name(field, key, allowed): value for key, value in given.items()}
    for name, value in values.items():
        if (edge := allowed[name].clip(value)) != value:
            side = "below" if value > edge else "at least" if edge == 0 else "above"
            raise invalid(f"{field}.{name}", f"is {value:g}, but must be {side} {round(edge)}")
    return values


def _requested_bounds(
    name: str, low: float | None, high: float | None, default: Bounds, allowed: Bounds
) -> Bounds:
    """An end that is left out is the default one, unless that would leave no room."""
    if low is None:
        low = default.low if high is None or high > default.low else allowed.low
    if high is None:
        high = default.high if low < default.high else allowed.high
    if low > high or high < allowed.low or low > allowed.high:
        raise invalid(f"bounds.{name}", f"[{low:g}, {high:g}] holds no value that {name} can take")
    return Bounds(allowed.clip(low), allowed.clip(high))
