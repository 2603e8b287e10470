"""How a price request is answered: check and cost it, price each kind, assemble the results."""

from typing import NamedTuple, cast

from ouvol.contracts.catalogue import Group, by_kind
from ouvol.contracts.contract import Book
from ouvol.methods.catalogue import UsedMethod
from ouvol.methods.interface import Method, Order, Plan
from ouvol.methods.support import unsupported
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import require_priceable
from ouvol.pricing import notices, results
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import OptionResult, PriceResponse
from ouvol.runtime.job import Job
from ouvol.wire.limits import Limits

# Writing one result, in path-steps. A point of a series or a set of Greeks counts for its memory.
_RESULT_COST, _DETAIL_COST = 4e3, 1e5
# Reading one period. The methods add the cost of those that they step through.
_PERIOD_COST = 4e3


class _KindPlan(NamedTuple):
    """The work on one kind of contract."""

    group: Group
    order: Order[Book]
    plan: Plan


class PricePlan:
    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        self._request, series, method = request, request.convergence, request.method
        dynamics = Dynamics.of(request.model, request.market.years_to)
        features = request.model.features + (() if series is None else ("convergence",))
        self._parts: list[_KindPlan] = []
        self._life = work = 0.0
        for group in by_kind(request.options):
            if not method.supports(group.book, features):
                raise unsupported(type(method), group.book, features, group.places.format(0))
            book = group.book.read(request.market, group.contracts, group.places)
            order = Order(dynamics.until(life := book.life), book, request.greeks, series, features)
            plan = cast(Method, method).plan(order)
            self._parts.append(_KindPlan(group, order, plan))
            self._life, work = max(self._life, life), work + plan.cost
        self._dynamics = dynamics.until(self._life)
        points = 0 if series is None else len(series.dt) + len(series.paths)
        writing = len(request.options) * (_RESULT_COST + _DETAIL_COST * (points + request.greeks))
        self.cost = work + writing + request.market.cost + _PERIOD_COST * len(request.model.periods)
        if self.cost > limits.max_path_steps:
            costliest = max((part.plan for part in self._parts), key=lambda plan: plan.cost)
            advice = "ask for fewer paths, steps, options or maturities"
            limits.require_affordable(self.cost, costliest.costly_field, advice)
        self.spare = limits.max_path_steps - self.cost
        """The work that refinement may add."""

    def run(self, job: Job) -> PriceResponse:
        request = self._request
        require_priceable(self._dynamics, self._life)
        warnings = notices.market_notices(request.market, request.options)
        warnings += notices.model_notices(self._dynamics)
        warnings += notices.extrapolation_notices(
            request.market, request.model.quoted_until, request.options
        )
        rows: list[OptionResult] = []
        used = []
        for group, order, plan in self._parts:
            outcome = plan.run(job, self.spare / len(self._parts))
            some = results.results(group.contracts, order, outcome, job)
            rows += some
            used.append(outcome.method)
            warnings += order.options.notices()
            warnings += outcome.notices
            warnings += notices.result_notices(order.options, group.places, some, outcome)
        method = used[0]
        if len(used) > 1:
            positions = [i for part in self._parts for i in part.group.places.positions]
            rows = [rows[i] for i in sorted(range(len(rows)), key=positions.__getitem__)]
            if used.count(method) < len(used):
                method = request.method.repeating(used)
        return PriceResponse(results=rows, method=cast(UsedMethod, method), warnings=warnings)
