"""The parameters that Greeks differentiate by, and the size of each one's bump."""

from typing import NamedTuple

import numpy as np

from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import y_scale
from ouvol.numerics.simd import Floats

# For central differences of sigma itself: near the cube root of a double's epsilon, which balances
# truncation against rounding.
SIGMA_BUMP = 1e-5
# Y's scale is at least this share of its mean's travel, for when it has little noise.
_TRAVEL_SHARE = 0.1
# The pace's bump is at most so many times the share, however short the first span.
_LARGEST_PACE_BUMP = 1e3
# The scale of the volatility where sigma is zero.
_SMALL_VOLATILITY = 1e-3


def work_multiple(greeks: bool) -> int:
    """A deterministic method's work with its bumps, over that of the prices alone."""
    return 5 if greeks else 1


class Bumps(NamedTuple):
    """Named as in Dynamics, in the order of the Greeks from theta on: `pace` gives theta, and
    `shift` vega."""

    pace: float
    shift: float
    y0: float
    alpha: float
    k: float
    mean: float
    correlation: float


def bump_sizes(dynamics: Dynamics, life: float, share: float) -> Bumps:
    """For each parameter, a step that moves Y or the volatility by about `share` of its range."""
    y0, centre, deviation = dynamics.y0, dynamics.mean_at(life), dynamics.widest_deviation(life)
    spread = y_scale(dynamics, max(deviation, _TRAVEL_SHARE * abs(centre - y0)))
    typical = dynamics.formula.volatility(np.array([y0, centre - deviation, centre + deviation]))
    level = max(span.level for span in dynamics.until(life).spans)
    speed = max(dynamics.alpha, 1 / life)
    return Bumps(
        pace=min(share * life / min(life, dynamics.spans[0].end), _LARGEST_PACE_BUMP * share),
        shift=share * (level * sorted(np.abs(typical).tolist())[1] or _SMALL_VOLATILITY),
        y0=share * spread,
        alpha=share * speed,
        k=share * spread * speed**0.5,
        mean=share * spread,
        correlation=share,
    )


def paced_time(dynamics: Dynamics, lives: Floats) -> Floats:
    """A slope by the pace, over this, is the slope by the life with the periods' ends in place."""
    return np.minimum(lives, dynamics.spans[0].end)
