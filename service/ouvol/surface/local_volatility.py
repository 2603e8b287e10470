"""Local volatility, after Dupire, "Pricing with a smile" (1994).

With c the call's price on a forward of 1, m the moneyness, and T the life,

    local volatility^2 = 2 (dc/dT) / (m^2 density),    dc/dT = (dc/dw) (dw/dT)

w is the total implied variance, and dc/dw is Black's. No Greek gives dw/dT: theta moves now, and
not the expiry. But w is nearly linear in T within one of the model's periods, so a one-sided
difference there is accurate. It never spans a period's end, at which local volatility jumps.
"""

from collections.abc import Sequence

import numpy as np

from ouvol.numerics.simd import Floats
from ouvol.surface.prices import Smiles

# One-sided differences of the third and second order. Their gap shows the step's error, and also
# any error of the prices that changes from one life to the next.
_WEIGHTS, _CRUDER_WEIGHTS = np.array([-11, 18, -9, 2]) / 6, np.array([-3, 4, -1, 0]) / 2
LIVES_PER_EXPIRY = len(_WEIGHTS)
# The step, as a share of the time since the period began. Whatever changes faster than that time
# has died away, so the error is about the cube of this under any mean reversion.
_STEP_SHARE = 0.03
# That time counts as at least this share of the life, or the prices' errors would swamp the step.
_LEAST_ELAPSED = 0.01
# In years: an expiry this little past a period's end is on it but for rounding.
_SAME_TIME = 1e-9
# Local volatility is given only if the gap is below this share of the slope.
_LARGEST_RELATIVE_GAP = 0.005


def nearby_lives(lives: Floats, period_starts: Sequence[float]) -> Floats:
    """[expiry, node]: each life, and then equal steps from it that stay within its period."""
    edges = np.array([*period_starts, np.inf])
    period = np.maximum(edges.searchsorted(lives - _SAME_TIME) - 1, 0)
    elapsed, left = lives - edges[period], edges[period + 1] - lives
    step, steps = _STEP_SHARE * np.maximum(elapsed, _LEAST_ELAPSED * lives), LIVES_PER_EXPIRY - 1
    back, ahead = np.minimum(step, elapsed / steps), np.minimum(step, left / steps)
    return lives[:, None] + np.where(back >= ahead, -back, ahead)[:, None] * np.arange(steps + 1)


def local_volatility(smiles: Smiles, density: Floats, lives: Floats, deviations: Floats) -> Floats:
    """`lives` are from `nearby_lives`, and `deviations` [expiry, node, point] are those there."""
    step, variances = lives[:, 1:2] - lives[:, :1], deviations**2
    growth, cruder = (
        (weights[:, None] * variances).sum(axis=1) / step for weights in (_WEIGHTS, _CRUDER_WEIGHTS)
    )
    is_known = np.abs(growth - cruder) < _LARGEST_RELATIVE_GAP * growth
    variance = 2 * smiles.by_variance * growth / (smiles.moneyness**2 * density)
    return np.sqrt(np.where(is_known, variance, np.nan))
