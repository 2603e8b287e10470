"""How a risk request is answered: cost it, then price the book, differentiate and revalue it."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from ouvol.methods.catalogue import UsedMethod
from ouvol.methods.interface import Method, seed_or_draw
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import require_priceable
from ouvol.risk import notices
from ouvol.risk.pillars import (
    USUAL_ROUNDS,
    Factors,
    Jacobian,
    JacobianTask,
    Pillars,
    Shift,
    needed,
    pillar_lives,
    shift_cost,
)
from ouvol.risk.portfolio import Portfolio
from ouvol.risk.pricer import Allowance, BookPrices, Pricer
from ouvol.risk.report import Holdings, or_null
from ouvol.risk.request import RiskRequest
from ouvol.risk.response import PillarVega, RiskResponse, ScenarioResult
from ouvol.risk.scenarios import Revaluation, Revalued, require_scenarios, restating_cost
from ouvol.risk.vega import FactorSlopes
from ouvol.runtime.job import Job
from ouvol.wire.errors import OuvolError, refusal
from ouvol.wire.limits import Limits

# In path-steps: reading a position or a period, and writing a position's or a scenario's row. A
# row counts for its memory.
_READING_COST, _ROW_COST = 4e3, 1e5
_DAYS_A_YEAR = 365
# Of the spare work, the share that orders get equally: a small one's cost is the least well known.
_EQUAL_SHARE = 0.1


@contextlib.contextmanager
def _naming_positions() -> Iterator[None]:
    """Methods call a request's contracts its `options`."""
    try:
        yield
    except OuvolError as error:
        if not any(field == "options" for field, _ in error.errors):
            raise
        raise refusal(error.code, [error.errors[0]._replace(field="positions")]) from None


def _seeded(method: Method, seed: int) -> Method:
    """Prices that are compared must share their random numbers."""
    return method.model_copy(update={"seed": seed}) if hasattr(method, "seed") else method


