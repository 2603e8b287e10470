"""Starting values, read off the quotes.

Y starts where sigma gives the first expiry's volatility, and reverts to where it gives the last
one's. The correlation takes the sign of the skew. Mean reversion and k cannot be read off so
simply, so there is a start for each pairing of a speed and a volatility of volatility.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters.named import ANY_Y, Parameters, Values
from ouvol.calibration.quotes.targets import Smile
from ouvol.formula.formula import Formula
from ouvol.model.reach import require_priceable
from ouvol.wire.errors import OuvolError, invalid

# Alpha times the geometric mean of the first and the last life.
_SLOW, _FAST = 0.7, 4.0
# The standard deviation of log volatility by the last expiry.
_CALM, _MODERATE, _WILD = 0.2, 0.5, 1.0


class Candidates(NamedTuple):
    """Starts of one speed. They lead the same way, so only their best is worth a fit."""

    calm: Values
    moderate: Values
    wild: Values

    def each(self, change: Callable[[Values], Values]) -> "Candidates":
        return Candidates(*map(change, self))


class Starts(NamedTuple):
    slow: Candidates
    fast: Candidates
    y_unit: float  # how far y moves to change sigma by about its own size

    @property
    def typical(self) -> Values:
        return self.slow.moderate


def _shortfall(formula: Formula, low: float, high: float) -> float:
    """How far sigma is from taking all volatilities between `low` and `high`, in logarithms."""
    reached = np.abs(formula.volatility(ANY_Y)) + 1e-12
    return max(math.log(reached.min() / low), 0) + max(math.log(high / reached.max()), 0)


def _within_reach(parameters: Parameters, values: Values, low: float, high: float) -> Values:
    """Halve or double sigma's free numbers while that brings the quotes within its range."""
    free = [name for name in parameters.sigma.numbers if name not in parameters.given]
    try:
        best = _shortfall(parameters.sigma.at(values).formula, low, high)
    except ValueError as error:
        raise invalid("sigma.variance", f"with the values given, {error}") from None
    for _ in range(24):
        before = best
        for name, factor in itertools.product(free if best else (), (0.5, 2)):
            trial = values | {name: parameters.bounds[name].clip(factor * values[name] or 0.01)}
            with contextlib.suppress(ValueError):
                shortfall = _shortfall(parameters.sigma.at(trial).formula, low, high)
                if shortfall < best - 0.01:
                    best, values = shortfall, trial
        if best == before:
            break
    return values


def _y_giving(formula: Formula, volatility: float, near: float | None = None) -> float:
    """A y that gives this volatility: near a given one, or else near 0 where sigma rises."""
    misses = formula.volatility(ANY_Y) - volatility
    [at] = np.nonzero(np.sign(misses[1:]) != np.sign(misses[:-1]))
    if not len(at):
        closest = ANY_Y[np.abs(misses) <= 1.1 * np.abs(misses).min()]
        return float(closest[np.argmin(np.abs(closest))])
    rises = misses[at + 1] - misses[at]
    roots = ANY_Y[at] - misses[at] / rises * (ANY_Y[at + 1] - ANY_Y[at])
    if near is None and (rises > 0).any():
        roots = roots[rises > 0]
    return float(roots[np.argmin(np.abs(roots - (near or 0.0)))])


def read_starts(parameters: Parameters, smiles: Sequence[Smile], numbers: Values) -> Starts:
    """From these numbers of sigma, and smiles in order of life."""
    first, last, given = smiles[0], smiles[-1], parameters.given
    short, long = first.volatility_at(0), last.volatility_at(0)
    is_constant = parameters.sigma.at(parameters.sigma.numbers).formula.is_constant
    # A smile needs volatilities well to either side of those at the money.
    margin = 1 if is_constant else 1.6
    low, high = min(short, long) / margin, max(short, long) * margin
    numbers = _within_reach(parameters, parameters.clipped(numbers), low, high)
    formula = parameters.sigma.at(numbers).formula
    y0 = _y_giving(formula, short, given.get("y0"))
    above, below = _y_giving(formula, 1.2 * short, y0), _y_giving(formula, short / 1.2, y0)
    y_per_log_volatility = (above - below) / 0.365
    y_unit = abs(y_per_log_volatility) or 1.0
    skew = float(np.mean([smile.volatility_at(1) - smile.volatility_at(-1) for smile in smiles]))
    correlation = (
        math.copysign(0.5, skew * y_per_log_volatility) if abs(skew) > 0.02 * long else 0.0
    )

    def start(speed: float, deviation: float) -> Values:
        alpha = given.get("alpha", speed / math.sqrt(first.life * last.life))
        process = {
            "alpha": alpha,
            "k": deviation * y_unit * math.sqrt(2 * alpha + 1 / last.life),
            "y0": y0,
            # Noise in Y raises the mean variance, so the level of Y must be lower to match.
            "mean": _y_giving(formula, long, y0) - 0.7 * deviation**2 * y_per_log_volatility,
            "correlation": correlation,
        }
        still = {"alpha": 0.0, "k": 0.0, "correlation": 0.0} if is_constant else {}
        return parameters.clipped(numbers | process | still)

    def priceable_start(speed: float, deviation: float) -> Values:
        """With less noise, if need be, so that Y stays where sigma is valid."""
        for _ in range(6):
            values = start(speed, deviation)
            with contextlib.suppress(OuvolError, ValueError):
                require_priceable(parameters.dynamics(values), last.life)
                break
            deviation /= 3
        return values

    slow, fast = (
        Candidates(*(priceable_start(speed, each) for each in (_CALM, _MODERATE, _WILD)))
        for speed in (_SLOW, _FAST)
    )
    return Starts(slow, fast, y_unit)
