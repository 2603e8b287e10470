"""From a book of contracts to a task for each, and from their answers to an estimate."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ouvol.contracts.american import Americans
from ouvol.contracts.barrier import Barriers
from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import DELTA, GAMMA, GREEKS, THETA, from_partials
from ouvol.market.american import may_exercise
from ouvol.market.carry import Carry, sharing
from ouvol.methods import deterministic
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.fourier.method import FourierPlan
from ouvol.methods.interface import Order
from ouvol.methods.pde import sensitivities
from ouvol.methods.pde.layout import Claim
from ouvol.methods.pde.tasks import AmericanTask, Answer, BarrierTask, ImpliedVolatilities, Problem
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance, variance_to
from ouvol.numerics.simd import WIDTH, Floats
from ouvol.runtime.job import Job

# In path-steps, for a smooth sigma: a contract's first estimate, and what each period, point of
# the curve and ex-date adds to it.
_FIRST_COST, _KNOT_COST, _EX_DATE_COST = 2.5e7, 8e6, 1e7
_IMPLIED_COST, _IMPLIED_EX_DATE_COST = 1e6, 3e5
_UNSOLVED_COST = 1e5
_IMPLIED_AT_ONCE = 4 * WIDTH
# Of the tolerance: that of the Europeans that fourier prices.
_EUROPEAN_SHARE = 0.01


def _cost(dynamics: Dynamics, carry: Carry, greeks: bool) -> float:
    if carry.life == 0:
        return _UNSOLVED_COST
    knots = len(dynamics.until(carry.life).spans) - 1 + len(carry.times) - 2
    cost = _FIRST_COST + _KNOT_COST * knots + _EX_DATE_COST * np.count_nonzero(carry.dividends)
    return float(cost * math.sqrt(dynamics.formula.cost) * (sensitivities.EFFORT if greeks else 1))


def _variances(dynamics: Dynamics, options: Europeans) -> Floats:
    lives, places = options.distinct_lives
    variances, is_live = np.zeros(len(lives)), lives > 0
    if is_live.any():
        variances[is_live] = integrated_variance(dynamics, lives[is_live]).value
    return variances[places]


def _columns(answers: Iterable[Answer], greeks: bool, averages: Floats) -> Estimate:
    prices, errors, tables = map(np.array, zip(*answers, strict=True))
    return Estimate(prices, averages, error=errors, greeks=tables.T.copy() if greeks else None)


class _Problems:
    """Claims on their Carries, each with its share of the work."""

    def __init__(
        self,
        dynamics: Dynamics,
        claims: Sequence[Claim],
        carries: Sequence[Carry],
        tolerance: float,
        greeks: bool,
    ) -> None:
        self._dynamics, self._terms = dynamics, (tolerance, greeks)
        self._claims, self._carries = claims, carries

        @functools.cache
        def cost(carry: Carry, sign: float, is_american: bool) -> float:
            is_european = is_american and not may_exercise(carry, sign)
            return _UNSOLVED_COST if is_european else _cost(dynamics, carry, greeks)

        pairs = zip(claims, carries, strict=True)
        self._costs = [cost(carry, claim.sign, claim.is_american) for claim, carry in pairs]
        self.cost = sum(self._costs)

    def posed(self, variances: Floats, spare: float) -> Iterable[Problem]:
        rows = zip(self._claims, self._carries, variances.tolist(), self._costs, strict=True)
        for claim, carry, variance, cost in rows:
            dynamics, share = self._dynamics.until(carry.life), spare * cost / self.cost
            yield Problem(claim, dynamics, carry, variance, *self._terms, cost, share)


class EuropeanWork:
    """Takes nothing from fourier, so that it can check it."""

    def __init__(self, order: Order[Europeans], tolerance: float) -> None:
        self._order, options = order, order.options
        [self._live] = np.nonzero(options.legs.life > 0)
        columns = options.out_of_the_money_sign, options.cash, options.stock, options.legs.life
        rows = list(zip(*(column[self._live].tolist() for column in columns), strict=True))
        # The two legs are all that matters of the market.
        claims = [Claim(sign, cash) for sign, cash, _, _ in rows]
        carries = [
            Carry(stock, np.array([0.0, life]), *np.zeros((3, 2))) for *_, stock, life in rows
        ]
        self._problems = _Problems(order.dynamics, claims, carries, tolerance, order.greeks)
        self.cost = self._problems.cost + _UNSOLVED_COST

    def run(self, job: Job, spare: float) -> Estimate:
        dynamics, options, greeks, _ = self._order
        [expired], parts = np.nonzero(options.legs.life == 0), []
        if len(expired):
            parts.append(deterministic.estimate(dynamics, options.take(expired), greeks))
        if len(self._live):
            parts.append(self._solve(options.take(self._live), job, spare))
        return gather(parts, [some for some in (expired, self._live) if len(some)])

    def _solve(self, options: Europeans, job: Job, spare: float) -> Estimate:
        variances = _variances(self._order.dynamics, options)
        answers = job.map(self._problems.posed(variances, spare))
        estimate = _columns(answers, self._order.greeks, variances / options.legs.life)
        if (table := estimate.greeks) is not None:
            stock = options.stock
            by_legs = table[DELTA] * stock, table[GAMMA] * stock * stock, -table[THETA]
            table = from_partials(
                options.legs, estimate.value, np.array([*by_legs, *table[THETA + 1 :]])
            )
        return estimate._replace(greeks=table, error=np.asarray(estimate.error) + options.rounding)


class ExoticWork:
    """Americans or barriers, which start from their Europeans."""

    def __init__(self, order: Order[Americans | Barriers], tolerance: float) -> None:
        self._order, (dynamics, book, greeks, _) = order, order
        self._fourier = FourierPlan(
            Order(dynamics, book.europeans, greeks), _EUROPEAN_SHARE * tolerance
        )
        signs, strikes = book.europeans.sign.tolist(), book.strike.tolist()
        self._implied_cost = 0.0
        if isinstance(book, Barriers):
            rows = zip(signs, strikes, book.lower.tolist(), book.upper.tolist(), strict=True)
            claims = [
                Claim(sign, strike, False, lower, upper) for sign, strike, lower, upper in rows
            ]
        else:
            claims = [Claim(*terms, True) for terms in zip(signs, strikes, strict=True)]
            self._implied_cost = sum(map(_implied_cost, book.carries))
        self._problems = _Problems(dynamics, claims, book.carries, tolerance, greeks)
        self.cost = self._fourier.cost + self._problems.cost + self._implied_cost

    def run(self, job: Job, spare: float) -> Estimate:
        _, book, greeks, _ = self._order
        options, plain = book.europeans, self._fourier.run(job, 0.1 * spare).estimate
        prices = options.quoted(plain.value, plain.doubt).price
        tables = np.zeros((len(GREEKS), book.size))
        if plain.greeks is not None:
            tables = options.greeks(plain.greeks, prices)
        europeans = map(Answer, prices.tolist(), np.asarray(plain.error).tolist(), tables.T)
        problems = self._problems.posed(plain.average_variance * book.legs.life, 0.9 * spare)
        if isinstance(book, Barriers):
            flags = book.is_touched.tolist(), book.knocks_in.tolist()
            answers = job.map(map(BarrierTask, problems, europeans, *flags))
            return _columns(answers, greeks, plain.average_variance)
        answers = job.map(map(AmericanTask, problems, europeans))
        estimate = _columns(answers, greeks, plain.average_variance)
        return estimate._replace(implied_volatility=_implied_volatilities(book, estimate, job))


def _implied_cost(carry: Carry) -> float:
    return _IMPLIED_COST + _IMPLIED_EX_DATE_COST * int(np.count_nonzero(carry.dividends))


def _implied_volatilities(book: Americans, estimate: Estimate, job: Job) -> Floats:
    columns = (
        book.strike,
        book.europeans.sign,
        book.quoted(estimate.value, estimate.doubt).price,
        estimate.doubt,
    )
    groups = [
        (carry, positions[first : first + _IMPLIED_AT_ONCE])
        for carry, positions in sharing(book.carries).items()
        for first in range(0, len(positions), _IMPLIED_AT_ONCE)
    ]
    tasks = (
        ImpliedVolatilities(
            carry, *np.array([column[some] for column in columns]), len(some) * _implied_cost(carry)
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
) -> Floats:
    """Each American less its European. Grids are refined for `tolerance`, within 20 times
    the work of their first estimate."""
    premiums = np.zeros(len(carries))
    early = [
        i for i, carry in enumerate(carries) if carry.life > 0 and may_exercise(carry, signs[i])
    ]
    claims = [Claim(float(signs[i]), float(strikes[i]), True) for i in early]
    problems = _Problems(dynamics, claims, [carries[i] for i in early], tolerance, False)
    variance = functools.cache(lambda life: variance_to(dynamics.until(life), life))
    variances = np.array([variance(carries[i].life) for i in early])
    job.expect(problems.cost)
    premiums[early] = [
        each.price for each in job.map(problems.posed(variances, 20 * problems.cost))
    ]
    return np.maximum(premiums, 0.0)
