"""How a price request is answered: check and cost it, price each kind, assemble the results."""

from typing import NamedTuple, cast

from ouvol.contracts.catalogue import Group, by_kind
from ouvol.contracts.contract import Book
from ouvol.methods.catalogue import UsedMethod
from ouvol.methods.euler.method import Euler
from ouvol.methods.interface import Method, Order, Plan
from ouvol.methods.support import unsupported
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.model.reach import require_priceable
from ouvol.pricing import notices, results
from ouvol.pricing.alternatives import naming_alternative, notice_of, with_ranges
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import OptionResult, PriceResponse
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.limits import Limits

# Writing one result, in path-steps. A point of a series or a set of Greeks counts for its memory.
_RESULT_COST, _DETAIL_COST = 4e3, 1e5
# Reading one period. The methods add the cost of those that they step through.
_PERIOD_COST = 4e3
# These warnings are of figures that an alternative does not report.
_NOT_OF_THE_PRICE = ("implied_volatility_undetermined",)


class _KindPlan(NamedTuple):
    """The work on one kind of contract."""

    group: Group
    order: Order[Book]
    plan: Plan


class _Prices(NamedTuple):
    rows: list[OptionResult]  # in the order of the request
    used: list[Method]  # for each kind
    warnings: list[Notice]


class _ModelPlan:
    """The work under a request's `model`, without its alternatives."""

    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        self._request, series, method = request, request.convergence, request.method
        dynamics = Dynamics.of(request.model, request.market.years_to)
        features = request.model.features + (() if series is None else ("convergence",))
        self._parts: list[_KindPlan] = []
        self._life = work = 0.0
        if len(groups := by_kind(request.options)) > 1:
            method = method.seeded()  # so that one seed repeats them all
        for group in groups:
            if not method.supports(group.book, features):
                raise unsupported(type(method), group, features)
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

    def run(self, job: Job, spare: float) -> _Prices:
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
            outcome = plan.run(job, spare / len(self._parts))
            some = results.results(group.contracts, order, outcome, job)
            rows += some
            used.append(outcome.method)
            warnings += order.options.notices()
            warnings += outcome.notices
            warnings += notices.result_notices(order.options, group.places, some, outcome)
        if len(used) > 1:
            positions = [i for part in self._parts for i in part.group.places.positions]
            rows = [rows[i] for i in sorted(range(len(rows)), key=positions.__getitem__)]
        return _Prices(rows, used, warnings)


class PricePlan:
    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        if request.alternatives:
            # With one seed for all models, the range shows their differences and not fresh noise.
            request = request.model_copy(update={"method": request.method.seeded()})
        self._method, self._plan = request.method, _ModelPlan(request, limits)
        self.cost = self._plan.cost
        self._alternatives: list[_ModelPlan] = []
        for i, alternative in enumerate(request.alternatives or ()):
            with naming_alternative(i):
                plan = _ModelPlan(_prices_only(request, alternative.model), limits)
            self._alternatives.append(plan)
            self.cost += plan.cost
        limits.require_affordable(self.cost, "alternatives", "send fewer, or fewer options")
        self.spare = limits.max_path_steps - self.cost
        """The work that refinement may add."""

    def run(self, job: Job) -> PriceResponse:
        spare = self.spare / (1 + len(self._alternatives))
        prices = self._plan.run(job, spare)
        rows, used, warnings = self._ranged(prices, job, spare) if self._alternatives else prices
        method = used[0]
        if used.count(method) < len(used):
            method = self._method.repeating(used)
        return PriceResponse(results=rows, method=cast(UsedMethod, method), warnings=warnings)

    def _ranged(self, own: _Prices, job: Job, spare: float) -> _Prices:
        other_prices, used, warnings = [], list(own.used), list(own.warnings)
        for i, plan in enumerate(self._alternatives):
            with naming_alternative(i):
                other = plan.run(job, spare)
            other_prices.append([row.price for row in other.rows])
            used += other.used
            warnings += [
                notice_of(i, notice)
                for notice in other.warnings
                if notice not in own.warnings and notice.code not in _NOT_OF_THE_PRICE
            ]
        return _Prices(with_ranges(own.rows, other_prices), used, warnings)


def _prices_only(request: PriceRequest, model: Model) -> PriceRequest:
    """The request under another model, with no Greeks and no series."""
    changes: dict[str, object] = {"model": model, "greeks": False, "convergence": None}
    if request.convergence is not None and request.method.kind == "auto":
        # The series is what made `auto` take `euler`.
        changes["method"] = Euler(kind="euler", seed=request.method.seed)
    return request.model_copy(update=changes)
