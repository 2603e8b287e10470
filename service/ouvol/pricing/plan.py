"""A price request's way: check and cost it, run its method, assemble the answer."""

from typing import cast

from ouvol.contracts.european import Europeans
from ouvol.methods.catalogue import UsedMethod
from ouvol.methods.interface import Order
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import require_priceable
from ouvol.pricing import notices, results
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import PriceResponse
from ouvol.runtime.job import Job
from ouvol.wire.limits import Limits

# Writing one result, in path-steps. A point of a series or a set of Greeks counts for its memory.
_RESULT_COST, _DETAIL_COST = 4e3, 1e5
# Reading one; the methods count those that they meet.
_PERIOD_COST = 4e3


class PricePlan:
    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        self._request, series = request, request.convergence
        self._options = Europeans.of(request.market, request.options)
        dynamics = Dynamics.of(request.model, request.market.years_to)
        self._dynamics = dynamics.until(self._options.life)
        order = Order(self._dynamics, self._options, request.greeks, series)
        self._work = request.method.plan(order)
        points = 0 if series is None else len(series.dt) + len(series.paths)
        writing = len(request.options) * (_RESULT_COST + _DETAIL_COST * (points + request.greeks))
        self.cost = (
            self._work.cost
            + writing
            + request.market.cost
            + _PERIOD_COST * len(request.model.periods)
        )
        advice = "ask for fewer paths, steps, options or maturities"
        limits.require_affordable(self.cost, self._work.costly_field, advice)
        self.spare = limits.max_path_steps - self.cost
        """The work that refinement may add."""

    def run(self, job: Job) -> PriceResponse:
        request = self._request
        require_priceable(self._dynamics, self._options.life)
        outcome = self._work.run(job, self.spare)
        with_series = request.convergence is not None
        rows = results.results(request.options, self._options, outcome.estimate, with_series, job)
        warnings = [
            *notices.market_notices(request.market, request.options),
            *notices.model_notices(self._dynamics),
            *outcome.notices,
            *notices.result_notices(rows, outcome.tolerance),
        ]
        return PriceResponse(
            results=rows, method=cast(UsedMethod, outcome.method), warnings=warnings
        )
