"""Which parameters the quotes cannot determine, and so are held at their starting values.

Shifting or stretching y leaves the model's form as it is, and the periods' levels rescale sigma.
So a number of sigma is redundant if its effect on sigma^2, as a function of y, is a linear
combination of those changes and of the numbers before it.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ouvol.calibration.parameters.named import ANY_Y, PROCESS, Parameters, Values
from ouvol.calibration.quotes.targets import Smile
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats

_SAME_PRICES = "quotes cannot tell it apart from y0, mean, k and sigma's other numbers"
TOO_FEW_QUOTES = "there are fewer quotes than parameters"
_RELATIVE_STEP = 1e-6  # of the finite differences
# In units of y: as far as Y commonly goes, and not symmetric, so that no term vanishes by chance.
_OFFSETS = np.linspace(-3.1, 3, 61)
# A relative change in the variance that no quote would notice.
_IMPERCEPTIBLE = 0.01


class SigmaEffects:
    """What each free number of sigma does to sigma, around where Y starts."""

    def __init__(self, parameters: Parameters, start: Values, y_unit: float) -> None:
        self._parameters, self._start, self._y_unit = parameters, start, y_unit
        self._y = start["y0"] + y_unit * np.sinh(_OFFSETS)
        self._free = [name for name in parameters.sigma.numbers if name not in parameters.fixed]
        self.units = {name: self._unit(name) for name in self._free}
        """The change in each that would double the variance; 0 if it does nothing."""
        self.optional = self._optional()
        """Those that can all be zero and still leave a sigma that varies with y."""

    def _variance(self, values: Values, y: Floats) -> Floats:
        try:
            return self._parameters.sigma.at(values).formula.volatility(y) ** 2
        except ValueError:
            return np.full(len(y), math.nan)

    def _unit(self, name: str) -> float:
        y, value = self._start["y0"] + self._y_unit * _OFFSETS, self._start[name]
        step = _step_from(value)
        here, there = (self._variance(self._start | {name: value + s}, y) for s in (0, step))
        difference = float(np.abs(there - here).sum())
        unit = step * float(here.sum()) / difference if difference > 0 else 0.0
        return unit if math.isfinite(unit) else 0.0

    def _optional(self) -> list[str]:
        zeros: Values = {}
        for name in reversed(self._free):
            if abs(self._parameters.bounds[name].clip(0.0)) <= _IMPERCEPTIBLE * self.units[name]:
                variance = self._variance(self._start | zeros | {name: 0.0}, ANY_Y)
                if variance.max() > (1 + _IMPERCEPTIBLE) * variance.min():
                    zeros[name] = 0.0
        return [name for name in self._free if name in zeros]

    @functools.cached_property
    def is_nested(self) -> bool:
        """Like a polynomial: a simple family with several unlike terms added."""
        effects: list[Floats] = []
        for name in self.optional:
            effect = self._effect(self._start, name, _RELATIVE_STEP * self.units[name])
            if effect.any() and not _is_combination(effect, effects):
                effects.append(effect)
        return len(effects) >= 2

    def _effect(self, point: Values, name: str, step: float) -> Floats:
        """The relative change of the variance at each y."""
        up, down = (self._variance(point | {name: point[name] + s}, self._y) for s in (step, -step))
        return _relative_difference(up, down)

    def redundant(self, has_levels: bool) -> dict[str, str]:
        """Each with the reason."""
        fixed, y = self._parameters.fixed, self._y
        # Away from zeros, at which a family has symmetries that it otherwise lacks.
        point = self._start | {
            name: self._start[name] + math.copysign(0.5 * self.units[name], self._start[name])
            for name in self.optional
        }
        # Holding a term that the best fit may not have would rule that fit out, so those go first.
        order = [*self.optional, *(name for name in self._free if name not in self.optional)]
        effects = {name: self._effect(point, name, _step_from(point[name])) for name in order}
        step = _RELATIVE_STEP * self._y_unit
        shift = _relative_difference(
            self._variance(point, y + step), self._variance(point, y - step)
        )

        # A fixed y0 or mean rules out shifting y. Two of them, or a fixed k, rule out stretching.
        locations = ["y0"] if fixed.get("alpha") == 0 else ["y0", "mean"]
        anchors, held = {fixed[name] for name in locations if name in fixed}, {}
        if not anchors and self.is_nested and _is_combination(shift, list(effects.values())):
            anchors, held = {point[locations[-1]]}, {locations[-1]: _SAME_PRICES}
        basis = [] if anchors else [shift]
        if len(anchors) <= 1 and not fixed.get("k"):
            basis.append(shift * (y - min(anchors, default=point["y0"])) / self._y_unit)

        for name, effect in effects.items():
            may_rescale = has_levels and name not in self.optional
            if not effect.any():
                held[name] = "it has no effect on sigma where Y goes"
            elif _is_combination(effect, basis):
                held[name] = _SAME_PRICES
            elif may_rescale and _is_combination(effect, [*basis, np.ones(len(y))]):
                held[name] = "quotes cannot tell it apart from the periods' levels"
            else:
                basis.append(effect)
        return held


def _step_from(value: float) -> float:
    return _RELATIVE_STEP * (abs(value) or 1e-3)


def _relative_difference(up: Floats, down: Floats) -> Floats:
    return np.nan_to_num((up - down) / (np.abs(up) + np.abs(down) + _RELATIVE_STEP**2))


def _is_combination(column: Floats, others: list[Floats]) -> bool:
    """To within what finite differences can tell."""
    basis = np.transpose([each / (np.linalg.norm(each) + TINY) for each in others or [0 * column]])
    rest = column - basis @ np.linalg.lstsq(basis, column, rcond=0.1 * _RELATIVE_STEP)[0]
    return bool(np.linalg.norm(rest) < 10 * _RELATIVE_STEP * np.linalg.norm(column))


def unidentified(
    parameters: Parameters,
    start: Values,
    effects: SigmaEffects,
    smiles: Sequence[Smile],
    has_levels: bool,
) -> dict[str, str]:
    """The parameters to hold, each with the reason."""
    free = parameters.free
    held: dict[str, str] = {}
    if parameters.sigma.at(start).formula.is_constant:
        held |= dict.fromkeys(PROCESS, "it has no effect with this sigma")
    if parameters.fixed.get("alpha") == 0:
        held["mean"] = "it has no effect when alpha is 0"
    if parameters.fixed.get("k") == 0:
        held["correlation"] = "it has no effect when k is 0"
    held |= effects.redundant(has_levels)
    if len(smiles) == 1:
        held.setdefault("alpha", "one expiry cannot tell it from k and mean")
    # Each level uses up one quote.
    quotes = sum(smile.distinct_strikes - has_levels for smile in smiles)
    for name in ("alpha", "mean", *reversed(parameters.sigma.numbers), "k", "correlation", "y0"):
        if name in free and sum(other not in held for other in free) > quotes:
            held.setdefault(name, TOO_FEW_QUOTES)
    return {name: held[name] for name in free if name in held}
