"""From a book of contracts to a task for each, and from their answers to an estimate."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ouvol.contracts.american import Americans
from ouvol.contracts.barrier import Barriers
from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import DELTA, GAMMA, GREEKS, THETA, VEGA, from_partials
from ouvol.market.american import may_exercise
from ouvol.market.carry import Carry, sharing
from ouvol.market.curve import Curve
from ouvol.methods import deterministic
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.fourier.method import FourierPlan
from ouvol.methods.interface import Order
from ouvol.methods.pde import sensitivities
from ouvol.methods.pde.layout import Claim
from ouvol.methods.pde.tasks import AmericanTask, Answer, BarrierTask, ImpliedVolatilities, Problem
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.simd import WIDTH, Floats
from ouvol.runtime.job import Job

# In path-steps, for a smooth sigma: a contract's first estimate, and what each period, point of
# the curve and ex-date adds to it.
_FIRST_COST, _KNOT_COST, _EX_DATE_COST = 3e7, 8e6, 1e7
_IMPLIED_COST, _IMPLIED_EX_DATE_COST = 1e6, 3e5
_EXPIRED_COST = 1e5
_IMPLIED_AT_ONCE = 4 * WIDTH
# Of the tolerance: that of the Europeans that fourier prices.
_EUROPEAN_SHARE = 0.01
# In first estimates: the most that refinement may add to premiums that are wanted alone.
_PREMIUM_REFINEMENT = 20


def _costs(dynamics: Dynamics, lives: Floats, points: Any, ex_dates: Any, greeks: bool) -> Floats:
    """Given the counts of the curve's points and the ex-dates on the way to each life."""
    knots = np.searchsorted(dynamics.starts, lives) - 1 + points + ex_dates
    costs = _FIRST_COST + _KNOT_COST * knots + _EX_DATE_COST * ex_dates
    effort = math.sqrt(dynamics.formula.cost) * (sensitivities.EFFORT if greeks else 1)
    return np.where(lives > 0, effort * costs, _EXPIRED_COST)


def _columns(answers: Iterable[Answer], greeks: bool, averages: Floats) -> Estimate:
    prices, errors, tables = map(np.array, zip(*answers, strict=True))
    return Estimate(prices, averages, error=errors, greeks=tables.T.copy() if greeks else None)


class _Terms(NamedTuple):
    """What the contracts of an order share, and the cost of each."""

    dynamics: Dynamics
    tolerance: float
    greeks: bool
    costs: Floats

    def problems(
        self, claims: Sequence[Claim], carries: Sequence[Carry], variances: Floats, spare: float
    ) -> Iterator[Problem]:
        shares = spare * self.costs / self.costs.sum()
        rows = zip(
            claims, carries, variances.tolist(), self.costs.tolist(), shares.tolist(), strict=True
        )
        for claim, carry, variance, *means in rows:
            dynamics = self.dynamics.until(carry.life)
            yield Problem(claim, dynamics, carry, variance, self.tolerance, self.greeks, *means)


class EuropeanWork:
    """Takes nothing from fourier, so that it can check it."""

    def __init__(self, order: Order[Europeans], tolerance: float) -> None:
        self._order, (dynamics, options, greeks, *_) = order, order
        costs = _costs(dynamics, options.legs.life, 0, 0, greeks)
        self._terms = _Terms(dynamics, tolerance, greeks, costs[options.legs.life > 0])
        self.cost = float(costs.sum())

    def run(self, job: Job, spare: float) -> Estimate:
        dynamics, options, greeks, *_ = self._order
        expired, live = np.flatnonzero(options.legs.life == 0), np.flatnonzero(options.legs.life)
        parts = []
        if len(expired):
            parts.append(deterministic.estimate(dynamics, options.take(expired), greeks))
        if len(live):
            parts.append(self._solve(options.take(live), job, spare))
        return gather(parts, [some for some in (expired, live) if len(some)])

    def _solve(self, options: Europeans, job: Job, spare: float) -> Estimate:
        """The two legs are all that matters of the market."""
        stock, life, (lives, places) = (
            options.discounted_forward,
            options.legs.life,
            options.distinct_lives,
        )
        claims = list(
            map(Claim, options.out_of_the_money_sign.tolist(), options.discounted_strike.tolist())
        )
        carries = [
            Carry(spot, np.array([0.0, end]), np.zeros(2), np.zeros(2), np.zeros(2))
            for spot, end in zip(stock.tolist(), life.tolist(), strict=True)
        ]
        variances = integrated_variance(self._order.dynamics, lives).value[places]
        answers = job.map(self._terms.problems(claims, carries, variances, spare))
        estimate = _columns(answers, self._order.greeks, variances / life)
        if (table := estimate.greeks) is not None:
            by_legs = table[DELTA] * stock, table[GAMMA] * stock * stock, -table[THETA]
            table = from_partials(options.legs, estimate.value, np.array([*by_legs, *table[VEGA:]]))
        return estimate._replace(greeks=table, error=np.asarray(estimate.error) + options.rounding)


