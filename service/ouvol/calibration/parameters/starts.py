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
from ouvol.numerics.guards import TINY
from ouvol.wire.errors import OuvolError, invalid

# Without periods: alpha times the geometric mean of the first and the last life.
_SLOW, _FAST = 0.7, 4.0
# The standard deviation of log volatility by the last expiry.
_CALM, _MODERATE, _WILD = 0.2, 0.5, 1.0
# Periods can mimic any mean reversion, so their fits lean towards this one, per year. It is a
# half-life of two months, as is usual for the implied volatility of an equity index.
TYPICAL_ALPHA = 4.0
# A start is halved so often at most, which is a factor of thousands.
_MOST_HALVINGS = 12
# In log volatility: a gain, or a skew, that is worth notice. A zero number of sigma moves here too.
_SMALL = 0.01


class Starts(NamedTuple):
    typical: Values
    # The starts of a group lead the same way, so only its best one is worth a fit.
    groups: list[list[Values]]
    y_unit: float  # how far y moves to change sigma by about its own size

    def each(self, change: Callable[[Values], Values]) -> "Starts":
        groups = [list(map(change, group)) for group in self.groups]
        return Starts(change(self.typical), groups, self.y_unit)


def _shortfall(formula: Formula, low: float, high: float) -> float:
    """How far sigma is from taking all volatilities between `low` and `high`, in logarithms."""
    reached = np.abs(formula.volatility(ANY_Y)) + TINY
    return max(math.log(reached.min() / low), 0) + max(math.log(high / reached.max()), 0)


def _within_reach(parameters: Parameters, values: Values, low: float, high: float) -> Values:
    """Halve or double sigma's free numbers while that brings the quotes within its range."""
    free = [name for name in parameters.sigma.numbers if name not in parameters.given]
    try:
        best = _shortfall(parameters.sigma.at(values).formula, low, high)
    except ValueError as error:
        raise invalid("sigma.variance", f"with the values given, {error}") from None
    for _ in range(2 * _MOST_HALVINGS):
        before = best
        for name, factor in itertools.product(free if best else (), (0.5, 2)):
            trial = values | {name: parameters.bounds[name].clip(factor * values[name] or _SMALL)}
            with contextlib.suppress(ValueError):
                shortfall = _shortfall(parameters.sigma.at(trial).formula, low, high)
                if shortfall < best - _SMALL:
                    best, values = shortfall, trial
        if best == before:
            break
    return values


def _y_giving(formula: Formula, volatility: float, near: float | None = None) -> float:
    """A y that gives this volatility: near a given one, or else near 0 where sigma rises."""
    misses = formula.volatility(ANY_Y) - volatility
    [at] = np.nonzero(np.sign(misses[1:]) != np.sign(misses[:-1]))
    if not len(at):
        closest = ANY_Y[np.abs(misses) <= 2 * np.abs(misses).min()]
        return float(closest[np.argmin(np.abs(closest))])
    rises = misses[at + 1] - misses[at]
    roots = ANY_Y[at] - misses[at] / rises * (ANY_Y[at + 1] - ANY_Y[at])
    if near is None and (rises > 0).any():
        roots = roots[rises > 0]
    return float(roots[np.argmin(np.abs(roots - (near or 0.0)))])


def read_starts(
    parameters: Parameters, smiles: Sequence[Smile], numbers: Values, has_periods: bool
) -> Starts:
    """From these numbers of sigma, and smiles in order of life."""
    first, last, given = smiles[0], smiles[-1], parameters.given
    short, long = first.volatility_at(0), last.volatility_at(0)
    is_constant = parameters.sigma.at(parameters.sigma.numbers).formula.is_constant
    # A smile needs volatilities well to either side of those at the money.
    margin = 1 if is_constant else math.exp(_MODERATE)
    low, high = min(short, long) / margin, max(short, long) * margin
    numbers = _within_reach(parameters, parameters.clipped(numbers), low, high)
    formula = parameters.sigma.at(numbers).formula
    y0 = _y_giving(formula, short, given.get("y0"))
    above, below = (_y_giving(formula, short * math.exp(move), y0) for move in (_CALM, -_CALM))
    y_per_log_volatility = (above - below) / (2 * _CALM)
    y_unit = abs(y_per_log_volatility) or 1.0
    skew = float(np.mean([smile.volatility_at(1) - smile.volatility_at(-1) for smile in smiles]))
    is_skewed = abs(skew) > _SMALL * long
    correlation = math.copysign(0.5, skew * y_per_log_volatility) if is_skewed else 0.0

    def start(alpha: float, deviation: float) -> Values:
        alpha = given.get("alpha", alpha)
        process = {
            "alpha": alpha,
            "k": deviation * y_unit * math.sqrt(2 * alpha + 1 / last.life),
            "y0": y0,
            # Noise in Y raises the mean variance, so the level of Y must be lower to match.
            "mean": _y_giving(formula, long, y0) - 0.5 * deviation**2 * y_per_log_volatility,
            "correlation": correlation,
        }
        still = {"alpha": 0.0, "k": 0.0, "correlation": 0.0} if is_constant else {}
        return parameters.clipped(numbers | process | still)

    def priceable_start(alpha: float, deviation: float) -> Values:
        """With less noise, if need be, so that Y stays where sigma is valid."""
        for _ in range(_MOST_HALVINGS):
            values = start(alpha, deviation)
            with contextlib.suppress(OuvolError, ValueError):
                require_priceable(parameters.dynamics(values), last.life)
                break
            deviation /= 2
        return values

    if has_periods:
        typical = priceable_start(TYPICAL_ALPHA, _MODERATE)
        return Starts(typical, [[typical], [priceable_start(TYPICAL_ALPHA / 4, _MODERATE)]], y_unit)
    slow, fast = (speed / math.sqrt(first.life * last.life) for speed in (_SLOW, _FAST))
    groups = [
        [priceable_start(a, each) for each in (_CALM, _MODERATE, _WILD)] for a in (slow, fast)
    ]
    return Starts(priceable_start(slow, _MODERATE), groups, y_unit)
