"""What one solve is of: a claim, and the spots at which its value is wanted.

Without an escrow, a price is homogeneous in the spot, the strike, the barriers and the cash:

    price(spot, c x claim) = c x price(spot / c, claim)

So contracts that differ by a factor c are one claim, read at different spots.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.market.carry import Carry
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats

# Shares of the life, which miss the best by about 1e-7 of the spot.
_EXERCISE_TIMES = np.linspace(0, 1, 1025)[1:]


class Claim(NamedTuple):
    """A call or put, and some cash, which are both lost at a barrier."""

    sign: float  # 1 for a call, -1 for a put, and 0 for cash alone
    strike: float
    is_american: bool = False
    lower: float = 0.0
    upper: float = math.inf
    rebate: float = 0.0  # paid at the touch
    cash: float = 0.0  # paid at the maturity, if no barrier was touched

    @property
    def has_barrier(self) -> bool:
        return self.lower > 0 or self.upper < math.inf


class PdeProblem(NamedTuple):
    """Arrays have an entry for each spot."""

    claim: Claim
    dynamics: Dynamics
    carry: Carry
    variance: float  # the mean of its integral over the life
    spots: Floats  # as log M today, so 0 is the market's
    tolerances: Floats

    @property
    def ceilings(self) -> Floats:
        """Today's value of what may be received, at the best time for it."""
        carry, claim = self.carry, self.claim
        knots = np.arange(len(carry.times))
        whole = carry.worth(carry.times, knots)
        risky, escrow, discount = whole if claim.is_american else carry.at_expiry
        cash = (claim.strike * (claim.sign < 0) + abs(claim.cash)) * discount.max()
        stock = (risky.max() * np.exp(self.spots) + escrow.max()) * (claim.sign > 0)
        return np.asarray(stock + cash + claim.rebate * whole.discount.max())

    @property
    def floors(self) -> Floats:
        """An American's: the value of exercising at the best time that is fixed today.

        At a very low volatility that is all but its price, and may fall between a grid's steps.
        """
        carry, claim = self.carry, self.claim
        times = carry.life * _EXERCISE_TIMES
        risky, escrow, discount = carry.worth(times, carry.times.searchsorted(times))
        gains = np.exp(self.spots)[:, None] * risky + escrow - claim.strike * discount
        return np.asarray((claim.sign * gains).max(axis=1))

    def intrinsic_values(self, logs: Floats) -> Floats:
        """What exercise pays now at these log M; negative out of the money."""
        stocks = self.carry.spot + self.carry.risky * np.expm1(logs)
        return self.claim.sign * (stocks - self.claim.strike)
