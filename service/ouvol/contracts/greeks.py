"""The Greeks' order, and the algebra that leads to them from slopes by the two legs."""

from typing import Any

import numpy as np

from ouvol.market.legs import Legs
from ouvol.numerics.jit import inline
from ouvol.numerics.simd import Floats

GREEKS = (
    *("delta", "gamma", "rho", "theta", "vega"),
    *("d_y0", "d_alpha", "d_k", "d_mean", "d_correlation"),
)
DELTA, GAMMA, RHO, THETA, VEGA, D_Y0, D_ALPHA, D_K, D_MEAN, D_CORRELATION = range(len(GREEKS))


def market_terms(legs: Legs) -> tuple[Floats, ...]:
    return (
        legs.life,
        legs.discounted_forward_by_spot,
        legs.discounted_forward_by_rate,
        legs.discounted_forward_by_time,
        legs.discounted_strike_by_time,
    )


@inline
def market_greeks(
    value: Any, forward_leg: Any, convexity: Any, by_life: Any, terms: Any
) -> tuple[Any, Any, Any, Any]:
    """Delta, gamma, rho and theta, of vectors or arrays, given the `market_terms`.

    With V the value and F the discounted forward, `forward_leg` is F dV/dF, `convexity` is
    F^2 d2V/dF2, and `by_life` is dV/dlife with both legs held. V is homogeneous in F and the
    discounted strike K, so K dV/dK is V - F dV/dF.
    """
    (
        life,
        discounted_forward_by_spot,
        discounted_forward_by_rate,
        discounted_forward_by_time,
        discounted_strike_by_time,
    ) = terms
    strike_leg = value - forward_leg
    return (
        forward_leg * discounted_forward_by_spot,
        convexity * (discounted_forward_by_spot * discounted_forward_by_spot),
        forward_leg * discounted_forward_by_rate - life * strike_leg,
        discounted_forward_by_time * forward_leg + discounted_strike_by_time * strike_leg - by_life,
    )


def from_partials(legs: Legs, value: Floats, partials: Floats) -> Floats:
    """Greeks [greek, option] from rows of forward leg, convexity, by life, and VEGA onwards."""
    market = market_greeks.py_func(value, *partials[:3], market_terms(legs))
    return np.vstack([*market, partials[3:]])
