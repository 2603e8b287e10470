"""Americans: whole prices for a request, and premiums for early exercise for a fit."""

from collections.abc import Sequence

import numpy as np

from ouvol.contracts.american import Americans
from ouvol.contracts.exotic import bare_europeans
from ouvol.contracts.greeks import DELTA, GREEKS, THETA
from ouvol.market.american import may_exercise
from ouvol.market.carry import Carry, sharing
from ouvol.methods.estimate import Estimate
from ouvol.methods.fourier.method import FourierPlan
from ouvol.methods.interface import Order
from ouvol.methods.pde.exotics import EUROPEAN_TOLERANCE, ExoticWork, fourier_valuation
from ouvol.methods.pde.refinement import Figures
from ouvol.methods.pde.sensitivities import Wanted
from ouvol.methods.pde.sharing import Claims, SharedSolves
from ouvol.methods.pde.tasks import ImpliedVolatilities, Valuation
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import WIDTH, Floats, Integers
from ouvol.runtime.job import Job

# In path-steps, as measured: an implied volatility, and what each ex-date adds to it.
_IMPLIED_COST, _IMPLIED_EX_DATE_COST = 4e5, 1e5
# Enough to fill whole vectors as their searches end, and few enough to share among threads.
_IMPLIED_AT_ONCE = 16 * WIDTH
# Of the strike.
_ROUNDING = 1e-12


def _exercisable(carries: Sequence[Carry], signs: Floats) -> Integers:
    """The positions of the Americans that may be worth more than their Europeans."""
    is_early = np.zeros(len(carries), bool)
    for carry, some in sharing(carries).items():
        if carry.life > 0:
            is_early[some] = np.where(
                signs[some] > 0, may_exercise(carry, 1), may_exercise(carry, -1)
            )
    return np.flatnonzero(is_early)


def _with_exercise(
    europeans: Valuation,
    variances: Floats,
    early: Integers,
    solves: SharedSolves,
    job: Job,
    spare: float,
) -> Valuation:
    """The `solves` are of the options at the `early` positions."""
    known = europeans.take(early)
    found, _ = solves.run(variances[early], Figures(known.values, known.errors), job, spare)
    found = found._replace(values=np.maximum(found.values, known.values))
    return europeans.with_entries(early, found)


class AmericanWork(ExoticWork[Americans]):
    def __init__(self, order: Order[Americans], tolerance: float) -> None:
        book = order.options
        claims = Claims.of(book.europeans.sign, book.strike, tolerance, is_american=True)
        super().__init__(order, claims, EUROPEAN_TOLERANCE * tolerance)
        self._implied_costs = _IMPLIED_COST + _IMPLIED_EX_DATE_COST * self._ex_dates
        self.cost += (not order.is_brief) * float(self._implied_costs.sum())

    def run(self, job: Job, spare: float) -> Estimate:
        book, (europeans, averages) = self._order.options, self._europeans(job, spare)
        signs, lives = book.europeans.sign, book.legs.life
        early = _exercisable(book.carries, signs)
        solves, payoffs = self._solves(early), signs * (book.spot - book.strike)
        prices, errors, greeks, price_differences = _with_exercise(
            europeans, averages * lives, early, solves, job, self._spare_for(solves, spare)
        )
        greeks[THETA] = np.where(lives > 0, greeks[THETA], np.minimum(greeks[THETA], 0.0))
        # A shared solve's payoff has been scaled, and so rounded.
        is_exercised = (payoffs > europeans.values) & (prices <= payoffs + _ROUNDING * book.strike)
        greeks = np.where(is_exercised, signs * np.eye(len(GREEKS))[:, [DELTA]], greeks)
        prices, price_differences = (
            np.where(is_exercised, payoffs, prices),
            price_differences * ~is_exercised,
        )
        estimate = Valuation(prices, errors, greeks, price_differences).estimate(
            averages, self._order
        )
        if self._order.is_brief:
            return estimate
        return estimate._replace(implied_volatility=self._implied_volatilities(estimate, job))

    def _implied_volatilities(self, estimate: Estimate, job: Job) -> Floats:
        book = self._order.options
        prices = book.quoted(estimate.value, estimate.uncertainty).price
        strikes, signs, uncertainties = book.strike, book.europeans.sign, estimate.uncertainty
        groups = [
            (carry, positions[first : first + _IMPLIED_AT_ONCE])
            for carry, positions in sharing(book.carries).items()
            for first in range(0, len(positions), _IMPLIED_AT_ONCE)
        ]
        tasks = (
            ImpliedVolatilities(
                carry,
                strikes[some],
                signs[some],
                prices[some],
                uncertainties[some],
                self._implied_costs[some].sum(),
            )
            for carry, some in groups
        )
        volatilities = np.empty(book.size)
        for (_, some), found in zip(groups, job.map(tasks), strict=True):
            volatilities[some] = found
        return volatilities


def early_exercise_premiums(
    dynamics: Dynamics,
    carries: Sequence[Carry],
    strikes: Floats,
    signs: Floats,
    tolerance: float,
    job: Job,
    work: float,
) -> Figures:
    """Each American's price less its European's, as /v1/price gives them, and the error of that.

    Options of one expiry and side share a solve if they have the same Carry object and it has no
    escrow. A first estimate is always made; refinement stops once `work` path-steps are spent.
    """
    spots, lives, forwards, discounts = np.reshape(
        [(c.spot, c.life, c.at_expiry.risky[0], c.at_expiry.discount[0]) for c in carries], (-1, 4)
    ).T.copy()
    options = bare_europeans(lives, forwards, strikes * discounts, signs, np.zeros(len(lives)))
    early = _exercisable(carries, signs)
    # Without a grid, exercise can gain only a dividend that is due now.
    payoffs = signs * (spots - strikes)
    premiums = np.where(lives == 0, np.maximum(payoffs - options.intrinsic_value, 0.0), 0.0)
    errors = np.zeros(len(lives))
    if len(early):
        options = options.take(early)
        order = Order(dynamics.until(options.life), options)
        fourier = FourierPlan(order, EUROPEAN_TOLERANCE * tolerance)
        claims = Claims.of(signs[early], strikes[early], tolerance, is_american=True)
        solves = SharedSolves(dynamics, claims, [carries[i] for i in early.tolist()], Wanted())
        job.expect(cost := fourier.cost + solves.cost)
        spare = max(work - cost, 0.0)
        europeans, averages = fourier_valuation(fourier, options, job, spare)
        variances, every = averages * lives[early], np.arange(len(early))
        americans = _with_exercise(europeans, variances, every, solves, job, spare)
        premiums[early] = americans.values - europeans.values
        errors[early] = americans.errors + europeans.errors
    return Figures(premiums, errors)
