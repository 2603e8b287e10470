"""Many claims on few grids: which share a solve, what that costs, and how the work is divided."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ouvol.contracts.greeks import DELTA, GAMMA
from ouvol.market.carry import Carry
from ouvol.methods.pde.jump_scales import expected_jumps
from ouvol.methods.pde.problem import Claim, PdeProblem
from ouvol.methods.pde.refinement import Figures
from ouvol.methods.pde.sensitivities import Wanted
from ouvol.methods.pde.tasks import GridTask, Solved, Valuation, Waiting
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats, Integers
from ouvol.runtime.job import Job

# In path-steps, as measured for a smooth sigma: a solve's first estimate, what each period, point
# of the curve and ex-date adds to it, and reading one more spot from its grids.
_FIRST_COST, _KNOT_COST, _EX_DATE_COST, _SPOT_COST = 2e7, 1.5e6, 5e6, 1e4
# Jumps multiply that work by the first, and each that is expected adds the second, in path-steps.
_JUMP_FACTOR, _EXPECTED_JUMP_COST = 2.0, 1e6
# In path-steps: a contract's own bookkeeping.
CONTRACT_COST = 2e4
# Strikes within a factor e^2 of the spot share a grid. Farther ones would stretch it for the rest.
_LOG_STRIKES_TO_A_GRID = 4.0
# Ratios that agree to so many decimals in their logarithms differ by rounding.
_DECIMALS = 12


class Claims(NamedTuple):
    """Columns with an entry for each claim."""

    table: Floats  # [field of Claim, claim]
    tolerances: Floats

    @classmethod
    def of(
        cls, signs: Floats, strikes: Floats, tolerances: Floats | float, **more: Any
    ) -> "Claims":
        """`more` are a Claim's other fields, each as a column or as one value for all."""
        fields = {**Claim._field_defaults, "sign": signs, "strike": strikes, **more}
        *table, each = np.broadcast_arrays(*(fields[name] for name in Claim._fields), tolerances)
        return cls(np.array(table, float), each)

    @property
    def terms(self) -> Any:
        """A Claim whose fields are columns."""
        return Claim(*self.table)

    def claim(self, position: int) -> Claim:
        claim = Claim(*self.table[:, position].tolist())
        return claim._replace(is_american=bool(claim.is_american))

    def take(self, positions: Integers) -> "Claims":
        return Claims(self.table[:, positions], self.tolerances[positions])

    def groups(
        self, markets: Integers, has_escrow: NDArray[np.bool_], spot: float
    ) -> list[Integers]:
        """The positions of those that share each solve. `markets` numbers their carries."""
        if not len(markets):
            return []
        terms = self.terms
        signs, strikes = terms.sign, terms.strike
        amounts = np.array([terms.lower, terms.upper, terms.rebate, terms.cash])
        with np.errstate(divide="ignore"):
            ratios = np.round(np.log(np.abs(amounts) / strikes), _DECIMALS)
        ranges = np.where(
            has_escrow, strikes, np.rint(np.log(strikes / spot) / _LOG_STRIKES_TO_A_GRID)
        )
        keys = np.array([*ratios, *np.sign(amounts), ranges, signs, markets])
        order = np.lexsort(keys)
        is_new = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
        return np.split(order, np.flatnonzero(is_new) + 1)


def solve_cost(
    dynamics: Dynamics, life: float, points: int, ex_dates: int, spots: int, wanted: Wanted
) -> float:
    """Before refinement, with so many points of the curve and ex-dates on the way."""
    knots = int(np.searchsorted(dynamics.starts, life)) - 1 + points
    grids = _FIRST_COST + _KNOT_COST * knots + _EX_DATE_COST * ex_dates
    if jumps := dynamics.jumps and dynamics.jumps.until(life):
        grids = _JUMP_FACTOR * grids + _EXPECTED_JUMP_COST * expected_jumps(jumps, life)
    effort = wanted.effort(dynamics, life)
    return effort * (math.sqrt(dynamics.formula.cost) * grids + _SPOT_COST * spots)


