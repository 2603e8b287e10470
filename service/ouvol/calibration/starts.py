"""Starting values, read off the quotes."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters import ANY_Y, Parameters
from ouvol.calibration.targets import Smile
from ouvol.calibration.term_structure import Values
from ouvol.formula.formula import Formula
from ouvol.model.reach import require_priceable
from ouvol.wire.errors import OuvolError, invalid

# Speeds of mean reversion in middle lives, and volatilities of volatility over the horizon.
_SPEEDS = (0.7, 4.0)
_SPREADS = (0.2, 0.5, 1.0)


class Starts(NamedTuple):
    # Alike within a group, so that only each one's best is worth a search.
    groups: list[list[Values]]
    y_unit: float  # how far y moves to change sigma by about its own size


def _shortfall(formula: Formula, low: float, high: float) -> float:
    """How far sigma is from taking all volatilities between `low` and `high`."""
    reached = np.abs(formula.volatility(ANY_Y)) + 1e-12
    return max(math.log(reached.min() / low), 0) + max(math.log(high / reached.max()), 0)


def _within_reach(parameters: Parameters, values: Values, low: float, high: float) -> Values:
    """Rescale sigma's free numbers, one by one, while that brings the quotes within its range."""
    free = [n for n in parameters.of_sigma if n not in parameters.fixed | parameters.initial]
    try:
        best = _shortfall(parameters.sigma(values).formula, low, high)
    except ValueError as error:
        raise invalid("sigma.variance", f"with the values given, {error}") from None
    for _ in range(24):
        before = best
        for name, factor in itertools.product(free, (0.5, 2)):
            trial = {**values, name: parameters.bounds[name].clip(factor * values[name] or 0.01)}
            with contextlib.suppress(ValueError):
                if (
                    best
                    and (score := _shortfall(parameters.sigma(trial).formula, low, high))
                    < best - 0.01
                ):
                    best, values = score, trial
        if best == before:
            break
    return values


def _preimage(formula: Formula, volatility: float, near: float | None = None) -> float:
    """A y that gives this volatility: near a given one, or else where sigma rises."""
    misses = formula.volatility(ANY_Y) - volatility
    crossings = np.flatnonzero(np.sign(misses[1:]) != np.sign(misses[:-1]))
    if not len(crossings):
        closest = ANY_Y[np.abs(misses) <= 1.1 * np.abs(misses).min()]
        return float(closest[np.argmin(np.abs(closest))])
    rises = misses[crossings + 1] - misses[crossings]
    points = ANY_Y[crossings] - misses[crossings] / rises * (
        ANY_Y[crossings + 1] - ANY_Y[crossings]
    )
    distances = np.abs(points) + 1e5 * (rises < 0) if near is None else np.abs(points - near)
    return float(points[np.argmin(distances)])


def starting_values(parameters: Parameters, smiles: Sequence[Smile], shape: Values) -> Starts:
    """`shape` has sigma's numbers. The smiles are in order."""
    short, long = smiles[0].volatility_at(0), smiles[-1].volatility_at(0)
    given = parameters.initial | parameters.fixed
    numbers = {n: parameters.bounds[n].clip(v) for n, v in shape.items()} | given
    is_flat = parameters.sigma(parameters.of_sigma).formula.is_constant
    margin = 1 if is_flat else 1.6
    numbers = _within_reach(
        parameters, numbers, min(short, long) / margin, max(short, long) * margin
    )
    formula = parameters.sigma(numbers).formula
    y0 = _preimage(formula, short, given.get("y0"))
    rise = (_preimage(formula, 1.2 * short, y0) - _preimage(formula, short / 1.2, y0)) / 0.365
    y_unit = abs(rise) or 1.0
    skew = sum(smile.volatility_at(1) - smile.volatility_at(-1) for smile in smiles)
    correlation = math.copysign(0.5, skew * rise) if abs(skew) > 0.02 * long * len(smiles) else 0.0
    middle_life = math.sqrt(smiles[0].life * smiles[-1].life)

    def start(speed: float, spread: float) -> Values:
        alpha = given.get("alpha", speed / middle_life)
        values = {
            **numbers,
            "alpha": alpha,
            "k": spread * y_unit * math.sqrt(2 * alpha + 1 / smiles[-1].life),
            "y0": y0,
            # Noise in Y raises the mean variance, so the level of Y must be lower to match.
            "mean": _preimage(formula, long, y0) - 0.7 * spread**2 * rise,
            "correlation": correlation,
        }
        if is_flat:
            values |= {"alpha": 0.0, "k": 0.0, "correlation": 0.0}
        return {
            name: parameters.bounds[name].clip(value) for name, value in (values | given).items()
        }

    def priceable_start(speed: float, spread: float) -> Values:
        """With less noise, if need be, so that Y stays where sigma is valid."""
        for _ in range(6):
            values = start(speed, spread)
            with contextlib.suppress(OuvolError, ValueError):
                require_priceable(parameters.dynamics(values), smiles[-1].life)
                break
            spread /= 3
        return values

    return Starts([[priceable_start(speed, s) for s in _SPREADS] for speed in _SPEEDS], y_unit)
