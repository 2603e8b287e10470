"""Which sigma is fitted, and the default one."""

import math
from typing import NamedTuple

from ouvol.calibration.parameters import Bounds, Parameters
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.targets import Targets
from ouvol.calibration.term_structure import Values
from ouvol.model.sigma import Family, Polynomial

# Over the volatility at y = 0: a shape like that of an equity index.
_USUAL_SHAPE = (1.0, 1.0, 0.2, 0.05, 0.0, 0.002)
# The same for a start that reverts fast, and so needs more convexity for the same smile.
CONVEX_TERMS = {"c2": 1.0, "c3": 0.5}
# The least numbers of quotes, and of strikes in the richest smile, that carry each degree.
_NEEDS = {5: (40, 9), 3: (16, 6), 1: (0, 0)}
# The terms beyond the linear one, each with its power and its usual spread.
TERMS = {"c2": (2, 1.0), "c3": (3, 0.7), "c5": (5, 0.03)}


class Choice(NamedTuple):
    parameters: Parameters
    # The default polynomial's conventions, which hold without a warning.
    is_default: bool


def _default_polynomial(targets: Targets, request: CalibrationRequest) -> Polynomial:
    richest = max(len(set(smile.moneyness.tolist())) for smile in targets.smiles)
    sizes = targets.options.size, richest
    degree = next(d for d, needs in _NEEDS.items() if all(map(int.__ge__, sizes, needs)))
    named = {*request.fixed, *request.initial, *request.bounds}
    degree = max([degree, *(d | 1 for d in range(len(_USUAL_SHAPE)) if f"c{d}" in named)])
    volatility = float(targets.at_the_money[len(targets.lives) // 2])
    coefficients = [float(f"{volatility:.2g}") * share for share in _USUAL_SHAPE[: degree + 1]]
    return Polynomial.model_construct(kind="polynomial", coefficients=coefficients)


def choose(request: CalibrationRequest, targets: Targets) -> Choice:
    given: Family | None = request.sigma
    if isinstance(given, Polynomial) and not any(given.coefficients):
        given = None
    earlier = request.start_from and request.start_from.sigma
    if earlier and (request.sigma is None or (request.sigma.kind == earlier.kind != "expression")):
        sigma: Family = (
            given if given and given.numbers().keys() != earlier.numbers().keys() else earlier
        )
    else:
        sigma = given or _default_polynomial(targets, request)
    parameters = Parameters(request, sigma)
    is_default = given is None and isinstance(sigma, Polynomial) and len(sigma.coefficients) > 1
    if is_default:
        _keep_its_shape(parameters)
    return Choice(parameters, is_default)


def _keep_its_shape(parameters: Parameters) -> None:
    """No y^4, and odd terms that rise. So a negative correlation keeps the stock a martingale."""
    numbers = parameters.of_sigma
    untouched = numbers.keys() - {*parameters.fixed, *parameters.initial, *parameters.bounded}
    if numbers.get("c4") == 0 and "c4" in untouched:
        parameters.fixed["c4"] = 0.0
    for name in untouched & {"c3", "c5"}:
        least = min(1e-6 * abs(numbers["c1"]), numbers[name])
        parameters.bounds[name] = Bounds(least, parameters.bounds[name].high)


def strangeness(term: str, values: Values) -> float:
    """How far a term of the default polynomial is from the usual shape, in usual spreads at first
    and then by its logarithm. Wild terms gain little, and are hard to price and to trust."""
    power, spread = TERMS[term]
    level, slope = (abs(values[name]) + 1e-9 for name in ("c0", "c1"))
    share = values[term] / level * (level / slope) ** power
    return math.asinh((share - _USUAL_SHAPE[power]) / spread)