class ExoticWork:
    """Americans or barriers, which start from their Europeans."""

    def __init__(self, order: Order[Americans | Barriers], tolerance: float) -> None:
        self._order, (dynamics, book, greeks, *_) = order, order
        plain = Order(dynamics, book.europeans, greeks)
        self._fourier = FourierPlan(plain, _EUROPEAN_SHARE * tolerance)
        curve, lives = Curve(book.market), book.legs.life
        ex_dates = curve.dividends.times.searchsorted(lives, "right")
        costs = _costs(dynamics, lives, curve.points.searchsorted(lives), ex_dates, greeks)
        self._terms = _Terms(dynamics, tolerance, greeks, costs)
        self._implied_costs = _IMPLIED_COST + _IMPLIED_EX_DATE_COST * ex_dates
        implying = self._implied_costs.sum() if book.has_implied_volatility else 0.0
        self.cost = self._fourier.cost + float(costs.sum() + implying)

    def run(self, job: Job, spare: float) -> Estimate:
        _, book, greeks, *_ = self._order
        options, plain = book.europeans, self._fourier.run(job, 0.1 * spare).estimate
        prices = options.quoted(plain.value, plain.uncertainty).price
        tables = np.zeros((len(GREEKS), book.size))
        if plain.greeks is not None:
            tables = options.greeks(plain.greeks, prices)
        europeans = map(Answer, prices.tolist(), np.asarray(plain.error).tolist(), tables.T)
        variances = plain.average_variance * book.legs.life
        problems = self._terms.problems(_claims(book), book.carries, variances, 0.9 * spare)
        if isinstance(book, Barriers):
            flags = book.is_touched.tolist(), book.knocks_in.tolist()
            answers = job.map(map(BarrierTask, problems, europeans, *flags))
            return _columns(answers, greeks, plain.average_variance)
        answers = job.map(map(AmericanTask, problems, europeans))
        estimate = _columns(answers, greeks, plain.average_variance)
        implied = _implied_volatilities(book, estimate, self._implied_costs, job)
        return estimate._replace(implied_volatility=implied)


def _claims(book: Americans | Barriers) -> list[Claim]:
    signs, strikes = book.europeans.sign.tolist(), book.strike.tolist()
    if isinstance(book, Americans):
        return list(map(Claim, signs, strikes, repeat(True)))
    return list(map(Claim, signs, strikes, repeat(False), book.lower.tolist(), book.upper.tolist()))


def _implied_volatilities(book: Americans, estimate: Estimate, costs: Floats, job: Job) -> Floats:
    prices = book.quoted(estimate.value, estimate.uncertainty).price
    table = np.array([book.strike, book.europeans.sign, prices, estimate.uncertainty])
    groups = [
        (carry, positions[first : first + _IMPLIED_AT_ONCE])
        for carry, positions in sharing(book.carries).items()
        for first in range(0, len(positions), _IMPLIED_AT_ONCE)
    ]
    tasks = (
        ImpliedVolatilities(carry, table[:, some], costs[some].sum()) for carry, some in groups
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
) -> Floats:
    """Each American less its European, as near to `tolerance` as a bounded refinement gets."""
    premiums = np.zeros(len(carries))
    early = [i for i, carry in enumerate(carries) if carry.life and may_exercise(carry, signs[i])]
    if not early:
        return premiums
    carries = [carries[i] for i in early]
    counts = [(len(carry.times) - 2, np.count_nonzero(carry.dividends)) for carry in carries]
    (knots, ex_dates), lives = np.array(counts).T, np.array([carry.life for carry in carries])
    costs = _costs(dynamics, lives, knots - ex_dates, ex_dates, False)
    job.expect(cost := costs.sum())
    distinct, places = np.unique(lives, return_inverse=True)
    variances = integrated_variance(dynamics.until(distinct[-1]), distinct).value[places]
    claims = list(map(Claim, signs[early].tolist(), strikes[early].tolist(), repeat(True)))
    terms = _Terms(dynamics, tolerance, False, costs)
    answers = job.map(terms.problems(claims, carries, variances, _PREMIUM_REFINEMENT * cost))
    premiums[early] = [max(answer.price, 0.0) for answer in answers]
    return premiums
