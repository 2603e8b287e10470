"""Where Y goes, and what sigma is like there."""

import math
from typing import Any

import numpy as np

from ouvol.formula.formula import Formula
from ouvol.formula.kinks import kinks
from ouvol.formula.machine import LARGEST_VARIANCE, ROUNDING_BELOW_ZERO
from ouvol.model.process import Model
from ouvol.wire.errors import OuvolError, unpriceable

# Y is this many standard deviations from its mean about twice in a billion.
REAL_REACH = 6.0
_GRID = np.linspace(0, 1, 512)


def reach(model: Model, life: float, deviations: float) -> tuple[float, float]:
    """The extremes of Y's mean +- so many standard deviations, over the option's life."""
    gap = model.y0 - model.mean
    decay = math.exp(-model.alpha * life)
    centre, spread = model.mean_at(life), deviations * model.deviation_at(life)
    low, high = min(model.y0, centre - spread), max(model.y0, centre + spread)
    if model.alpha > 0:
        # On y0's side of the mean, the edge may turn back before the end.
        extreme = math.hypot(gap, deviations * model.k / math.sqrt(2 * model.alpha))
        if abs(gap) > decay * extreme:
            turn = model.mean + math.copysign(extreme, gap)
            low, high = min(low, turn), max(high, turn)
    return low, high


def _is_usable(variance: Any) -> Any:
    return (variance >= -ROUNDING_BELOW_ZERO) & (variance <= LARGEST_VARIANCE)


def bad_variance(formula: Formula, y: float) -> OuvolError:
    """The refusal for a y that the process reaches and sigma cannot take."""
    value = formula.variance_at(float(y))
    if math.isnan(value):
        fault, advice = "is undefined", "keep the arguments of sqrt, log and powers in range"
    elif value < 0:
        fault, advice = f"is negative ({value:.3g})", "floor it, as in max(..., 0)"
    else:
        fault, advice = "overflows", "check y0, mean and k, or cap the variance"
    return unpriceable(
        "model.sigma", f"the variance {fault} at y = {y:.6g}, where Y goes; {advice}"
    )


def require_priceable(model: Model, life: float) -> None:
    """Refuse a variance that is negative or not finite where Y really goes."""
    formula = model.sigma.formula
    low, high = reach(model, life, REAL_REACH)
    if not _is_usable(formula.variance_at(model.y0)):
        raise bad_variance(formula, model.y0)
    if model.sigma.is_convex and all(_is_usable(formula.variance_at(y)) for y in (low, high)):
        return
    points = low + (high - low) * _GRID
    corners = np.array(kinks(formula, low, high))
    if len(corners):
        points = np.concatenate([points, corners])
    usable = _is_usable(formula.variance(points))
    if not usable.all():
        faults = points[~usable]
        raise bad_variance(formula, faults[np.argmin(np.abs(faults - model.y0))])
    if len(corners):
        # A pole need not fall on a float, so look at how the variance grows towards it.
        offsets = (high - low) * np.array([[1e-12], [-1e-12], [1e-6], [-1e-6]])
        around = formula.variance(np.clip(corners + offsets, low, high))
        poles = around[:2].max(axis=0) > 100 * around[2:].max(axis=0) + ROUNDING_BELOW_ZERO
        if poles.any():
            raise unpriceable(
                "model.sigma",
                f"the variance is infinite at y = {corners[poles][0]:.6g}, where Y goes; "
                "cap it, as in min(..., 4)",
            )


def may_lose_martingality(model: Model) -> bool:
    """Whether correlation x k x sigma(y), Y's extra drift under the stock's measure, can explode.

    It can if it points outwards and grows faster than y.
    """
    if model.correlation == 0 or not model.has_random_volatility:
        return False
    far = math.copysign(1e3 * (1 + abs(model.y0) + abs(model.mean)), model.correlation)
    near, farther = (model.sigma.formula.volatility_at(y) for y in (far, 1e3 * far))
    return farther > 1.5e3 * near > 0 or farther == math.inf
