"""What all methods share about Greeks: their order, the bumps, and the last step of algebra."""

from typing import Any, NamedTuple

import numpy as np

from ouvol.market.market import Expiry
from ouvol.model.process import Model
from ouvol.numerics.jit import inline
from ouvol.numerics.simd import Floats

GREEKS = (
    *("delta", "gamma", "rho", "theta", "vega"),
    *("d_y0", "d_alpha", "d_k", "d_mean", "d_correlation"),
)
DELTA, GAMMA, RHO, THETA, VEGA, D_Y0, D_ALPHA, D_K, D_MEAN, D_CORRELATION = range(len(GREEKS))


class Dynamics(NamedTuple):
    """The numbers that Greeks differentiate by, in the order of the Greeks from THETA on.

    Unlike a Model, these may step just outside their range.
    """

    life: float
    shift: float  # added to sigma(y)
    y0: float
    alpha: float
    k: float
    mean: float
    correlation: float

    @classmethod
    def of(cls, model: Model, life: float) -> "Dynamics":
        return cls(life, 0.0, model.y0, model.alpha, model.k, model.mean, model.correlation)

    def bumped(self, name: str, size: float) -> "Dynamics":
        return self._replace(**{name: getattr(self, name) + size})


def bump_sizes(model: Model, life: float, share: float) -> Dynamics:
    """For each number, a step that moves Y or sigma by about `share` of its range."""
    formula = model.sigma.formula
    centre, deviation = model.mean_at(life), model.deviation_at(life)
    spread = y_scale(model, max(deviation, 0.1 * abs(centre - model.y0)))
    typical = formula.volatility(np.array([model.y0, centre - deviation, centre + deviation]))
    speed = max(model.alpha, 1 / life)
    volatility = float(np.median(np.abs(typical))) or 1e-3
    return Dynamics(
        *(share * s for s in (life, volatility, spread, speed, spread * speed**0.5, spread, 1))
    )


def y_scale(model: Model, spread: float) -> float:
    """`spread`, widened if need be until sigma differs across it by far more than rounding."""
    spread = max(spread, 1e-9 * max(abs(model.y0), abs(model.mean)), 1e-30)
    while spread < 0.01:
        values = model.sigma.formula.volatility(model.y0 + spread * np.array([-1.0, 0.0, 1.0]))
        if values.max() - values.min() > 1e-3 * abs(values[1]):
            break
        spread *= 10
    return spread


@inline
def market_greeks(
    value: Any, stock_leg: Any, convexity: Any, by_life: Any, terms: Any
) -> tuple[Any, Any, Any, Any]:
    """Delta, gamma, rho and theta, of vectors or arrays.

    With V the value and S the stock, `stock_leg` is S dV/dS, `convexity` is S^2 d2V/dS2, and
    `by_life` is dV/dlife with both legs' present values held.
    """
    spot, life, rate, dividend_yield = terms
    cash_leg = value - stock_leg
    theta = dividend_yield * stock_leg + rate * cash_leg - by_life
    return stock_leg / spot, convexity / (spot * spot), -life * cash_leg, theta


def from_partials(expiry: Expiry, value: Floats, partials: Floats) -> Floats:
    """Greeks [greek, option] from rows of stock leg, convexity, and slopes by each of Dynamics."""
    terms = expiry.spot, expiry.life, expiry.rate, expiry.dividend_yield
    return np.vstack([*market_greeks.py_func(value, *partials[:3], terms), partials[3:]])


def with_parity(expiry: Expiry, greeks: Floats) -> Floats:
    """From the Greeks of the out-of-the-money side to those of the option that was asked for."""
    forwards = 0.5 * (expiry.sign - expiry.out_of_the_money_sign)
    partials = np.zeros((2 + len(Dynamics._fields), len(forwards)))
    partials[0] = forwards * expiry.stock
    return greeks + from_partials(expiry, forwards * (expiry.stock - expiry.cash), partials)
