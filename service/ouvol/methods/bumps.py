"""The numbers that Greeks differentiate by, and how far to move each."""

from typing import NamedTuple

import numpy as np

from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import y_scale
from ouvol.numerics.simd import Floats


class Bumps(NamedTuple):
    """Named as in Dynamics, in the order of the Greeks from theta on."""

    pace: float
    shift: float
    y0: float
    alpha: float
    k: float
    mean: float
    correlation: float


def bump_sizes(dynamics: Dynamics, life: float, share: float) -> Bumps:
    """For each number, a step that moves Y or the volatility by about `share` of its range."""
    y0, centre, deviation = dynamics.y0, dynamics.mean_at(life), dynamics.widest_deviation(life)
    spread = y_scale(dynamics, max(deviation, 0.1 * abs(centre - y0)))
    typical = dynamics.formula.volatility(np.array([y0, centre - deviation, centre + deviation]))
    level = max(span.level for span in dynamics.until(life).spans)
    speed = max(dynamics.alpha, 1 / life)
    return Bumps(
        pace=min(share * life / min(life, dynamics.spans[0].end), 1e3 * share),
        shift=share * (level * sorted(np.abs(typical).tolist())[1] or 1e-3),
        y0=share * spread,
        alpha=share * speed,
        k=share * spread * speed**0.5,
        mean=share * spread,
        correlation=share,
    )


def paced_time(dynamics: Dynamics, lives: Floats) -> Floats:
    """A slope by the pace, over this, is the slope by the life with the periods' ends in place."""
    return np.minimum(lives, dynamics.spans[0].end)