class SharedSolves:
    """Of claims with some life left."""

    def __init__(
        self, dynamics: Dynamics, claims: Claims, carries: Sequence[Carry], wanted: Wanted
    ) -> None:
        self._dynamics, self._claims, self._carries, self._wanted = (
            dynamics,
            claims,
            carries,
            wanted,
        )
        numbers = {carry: number for number, carry in enumerate(dict.fromkeys(carries))}
        markets = np.array([numbers[carry] for carry in carries], int)
        has_escrow = np.array([carry.has_escrow for carry in numbers], bool)[markets]
        self._groups = claims.groups(markets, has_escrow, carries[0].spot if carries else 1.0)
        self._costs = np.array(list(map(self._cost, self._groups)))
        self.cost = float(self._costs.sum())

    def _cost(self, group: Integers) -> float:
        carry = self._carries[group[0]]
        ex_dates = int(np.count_nonzero(carry.dividends[1:-1]))
        points = len(carry.times) - 2 - ex_dates
        return solve_cost(self._dynamics, carry.life, points, ex_dates, len(group), self._wanted)

    def run(
        self, variances: Floats, europeans: Figures | None, job: Job, spare: float
    ) -> tuple[Valuation, NDArray[np.bool_]]:
        """And where no barrier can be touched, so that no grid was needed."""
        tasks = [
            self._task(group, variances, europeans, cost, spare * cost / self.cost)
            for group, cost in zip(self._groups, self._costs.tolist(), strict=True)
        ]
        answers = _within_budget(tasks, self.cost + spare, job)
        whole = Valuation.exact(np.zeros(len(variances)))
        whole = whole._replace(
            price_differences=np.zeros((len(self._wanted.variations) or 1, len(variances)))
        )
        is_safe = np.zeros(len(variances), bool)
        for group, answer in zip(self._groups, answers, strict=True):
            valuation, factors = answer.valuation, self._factors(group)
            is_safe[group] = answer.is_safe
            whole.values[group] = factors * valuation.values
            whole.errors[group] = factors * valuation.errors
            whole.greeks[:, group] = factors * valuation.greeks
            whole.price_differences[:, group] = factors * valuation.price_differences
            whole.greeks[DELTA, group] /= factors
            whole.greeks[GAMMA, group] /= factors**2
        return whole, is_safe

    def _factors(self, group: Integers) -> Floats:
        """Each claim is so many times the group's first."""
        strikes = self._claims.terms.strike[group]
        return np.asarray(strikes / strikes[0])

    def _task(
        self,
        group: Integers,
        variances: Floats,
        europeans: Figures | None,
        cost: float,
        spare: float,
    ) -> GridTask:
        first, factors = group[0], self._factors(group)
        carry = self._carries[first]
        problem = PdeProblem(
            self._claims.claim(first),
            self._dynamics.until(carry.life),
            carry,
            variances.item(first),
            -np.log(factors),
            self._claims.tolerances[group] / factors,
        )
        known = europeans and Figures(*(column[group] / factors for column in europeans))
        return GridTask(problem, known, self._wanted, cost, spare)


def _within_budget(tasks: list[GridTask], budget: float, job: Job) -> list[Solved]:
    """Work that some tasks leave unused goes to those that ran short, the cheapest first.

    It is handed on in rounds, so that the answers do not depend on which task finishes first.
    """
    answers = list(job.map(task._replace(may_wait=len(tasks) > 1) for task in tasks))
    while waiting := {i: each for i, each in enumerate(answers) if isinstance(each, Waiting)}:
        left = max(budget - sum(answer.spent for answer in answers), 0.0)
        order = sorted(waiting, key=lambda i: waiting[i].needs)
        needs = np.array([waiting[i].needs for i in order])
        # Once none can have what it needs, all finish with what is left.
        count = int(np.count_nonzero(np.cumsum(needs) <= left))
        needs = needs[: count or None]
        resumed = [
            tasks[i]._replace(
                spare=waiting[i].spent + grant - tasks[i].cost,
                may_wait=count > 0,
                progress=waiting[i].progress,
            )
            for i, grant in zip(order, (left * needs / needs.sum()).tolist(), strict=False)
        ]
        job.expect(sum(task.cost for task in resumed))
        for i, answer in zip(order, job.map(resumed), strict=False):
            answers[i] = answer
    return [answer for answer in answers if isinstance(answer, Solved)]