class RiskPlan:
    @_naming_positions()
    def __init__(self, request: RiskRequest, limits: Limits) -> None:
        market, model, moves = request.market, request.model, request.scenarios
        self._request, self._dynamics = request, Dynamics.of(model, market.years_to)
        self._portfolio = portfolio = Portfolio.of(market, request.positions)
        self._pillar_lives = pillar_lives(market, request.pillars, portfolio.life)
        lives = needed(self._pillar_lives, portfolio.life)
        self._pillars = Pillars.of(self._dynamics, lives, model.features)
        self._seed = seed_or_draw(getattr(request.method, "seed", None))
        self._pricer = Pricer(_seeded(request.method, self._seed), model.features)
        # Each is worked out once, however often it is listed. No move of the spot comes first.
        self._spots = list(dict.fromkeys([0.0, *moves.spot]))
        self._volatilities = list(dict.fromkeys(moves.volatility))
        self._moments = [
            moment
            for moment in itertools.product(self._volatilities, dict.fromkeys(moves.days))
            if any(moment) or len(self._spots) > 1
        ]
        self.cost, held_cost = self._book_cost()
        limits.require_affordable(self.cost, "positions", "ask for fewer positions or pillars")
        self._revaluation_cost = self._shift_cost = 0.0
        if self._moments:
            require_scenarios(portfolio, moves.spot)
            self._add_scenario_costs(limits)
        self._allow(limits.max_path_steps - self.cost, self.cost - held_cost)

    def _allow(self, spare: float, refined_cost: float) -> None:
        """Shares out the `spare` work."""
        kinds, pillars = len(self._portfolio.books), self._pillars
        orders = kinds * (2 + len(self._moments)) + 1 + USUAL_ROUNDS * len(self._volatilities)
        rest = (1 - _EQUAL_SHARE) * spare
        allowance = Allowance(_EQUAL_SHARE * spare / orders, rest / refined_cost)
        self._pricer = self._pricer._replace(allowance=allowance)
        self._pillars = pillars._replace(pricer=pillars.pricer._replace(allowance=allowance))

    def _book_cost(self) -> tuple[float, float]:
        """Without scenarios; and the part of that which is for variations."""
        request, pillars, pricer = self._request, self._pillars, self._pricer
        cost = request.market.cost + _READING_COST * len(request.model.periods)
        cost += (_READING_COST + _ROW_COST) * len(request.positions)
        has_vega, held_cost = len(pillars.lives) > 0, 0.0
        for group, book in self._portfolio.books:
            dynamics = pillars.unbumped if has_vega else self._dynamics
            pricer.require_support(group, dynamics)
            cost += pricer.pricing(self._dynamics, book, greeks=True).cost
            if has_vega:
                slopes = FactorSlopes(pricer, pillars, book)
                cost, held_cost = cost + slopes.cost, held_cost + slopes.held_cost
        return cost + (JacobianTask(pillars).cost if has_vega else 0.0), held_cost

    def _add_scenario_costs(self, limits: Limits) -> None:
        """What is quick to count is checked first. No revaluation costs much more than today's."""
        moves, count = self._request.scenarios, len(self._moments)
        restating = self._request.market.cost + restating_cost(self._portfolio, len(self._spots))
        self.cost += _ROW_COST * len(moves.spot) * len(moves.volatility) * len(moves.days)
        self.cost += count * restating
        dynamics, advice = self._dynamics, "ask for fewer scenarios or positions"
        if len(self._pillars.lives) and any(self._volatilities):
            self._shift_cost, dynamics = shift_cost(self._pillars), self._pillars.unbumped
            self.cost += self._shift_cost * np.count_nonzero(self._volatilities)
        limits.require_affordable(self.cost, "scenarios", advice)
        most = (limits.max_path_steps - self.cost) / count
        pricing = self._revaluation(self._pricer, dynamics, 0.0).planned_cost(most)
        self._revaluation_cost = restating + pricing
        self.cost += count * pricing
        limits.require_affordable(self.cost, "scenarios", advice)

    def _revaluation(self, pricer: Pricer, dynamics: Dynamics, days: float) -> Revaluation:
        growths, elapsed = 1 + np.array(self._spots), days / _DAYS_A_YEAR
        cost = self._revaluation_cost
        return Revaluation(self._portfolio, pricer, dynamics, elapsed, growths, cost)

    @_naming_positions()
    def run(self, job: Job) -> RiskResponse:
        request, portfolio, pillars = self._request, self._portfolio, self._pillars
        life = max([portfolio.life, *pillars.lives])
        require_priceable(self._dynamics.until(life), life)
        warnings = notices.request_notices(request, portfolio, self._dynamics.until(portfolio.life))
        books = [book for _, book in portfolio.books]
        priced = list(job.map(self._pricer.pricing(self._dynamics, b, greeks=True) for b in books))
        warnings += notices.price_notices(portfolio, priced)
        method, pricer = self._repeatable(priced)

        jacobian, vegas = None, [np.zeros((0, book.size)) for book in books]
        if len(pillars.lives):
            jacobian = JacobianTask(pillars).run(job)
            slopes = job.map(
                FactorSlopes(pricer, pillars, book, some.outcome.tolerance)
                for book, some in zip(books, priced, strict=True)
            )
            vegas = list(map(jacobian.vegas, slopes))
            warnings += [] if jacobian.is_regular else [notices.NO_VEGA]
        holdings = Holdings.of(portfolio, self._dynamics, priced, vegas, len(self._pillar_lives))

        factors = self._factors(jacobian, job) if jacobian else {}
        tasks = (
            self._revaluation(
                pricer,
                pillars.scaled(factors[shift].values) if shift in factors else self._dynamics,
                days,
            )
            for shift, days in self._moments
        )
        revalued = dict(zip(self._moments, job.map(tasks), strict=True))
        misses = (each.worst_miss for each in revalued.values())
        warnings += notices.scenario_notices(max(misses, default=0.0))

        maturities = request.market.valuation_time + self._pillar_lives
        by_pillar = map(or_null, holdings.vegas.sum(axis=1))
        return RiskResponse.model_construct(
            warnings=warnings,
            value=float(holdings.values.sum()),
            error_estimate=or_null(holdings.errors.sum()),
            greeks=holdings.total_greeks,
            vega_by_expiry=list(map(PillarVega, maturities.tolist(), by_pillar)),
            scenarios=list(self._scenario_rows(holdings, factors, revalued)),
            positions=holdings.rows(request.positions),
            method=cast(UsedMethod, method),
        )

    def _repeatable(self, priced: Sequence[BookPrices]) -> tuple[Method, Pricer]:
        """The method to echo, and the pricer for the rest. An answer that needed no random numbers
        must not show a drawn seed, so any that a scenario then needs come from a fixed one."""
        if any(getattr(some.outcome.method, "seed", None) is not None for some in priced):
            return self._pricer.method, self._pricer
        asked = self._request.method
        fixed = _seeded(asked, getattr(asked, "seed", None) or 0)
        return asked, self._pricer._replace(method=fixed)

    def _factors(self, jacobian: Jacobian, job: Job) -> dict[float, Factors]:
        """For each shift of the volatility but zero."""
        pillars, asked = self._pillars, self._request.scenarios.volatility
        if not (sizes := [size for size in self._volatilities if size]):
            return {}
        today = pillars.volatilities(pillars.at_the_money(pillars.unbumped).run(job).prices)
        fields = (f"scenarios.volatility[{asked.index(size)}]" for size in sizes)
        tasks = (
            Shift(pillars, jacobian, today, size, field, self._shift_cost)
            for size, field in zip(sizes, fields, strict=True)
        )
        return dict(zip(sizes, job.map(tasks), strict=True))

    def _scenario_rows(
        self,
        holdings: Holdings,
        factors: dict[float, Factors],
        revalued: dict[tuple[float, float], Revalued],
    ) -> Iterator[ScenarioResult]:
        moves, value, error = self._request.scenarios, holdings.values.sum(), holdings.errors.sum()
        vegas = np.abs(holdings.vegas.sum(axis=1)[: len(self._pillars.lives)])
        columns = {(0.0, 0.0): ([0.0], [error])}
        for (shift, days), (values, errors, _) in revalued.items():
            # Today's spot was priced on the same grids as the others, so their errors cancel.
            start = value if shift or days else values[0]
            aim = (vegas * factors[shift].errors).sum() if shift in factors else 0.0
            bounds = errors + aim + abs(start - value)
            columns[shift, days] = (values - start).tolist(), bounds.tolist()
        places = {spot: place for place, spot in enumerate(self._spots)}
        for spot, shift, days in itertools.product(moves.spot, moves.volatility, moves.days):
            profit, bound = (column[places[spot]] for column in columns[shift, days])
            yield ScenarioResult(spot, shift, days, float(value + profit), profit, or_null(bound))
