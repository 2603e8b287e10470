"""The parameters: their names and bounds, and which of them the quotes can determine."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.quotes import Smile
from ouvol.calibration.request import CalibrationRequest
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.model.sigma import Family
from ouvol.numerics.simd import Floats
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.spelling import did_you_mean

Values = dict[str, float]
_MAGNITUDES = np.geomspace(1e-5, 1e4, 400)
ANY_Y = np.concatenate([-_MAGNITUDES[::-1], [0.0], _MAGNITUDES])


class Bounds(NamedTuple):
    low: float
    high: float

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)


_ANY = Bounds(-1e12, 1e12)
_ALLOWED = {
    "alpha": Bounds(0, 1e12),
    "k": Bounds(0, 1e12),
    "y0": _ANY,
    "mean": _ANY,
    "correlation": Bounds(-1 + 1e-15, 1 - 1e-15),
}
_DEFAULT = {"alpha": Bounds(0, 500), "correlation": Bounds(-0.99, 0.99)}


class Parameters:
    """A number of sigma goes by its own name, after `sigma.` if the model has that name too."""

    def __init__(self, request: CalibrationRequest) -> None:
        self._sigma = sigma = request.sigma
        self._own_names = {f"sigma.{n}" if n in _ALLOWED else n: n for n in sigma.numbers()}
        self.of_sigma = {name: sigma.numbers()[own] for name, own in self._own_names.items()}
        self._allowed = _ALLOWED | dict.fromkeys(self._own_names, Bounds(sigma.lowest, _ANY.high))
        self.bounds = self._allowed | _DEFAULT
        self.bounds |= {name: _ALLOWED["k"] for name in self.of_sigma if self._is_a_floor(name)}
        self.fixed = self._read("fixed", request.fixed)
        self.initial = self._read("initial", request.initial)
        for name, value in (self.initial | self.fixed).items():
            low, high = self.bounds[name]
            self.bounds[name] = Bounds(min(low, value), max(high, value))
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
        return self._sigma.with_numbers(
            {own: values[name] for name, own in self._own_names.items()}
        )

    def model(self, values: Values) -> Model:
        """Unchecked, since the search stays within the bounds."""
        fields = {name: values[name] for name in _ALLOWED}
        return Model.model_construct(None, **fields, sigma=self.sigma(values))

    def dynamics(self, values: Values) -> Dynamics:
        return Dynamics.of(self.model(values))

    def undetermined(self, start: Values, y_unit: float, smiles: Sequence[Smile]) -> dict[str, str]:
        """The parameters to hold at their starting values, each with the reason."""
        free = [name for name in self.bounds if name not in self.fixed]
        held: dict[str, str] = {}
        if self.sigma(start).formula.is_constant:
            held |= dict.fromkeys(_ALLOWED, "it has no effect with this sigma")
        if self.fixed.get("alpha") == 0:
            held["mean"] = "it has no effect when alpha is 0"
        if self.fixed.get("k") == 0:
            held["correlation"] = "it has no effect when k is 0"
        held |= self._redundant_in_sigma(start, y_unit)
        if len(smiles) == 1:
            held.setdefault("alpha", "one expiry cannot tell it from k and mean")
        points = sum(len(set(smile.expiry.cash.tolist())) for smile in smiles)
        for name in ("alpha", "mean", *reversed(self.of_sigma), "k", "correlation"):
            if name in free and sum(other not in held for other in free) > points:
                held.setdefault(name, "there are fewer quotes than parameters")
        return {name: held[name] for name in free if name in held}

    def _redundant_in_sigma(self, start: Values, y_unit: float) -> dict[str, str]:
        """Shifting or stretching y leaves the model's form as it is. So a number of sigma is
        redundant if that, with the numbers before it, can stand in for a change in it."""
        y = start["y0"] + y_unit * np.sinh(np.linspace(-3.1, 3, 61))

        def slope(name: str, step: float) -> Floats:
            sides = []
            for change in (step, -step):
                values = start if name == "y" else {**start, name: start[name] + change}
                try:
                    sides.append(
                        self.sigma(values).formula.volatility(y + change * (name == "y")) ** 2
                    )
                except ValueError:
                    sides.append(np.full(len(y), math.nan))
            return np.nan_to_num((sides[0] - sides[1]) / (np.abs(sides).sum(axis=0) + 1e-12))

        by_y = slope("y", 1e-6 * y_unit)
        placed = ["y0"] if self.fixed.get("alpha") == 0 else ["y0", "mean"]
        anchors = {self.fixed[name] for name in placed if name in self.fixed}
        columns = [np.zeros(len(y))] + ([] if anchors else [by_y])
        if len(anchors) <= 1 and not self.fixed.get("k"):
            columns.append(by_y * (y - min(anchors, default=start["y0"])) / y_unit)
        held = {}
        for name in (name for name in self.of_sigma if name not in self.fixed):
            column = slope(name, 1e-6 * (abs(start[name]) or 1e-3))
            basis = np.transpose(columns)
            left = column - basis @ np.linalg.lstsq(basis, column, rcond=1e-9)[0]
            if not column.any():
                held[name] = "it has no effect on sigma where Y goes"
            elif np.linalg.norm(left) < 1e-6 * np.linalg.norm(column):
                held[name] = (
                    "quotes cannot tell it apart from y0, mean, k and sigma's other numbers"
                )
            else:
                columns.append(column)
        return held


def held_notices(held: Mapping[str, str], values: Values) -> list[Notice]:
    return [
        Notice(code="parameter_held", message=f"{name}: held at {values[name]:.6g}, because {why}")
        for name, why in held.items()
    ]
