"""Which family of sigma is fitted, and the default one:

    sigma(y) = c0 + c1 y + c2 y^2 + c3 y^3 + c5 y^5

That is the quintic of Abi Jaber, Illand and Li ("The quintic Ornstein-Uhlenbeck volatility model
that jointly calibrates SPX and VIX smiles", 2023), with a square term added. With no y^4, and with
odd terms that rise, a negative correlation keeps the stock a martingale.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters.named import Bounds, Parameters, Table, Values
from ouvol.calibration.quotes.targets import Targets
from ouvol.calibration.request import CalibrationRequest
from ouvol.model.sigma import Family, Polynomial
from ouvol.numerics.simd import Floats

# The coefficients over the volatility at y = 0, for a shape like that of an equity index.
_TYPICAL_SHAPE = (1.0, 1.0, 0.2, 0.05, 0.0, 0.002)
# How far the terms beyond the linear one commonly stray from that shape.
_TYPICAL_DEVIATIONS = {"c2": 1.0, "c3": 0.7, "c5": 0.03}
# Index chains fit in one of three basins, so a fit with periods starts in each: with a convex
# cubic, with a heavy quintic tail, and with that tail and slow reversion. Terms are over c0.
_BASINS = (
    (1.0, {"c2": 1.0, "c3": 0.5}),
    (1.0, {"c2": 0.5, "c3": 0.01, "c5": 0.03}),
    (0.25, {"c2": 0.1, "c3": 0.005, "c5": 0.015}),
)
# In volatility. An odd term never quite vanishes, so that the degree stays odd.
_NEXT_TO_NOTHING = 1e-7
SHAPE_TERMS = tuple(_TYPICAL_DEVIATIONS)
RISING_TERMS = frozenset({"c3", "c5"})


class _Degree(NamedTuple):
    """What it takes to determine a polynomial: about eight quotes for each of its numbers."""

    degree: int
    quotes: int
    strikes: int  # in the richest smile


_DEGREES = (_Degree(5, quotes=40, strikes=9), _Degree(3, quotes=16, strikes=6))


class ChosenFamily(NamedTuple):
    parameters: Parameters
    is_default: bool  # the default polynomial, whose conventions need no warning


def choose_family(request: CalibrationRequest, targets: Targets, has_periods: bool) -> ChosenFamily:
    named: Family | None = request.sigma
    if isinstance(named, Polynomial) and not any(named.coefficients):
        named = None
    sigma = _earlier_sigma(request, named) or named or _default_polynomial(request, targets)
    parameters = Parameters.of(request, sigma, has_periods)
    if named is None and isinstance(sigma, Polynomial) and len(sigma.coefficients) > 1:
        return ChosenFamily(_with_default_shape(parameters), is_default=True)
    return ChosenFamily(parameters, is_default=False)


def _earlier_sigma(request: CalibrationRequest, named: Family | None) -> Family | None:
    """That of `start_from`, unless the request asks for another family."""
    if request.start_from is None:
        return None
    earlier = request.start_from.sigma
    if request.sigma is not None and not request.sigma.kind == earlier.kind != "expression":
        return None
    return earlier if named is None or named.numbers().keys() == earlier.numbers().keys() else None


def _default_polynomial(request: CalibrationRequest, targets: Targets) -> Polynomial:
    richest = max(smile.distinct_strikes for smile in targets.smiles)
    carried = [
        d.degree for d in _DEGREES if targets.options.size >= d.quotes and richest >= d.strikes
    ]
    # A term that the request names is there too, and so is the next odd one.
    mentioned = {*request.fixed, *request.initial, *request.bounds}
    asked = [power | 1 for power in range(len(_TYPICAL_SHAPE)) if f"c{power}" in mentioned]
    volatility = float(f"{targets.at_the_money[len(targets.lives) // 2]:.2g}")
    shape = _TYPICAL_SHAPE[: max([1, *carried, *asked]) + 1]
    return Polynomial.model_construct(
        kind="polynomial", coefficients=[volatility * share for share in shape]
    )


def _with_default_shape(parameters: Parameters) -> Parameters:
    """No y^4, and odd terms that rise, unless the request says otherwise."""
    numbers = parameters.sigma.numbers
    unmentioned = numbers.keys() - {*parameters.given, *parameters.bounded}
    no_quartic = {"c4": 0.0} if "c4" in unmentioned and numbers["c4"] == 0 else {}
    rising = {
        name: Bounds(min(_NEXT_TO_NOTHING, numbers[name]), parameters.bounds[name].high)
        for name in unmentioned & RISING_TERMS
    }
    return dataclasses.replace(
        parameters, fixed=parameters.fixed | no_quartic, bounds=parameters.bounds | rising
    )


def starts_in_each_basin(typical: Values) -> list[Values]:
    """For the default polynomial with periods."""
    return [
        typical
        | {"alpha": speed * typical["alpha"]}
        | {name: share * typical["c0"] for name, share in terms.items() if name in typical}
        for speed, terms in _BASINS
    ]


def shape_score(term: str, values: Table) -> Floats:
    """How many typical deviations a term of the default polynomial is from the typical shape.

    Both sigma and y are first rescaled so that c0 = c1 = 1.
    """
    power = int(term.removeprefix("c"))
    level, slope = (abs(values[name]) + _NEXT_TO_NOTHING for name in ("c0", "c1"))
    rescaled = values[term] / level * (level / slope) ** power
    return np.asarray((rescaled - _TYPICAL_SHAPE[power]) / _TYPICAL_DEVIATIONS[term])
