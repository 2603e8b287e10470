"""Where Y goes, and what sigma is like there."""

import math
from typing import Any

import numpy as np

from ouvol.formula.formula import Formula
from ouvol.formula.kinks import kinks
from ouvol.formula.machine import LARGEST_VARIANCE, ROUNDING_BELOW_ZERO
from ouvol.model.dynamics import Dynamics
from ouvol.wire.errors import OuvolError, unpriceable

# Y is this many standard deviations from its mean about twice in a billion.
REAL_REACH = 6.0
# Where in that range a formula is checked, besides its kinks.
_GRID = np.linspace(0, 1, 512)
_SIDES = np.array([-1.0, 0.0, 1.0])
# A scale of y is wide enough at the first of these, or once sigma changes across it by the second,
# as a share: differences of sigma then keep most of their digits.
_AMPLE_SCALE, _AMPLE_CHANGE = 0.01, 1e-3
# A kink is a pole if the variance grows by _POLE_GROWTH from the far offsets to the near ones,
# which are shares of Y's range. A bounded variance hardly changes between them.
_POLE_OFFSETS, _POLE_GROWTH = np.array([[1e-12], [-1e-12], [1e-6], [-1e-6]]), 100
# sigma is compared at two far points, this ratio apart. It outgrows y if it rises by the second.
_FAR_RATIO, _SUPERLINEAR_RISE = 1e3, 1.5e3


def reach(dynamics: Dynamics, life: float, deviations: float) -> tuple[float, float]:
    """The extremes of Y's mean +- so many standard deviations, over the option's life."""
    alpha, mean, edges = dynamics.alpha, dynamics.mean, [dynamics.y0]
    stages = zip(
        dynamics.until(life).spans, dynamics.starts, dynamics.start_variances, strict=False
    )
    for span, start, before in stages:
        length = min(span.end, life) - start
        spread = deviations * math.sqrt(dynamics.variance_after(length, before, span.k))
        centre, gap = dynamics.mean_at(start + length), dynamics.mean_at(start) - mean
        edges += centre - spread, centre + spread
        # On y0's side of the mean, the edge may turn back while the variance rises to its limit.
        if alpha > 1e-100 and (limit := span.k**2 / (2 * alpha)) > before:
            share = math.sqrt(1 - before / limit)
            width = math.hypot(gap, deviations * share * math.sqrt(limit))
            if math.exp(-alpha * length) * share * width < abs(gap) <= share * width:
                edges.append(mean + math.copysign(width / share, gap))
    return min(edges), max(edges)


def y_scale(dynamics: Dynamics, spread: float) -> float:
    """`spread`, widened if need be until sigma differs across it by far more than rounding."""
    spread = max(spread, 1e-9 * max(abs(dynamics.y0), abs(dynamics.mean)), 1e-30)
    while spread < _AMPLE_SCALE:
        values = dynamics.formula.volatility(dynamics.y0 + spread * _SIDES).tolist()
        if max(values) - min(values) > _AMPLE_CHANGE * abs(values[1]):
            break
        spread *= 10
    return spread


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


def require_priceable(dynamics: Dynamics, life: float) -> None:
    """Refuse a variance that is negative or not finite where Y really goes."""
    formula = dynamics.formula
    if not _is_usable(formula.variance_at(dynamics.y0)):
        raise bad_variance(formula, dynamics.y0)
    # A model's bounds keep Y itself far below an overflow.
    if formula.is_constant or dynamics.sigma.is_identity:
        return
    low, high = reach(dynamics, life, REAL_REACH)
    if dynamics.sigma.is_convex and all(_is_usable(formula.variance_at(y)) for y in (low, high)):
        return
    points = low + (high - low) * _GRID
    corners = np.array(kinks(formula, low, high))
    if len(corners):
        points = np.concatenate([points, corners])
    usable = _is_usable(formula.variance(points))
    if not usable.all():
        faults = points[~usable]
        raise bad_variance(formula, faults[np.argmin(np.abs(faults - dynamics.y0))])
    if len(corners):
        # A pole need not fall on a float, so look at how the variance grows towards it.
        offsets = (high - low) * _POLE_OFFSETS
        around = formula.variance(np.clip(corners + offsets, low, high))
        poles = around[:2].max(axis=0) > _POLE_GROWTH * around[2:].max(axis=0) + ROUNDING_BELOW_ZERO
        if poles.any():
            raise unpriceable(
                "model.sigma",
                f"the variance is infinite at y = {corners[poles][0]:.6g}, where Y goes; "
                "cap it, as in min(..., 4)",
            )


def may_lose_martingality(dynamics: Dynamics) -> bool:
    """Whether correlation x k x sigma(y), Y's extra drift under the stock's measure, can explode.

    It can if, on either side, it points outwards and grows faster than y.
    """
    if dynamics.sigma.is_identity or not dynamics.has_random_volatility:
        return False
    signs = {
        math.copysign(1, s.correlation) for s in dynamics.spans if s.correlation and s.k and s.level
    }
    far = _FAR_RATIO * (1 + abs(dynamics.y0) + abs(dynamics.mean))

    def explodes(side: float, sign: float) -> bool:
        near, farther = (
            side * sign * dynamics.formula.volatility_at(side * y) for y in (far, _FAR_RATIO * far)
        )
        return farther > _SUPERLINEAR_RISE * abs(near) > 0 or farther == math.inf

    return any(explodes(side, sign) for side in (-1.0, 1.0) for sign in signs)
