"""The numbers that Greeks differentiate by, and how far to move each."""

from typing import NamedTuple

import numpy as np

from ouvol.model.process import Model


class Dynamics(NamedTuple):
    """The numbers that Greeks differentiate by, in the order of the Greeks from THETA on.

    Unlike a Model, these may step just outside their range.
    """

    life: float
    shift: float  # added to sigma(y)
    y0: float
    alpha: float
    k: float
    mean: float
    correlation: float

    @classmethod
    def of(cls, model: Model, life: float) -> "Dynamics":
        return cls(life, 0.0, model.y0, model.alpha, model.k, model.mean, model.correlation)

    def bumped(self, name: str, size: float) -> "Dynamics":
        return self._replace(**{name: getattr(self, name) + size})


def bump_sizes(model: Model, life: float, share: float) -> Dynamics:
    """For each number, a step that moves Y or sigma by about `share` of its range."""
    formula = model.sigma.formula
    centre, deviation = model.mean_at(life), model.deviation_at(life)
    spread = y_scale(model, max(deviation, 0.1 * abs(centre - model.y0)))
    typical = formula.volatility(np.array([model.y0, centre - deviation, centre + deviation]))
    speed = max(model.alpha, 1 / life)
    volatility = float(np.median(np.abs(typical))) or 1e-3
    return Dynamics(
        *(share * s for s in (life, volatility, spread, speed, spread * speed**0.5, spread, 1))
    )


def y_scale(model: Model, spread: float) -> float:
    """`spread`, widened if need be until sigma differs across it by far more than rounding."""
    spread = max(spread, 1e-9 * max(abs(model.y0), abs(model.mean)), 1e-30)
    while spread < 0.01:
        values = model.sigma.formula.volatility(model.y0 + spread * np.array([-1.0, 0.0, 1.0]))
        if values.max() - values.min() > 1e-3 * abs(values[1]):
            break
        spread *= 10
    return spread
