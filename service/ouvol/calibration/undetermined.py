"""Which parameters the quotes cannot determine."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ouvol.calibration.parameters import ANY_Y, PROCESS, Parameters
from ouvol.calibration.targets import Smile
from ouvol.calibration.term_structure import Values
from ouvol.numerics.simd import Floats
from ouvol.wire.answers import Notice

_SAME_PRICES = "quotes cannot tell it apart from y0, mean, k and sigma's other numbers"


class Shape:
    """Sigma's numbers, and what each does to sigma around where Y starts."""

    def __init__(self, parameters: Parameters, start: Values, y_unit: float) -> None:
        self._parameters, self._start, self._y_unit = parameters, start, y_unit
        self._y = start["y0"] + y_unit * np.sinh(np.linspace(-3.1, 3, 61))
        self._free = [name for name in parameters.of_sigma if name not in parameters.fixed]
        self.units = {name: self._unit(name) for name in self._free}
        """The change in each that moves sigma by about a fifth; 0 if it does nothing."""
        self.optional = self._optional()
        """Those that can all be zero and still leave a sigma that varies with y."""

    def _variance(self, values: Values, y: Floats) -> Floats:
        try:
            return self._parameters.sigma(values).formula.volatility(y) ** 2
        except ValueError:
            return np.full(len(y), math.nan)

    def _unit(self, name: str) -> float:
        y, value = self._start["y0"] + self._y_unit * np.linspace(-1.5, 1.5, 13), self._start[name]
        step = 1e-6 * (abs(value) or 1e-3)
        here, there = (self._variance(self._start | {name: value + s}, y) for s in (0, step))
        change = float(np.abs(there - here).sum())
        unit = 0.4 * step * float(here.sum()) / change if change > 0 else 0.0
        return unit if math.isfinite(unit) else 0.0

    def _optional(self) -> list[str]:
        zeros: Values = {}
        for name in reversed(self._free):
            if abs(self._parameters.bounds[name].clip(0.0)) <= 1e-2 * self.units[name]:
                variance = self._variance(self._start | zeros | {name: 0.0}, ANY_Y)
                if variance.max() > 1.01 * variance.min():
                    zeros[name] = 0.0
        return [name for name in self._free if name in zeros]

    @functools.cached_property
    def is_rich(self) -> bool:
        """Like a polynomial: a simple family with several terms added."""
        # Terms of one shape, such as two constants, count once.
        columns: list[Floats] = []
        for name in self.optional:
            column = self._slope(self._start, name, 1e-6 * self.units[name])
            if column.any() and not _is_among(column, columns):
                columns.append(column)
        return len(columns) >= 2

    def _slope(self, point: Values, name: str, step: float) -> Floats:
        if name == "y":
            sides = [self._variance(point, self._y + change) for change in (step, -step)]
        else:
            sides = [
                self._variance(point | {name: point[name] + c}, self._y) for c in (step, -step)
            ]
        return np.nan_to_num((sides[0] - sides[1]) / (np.abs(sides).sum(axis=0) + 1e-12))

    def redundant(self, has_levels: bool) -> dict[str, str]:
        """Shifting or stretching y leaves the model's form as it is, and levels rescale sigma. So a
        number is redundant if those, with the numbers before it, can stand in for it."""
        fixed, y = self._parameters.fixed, self._y
        # Away from zeros, at which a family has symmetries that it otherwise lacks.
        point = self._start | {
            name: self._start[name] + math.copysign(0.37 * self.units[name], self._start[name])
            for name in self.optional
        }
        # Holding a term that the best fit may not have would rule that fit out, so those go first.
        order = [*self.optional, *(name for name in self._free if name not in self.optional)]
        slopes = {n: self._slope(point, n, 1e-6 * (abs(point[n]) or 1e-3)) for n in order}
        by_y = self._slope(point, "y", 1e-6 * self._y_unit)
        placed = ["y0"] if fixed.get("alpha") == 0 else ["y0", "mean"]
        anchors, held = {fixed[name] for name in placed if name in fixed}, {}
        if not anchors and self.is_rich and _is_among(by_y, list(slopes.values())):
            anchors, held = {point[placed[-1]]}, {placed[-1]: _SAME_PRICES}
        columns = [] if anchors else [by_y]
        if len(anchors) <= 1 and not fixed.get("k"):
            columns.append(by_y * (y - min(anchors, default=point["y0"])) / self._y_unit)
        for name, column in slopes.items():
            if not column.any():
                held[name] = "it has no effect on sigma where Y goes"
            elif _is_among(column, columns):
                held[name] = _SAME_PRICES
            elif (
                has_levels
                and name not in self.optional
                and _is_among(column, [*columns, np.full(len(y), 1e-6)])
            ):
                held[name] = "quotes cannot tell it apart from the periods' levels"
            else:
                columns.append(column)
        return held


def _is_among(column: Floats, columns: list[Floats]) -> bool:
    """Whether it is a combination of them."""
    basis = np.transpose(
        [other / (np.linalg.norm(other) or 1) for other in columns or [0 * column]]
    )
    left = column - basis @ np.linalg.lstsq(basis, column, rcond=1e-7)[0]
    return bool(np.linalg.norm(left) < 1e-5 * np.linalg.norm(column))


def undetermined(
    parameters: Parameters, start: Values, shape: Shape, smiles: Sequence[Smile], has_levels: bool
) -> dict[str, str]:
    """The parameters to hold at their starting values, each with the reason."""
    free = [name for name in parameters.bounds if name not in parameters.fixed]
    held: dict[str, str] = {}
    if parameters.sigma(start).formula.is_constant:
        held |= dict.fromkeys(PROCESS, "it has no effect with this sigma")
    if parameters.fixed.get("alpha") == 0:
        held["mean"] = "it has no effect when alpha is 0"
    if parameters.fixed.get("k") == 0:
        held["correlation"] = "it has no effect when k is 0"
    held |= shape.redundant(has_levels)
    if len(smiles) == 1:
        held.setdefault("alpha", "one expiry cannot tell it from k and mean")
    points = sum(len(set(smile.moneyness.tolist())) - has_levels for smile in smiles)
    for name in ("alpha", "mean", *reversed(parameters.of_sigma), "k", "correlation", "y0"):
        if name in free and sum(other not in held for other in free) > points:
            held.setdefault(name, "there are fewer quotes than parameters")
    return {name: held[name] for name in free if name in held}


def held_notices(held: dict[str, str], values: Values) -> list[Notice]:
    return [
        Notice(code="parameter_held", message=f"{name}: held at {values[name]:.6g}, because {why}")
        for name, why in held.items()
    ]
