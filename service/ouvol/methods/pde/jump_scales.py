"""How jumps change a grid's reach, its nodes' motion and its steps.

The jumps multiply the stock by a martingale J (model/jumps.py). With K(z) = log E[J(life)^z],
Doob's inequality bounds the chance that log J ever falls by a, and, with the stock as the
numeraire, that it ever rises by a. For any u > 0 those bounds are

    exp(K(-u) - u a),    exp(K(1 + u) - u a)
"""

import math

import numpy as np

from ouvol.model.jumps import Jumps
from ouvol.numerics.simd import Floats
from ouvol.wire.errors import unpriceable

# The values of u that are tried. The bound is flat around the best, so they can be far apart.
_POWERS = np.geomspace(1e-3, 1e7, 81)
# With fewer jumps of a kind expected, the paths that have none still carry the payoff's kink.
_RARE = 3.0
# At the coarsest level. With only one, the explicit term is unstable where sigma is near zero.
_STEPS_PER_JUMP = 1.5
# Likewise, while their drift moves the stock by the layout's scale.
_STEPS_BY_DRIFT = 2.0
# With more jumps expected, a first estimate alone takes minutes.
_MOST_JUMPS = 5000
# In log M: the fall of a typical path, to pay for large rises. Beyond it there are too few nodes.
_MOST_FALL = 3.0


def _counts(jumps: Jumps, life: float) -> Floats:
    return np.asarray(jumps.counts(np.array([life]))[0])


def farthest_move(jumps: Jumps, life: float, chance: float) -> float:
    """A bound on the move in log J, but for paths with that chance."""
    counts = _counts(jumps, life)
    z = np.concatenate([-_POWERS, 1 + _POWERS])
    with np.errstate(over="ignore", invalid="ignore"):
        terms = counts[:, None] * jumps.exponents(z.astype(complex)).real
        cumulants = terms[counts > 0].sum(axis=0).reshape(2, -1)
        # What overflows is infinite or NaN, and gives no bound.
        return float(np.nanmin((cumulants - math.log(chance)) / _POWERS, axis=1).max())


def typical_variance(jumps: Jumps, life: float) -> float:
    """Of log J, with each kind weighted by the chance that it comes: a rare one smooths nothing."""
    counts = _counts(jumps, life)
    return float((-np.expm1(-counts) * counts * np.minimum(jumps.mean_squares, 1.0)).sum())


def fall_between_rare_jumps(jumps: Jumps, life: float, times: Floats) -> Floats:
    """How far their drift has taken log M down by each time."""
    returns = jumps.mean_returns * (_counts(jumps, life) < _RARE)
    return np.asarray((jumps.counts(times) * returns).sum(axis=1))


def fewest_steps(jumps: Jumps, knots: Floats, scale: float) -> Floats:
    """From each knot to the next. `scale` is the layout's."""
    counts = np.abs(np.diff(jumps.counts(knots), axis=0))
    drifts = np.abs((counts * jumps.mean_returns).sum(axis=1))
    return np.maximum(_STEPS_PER_JUMP * counts.sum(axis=1), _STEPS_BY_DRIFT * drifts / scale)


def expected_jumps(jumps: Jumps, life: float) -> float:
    """How many. It refuses those that no grid could follow."""
    counts = _counts(jumps, life)
    if counts.sum() > _MOST_JUMPS:
        raise unpriceable(
            "model.jumps",
            f"{counts.sum():.3g} are expected by the maturity, and pde takes at most "
            f"{_MOST_JUMPS}; put the variance of the small ones into sigma",
        )
    falls = np.maximum(jumps.mean_returns - np.maximum(jumps.means, 0.0), 0.0)
    if (counts * falls).sum() > _MOST_FALL:
        raise unpriceable(
            "model.jumps",
            "can be so far upwards that their drift all but wipes the stock out, which pde "
            "cannot follow; lower a mean or a deviation",
        )
    return float(counts.sum())
