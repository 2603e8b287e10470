"""Out-of-the-money prices on a forward of 1, with no discounting.

A European price depends on the market only through its forward and its discount. So these prices
serve any curve and dividends, and they are smooth in the maturity across an ex-date.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import DELTA, GAMMA
from ouvol.market.legs import unit_legs
from ouvol.methods.auto import Auto
from ouvol.methods.interface import Order, Plan
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.elementary import INVERSE_SQRT_2PI
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice

# A price's slopes are trusted only if its error bound is below this share of it.
_LARGEST_RELATIVE_ERROR = 0.01


class Smiles(NamedTuple):
    """Arrays [expiry, point]. NaN marks what is unknown."""

    moneyness: Floats
    price: Floats  # of the put below a moneyness of 1, and of the call from there up
    error: Floats
    deviation: Floats  # implied volatility x sqrt(life)
    delta: Floats  # the model's, as is gamma
    gamma: Floats

    @property
    def is_resolved(self) -> NDArray[np.bool_]:
        return self.error < _LARGEST_RELATIVE_ERROR * self.price

    @property
    def d1(self) -> Floats:
        return 0.5 * self.deviation - np.log(self.moneyness) / self.deviation

    @property
    def by_variance(self) -> Floats:
        """The slope of Black's price by the total variance, deviation^2."""
        return INVERSE_SQRT_2PI * np.exp(-0.5 * self.d1**2) / (2 * self.deviation)

    def black_delta(self, sign: Floats) -> Floats:
        """`sign` is 1 for a call and -1 for a put."""
        return sign * ndtr(sign * self.d1)


class SmilePricer(NamedTuple):
    dynamics: Dynamics
    features: tuple[str, ...]
    lives: Floats  # of each row
    tolerance: float
    greeks: bool = False

    def _plan(self, moneyness: Floats) -> tuple[Europeans, Plan]:
        strikes = moneyness.ravel()
        legs = unit_legs(self.lives.repeat(moneyness.shape[1]), strikes)
        options = Europeans(1.0, legs, np.where(strikes < 1, -1.0, 1.0))
        dynamics = self.dynamics.until(options.life)
        order = Order(dynamics, options, self.greeks, features=self.features, spot_greeks_only=True)
        # The seed keeps answers repeatable if a simulation has to stand in.
        return options, Auto(tolerance=self.tolerance, seed=0).plan(order)

    def cost(self, points: int) -> float:
        """Of so many for each life, in path-steps."""
        return self._plan(np.ones((len(self.lives), points)))[1].cost

    def price(self, moneyness: Floats, job: Job, spare: float) -> tuple[Smiles, Sequence[Notice]]:
        """A moneyness of NaN gives NaN. Refinement may add `spare` times the cost."""
        is_unknown = np.isnan(moneyness)
        options, plan = self._plan(np.where(is_unknown, 1.0, moneyness))
        outcome = plan.run(job, spare * plan.cost)
        estimate = outcome.estimate
        price, volatility = options.quoted(estimate.value, estimate.uncertainty)
        slopes = np.full((2, options.size), np.nan)
        # A simulation's gamma is too noisy to pass for a density.
        if estimate.greeks is not None and estimate.greeks_std_error is None:
            slopes = options.greeks(estimate.greeks, price)[[DELTA, GAMMA]]
        columns = np.array(
            [price, estimate.error, volatility * np.sqrt(options.legs.life), *slopes]
        )
        known = np.where(is_unknown, np.nan, columns.reshape(-1, *moneyness.shape))
        return Smiles(moneyness, *known), outcome.notices
