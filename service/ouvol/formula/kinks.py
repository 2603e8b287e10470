"""Where a formula may not be smooth."""

import itertools
import math

import numpy as np
from scipy.optimize import brentq

from ouvol.formula.formula import Formula
from ouvol.formula.reading import Step

# Sign changes are looked for between these shares of the range, then located by Brent's method.
_GRID = np.linspace(0, 1, 512)
# Each kink costs the methods an element, so only so many are resolved.
_MOST_KINKS = 32


def kinks(formula: Formula, low: float, high: float) -> list[float]:
    """The points of [low, high] where sigma may not be smooth, in order."""
    if not formula.switches:
        return []
    zeros = (zero for switch in formula.switches for zero in _zeros(switch, low, high))
    return sorted(set(itertools.islice(zeros, _MOST_KINKS)))


def _zeros(function: Formula, low: float, high: float) -> list[float]:
    if function.steps == (Step("name", "y"),):
        return [0.0] if low <= 0 <= high else []

    def sign_safe(y: float) -> float:
        value = function.at(y)
        return 0.0 if math.isnan(value) else min(max(value, -1e150), 1e150)

    grid = low + (high - low) * _GRID
    signs = np.sign(function.program(grid))
    zeros = []
    for i in np.flatnonzero(np.abs(signs[1:] - signs[:-1]) > 0)[:_MOST_KINKS]:
        if signs[i] * signs[i + 1] < 0:
            resolution = max(1e-15 * (grid[1] - grid[0]), 1e-300)
            zeros.append(brentq(sign_safe, grid[i], grid[i + 1], xtol=resolution, disp=False))
        else:
            zeros.append(float(grid[i] if signs[i] == 0 else grid[i + 1]))
    return zeros
