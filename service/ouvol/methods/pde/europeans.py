"""Europeans on grids. They take no price from fourier, so that they can check it."""

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import DELTA, GAMMA, THETA, VEGA, from_partials
from ouvol.market.carry import Carry
from ouvol.methods import deterministic
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.interface import Order
from ouvol.methods.pde.sensitivities import Wanted
from ouvol.methods.pde.sharing import CONTRACT_COST, Claims, SharedSolves
from ouvol.methods.pde.tasks import Valuation
from ouvol.model.mean_variance import integrated_variance
from ouvol.runtime.job import Job


class EuropeanWork:
    def __init__(self, order: Order[Europeans], tolerance: float) -> None:
        self._order, self._live = order, np.flatnonzero(order.options.legs.life)
        self._options = options = order.options.take(self._live)
        # The two legs are all that matters of the market, and the forward is the unit.
        forwards, lives = options.discounted_forward, options.legs.life
        strikes = options.discounted_strike / forwards
        claims = Claims.of(options.out_of_the_money_sign, strikes, tolerance / forwards)
        still = {
            life: Carry(1.0, np.array([0.0, life]), *np.zeros((3, 2)))
            for life in set(lives.tolist())
        }
        carries = [still[life] for life in lives.tolist()]
        self._solves = SharedSolves(order.dynamics, claims, carries, Wanted.of(order))
        self.cost = self._solves.cost + CONTRACT_COST * order.options.size

    def run(self, job: Job, spare: float) -> Estimate:
        dynamics, options, greeks, *_ = self._order
        expired, parts = np.flatnonzero(options.legs.life == 0), []
        if len(expired):
            parts.append(deterministic.estimate(dynamics, options.take(expired), greeks))
        if len(self._live):
            parts.append(self._solve(job, spare))
        return gather(parts, [some for some in (expired, self._live) if len(some)])

    def _solve(self, job: Job, spare: float) -> Estimate:
        options, life = self._options, self._options.legs.life
        lives, places = options.distinct_lives
        variances = integrated_variance(self._order.dynamics, lives).value[places]
        in_forwards, _ = self._solves.run(variances, None, job, spare)
        values, errors, table, price_differences = (
            options.discounted_forward * column for column in in_forwards
        )
        partials = np.array([table[DELTA], table[GAMMA], -table[THETA], *table[VEGA:]])
        greeks = from_partials(options.legs, values, partials)
        whole = Valuation(values, errors + options.rounding, greeks, price_differences)
        return whole.estimate(variances / life, self._order)
