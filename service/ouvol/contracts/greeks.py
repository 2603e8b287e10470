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
    value: Any, stock_leg: Any, convexity: Any, by_life: Any, terms: Any
) -> tuple[Any, Any, Any, Any]:
    """Delta, gamma, rho and theta, of vectors or arrays, given the `market_terms`.

    With V the value and S the stock's leg, `stock_leg` is S dV/dS, `convexity` is S^2 d2V/dS2, and
    `by_life` is dV/dlife with both legs' present values held.
    """
    (
        life,
        discounted_forward_by_spot,
        discounted_forward_by_rate,
        discounted_forward_by_time,
        discounted_strike_by_time,
    ) = terms
    cash_leg = value - stock_leg
    return (
        stock_leg * discounted_forward_by_spot,
        convexity * (discounted_forward_by_spot * discounted_forward_by_spot),
        stock_leg * discounted_forward_by_rate - life * cash_leg,
        discounted_forward_by_time * stock_leg + discounted_strike_by_time * cash_leg - by_life,
    )


def from_partials(legs: Legs, value: Floats, partials: Floats) -> Floats:
    """Greeks [greek, option] from rows of stock leg, convexity, by life, and those from VEGA on."""
    market = market_greeks.py_func(value, *partials[:3], market_terms(legs))
    return np.vstack([*market, partials[3:]])
