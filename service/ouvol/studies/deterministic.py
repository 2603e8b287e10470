"""The Euler price against the exact one when Y has no noise: the paper's Table 7."""

import operator
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from ouvol.contracts.european import Europeans, Option
from ouvol.market.market import Market
from ouvol.methods import deterministic
from ouvol.methods.euler.method import Euler, EulerPlan
from ouvol.methods.euler.scheme import Rule
from ouvol.methods.interface import Order
from ouvol.model.process import Model
from ouvol.model.reach import require_priceable
from ouvol.pricing import notices, results
from ouvol.pricing.response import OptionEcho
from ouvol.runtime.job import Job
from ouvol.studies.constant import constant_dynamics
from ouvol.wire.answers import Response
from ouvol.wire.errors import invalid
from ouvol.wire.limits import Limits
from ouvol.wire.values import LONG_LIST, TimeStep, Value


class DeterministicRequest(Value):
    """Options to price by the Euler scheme and exactly."""

    market: Market
    """The stock and the rates."""
    model: Model
    """The volatility process, with `k` = 0."""
    options: Annotated[list[Option], Field(min_length=1), LONG_LIST]
    """The options."""
    dt: TimeStep = 0.001
    """Longest time step, in years."""
    rule: Rule = "left"
    """Average sigma^2 over the `left` or `right` ends of the steps."""


@dataclass(slots=True)
class DeterministicResult(OptionEcho):
    """One option, priced both ways."""

    euler_price: float
    """Discounted price from the Euler scheme, in currency."""
    exact_price: float
    """Discounted price of the continuous model, in currency."""
    difference: float
    """`euler_price - exact_price`, in currency."""


class DeterministicResponse(Response):
    """The scheme's error, free of sampling noise."""

    results: list[DeterministicResult]
    """In the order of `options`."""


class DeterministicPlan:
    def __init__(self, request: DeterministicRequest, limits: Limits) -> None:
        if request.model.k != 0:
            raise invalid("model.k", f"is {request.model.k:g}, but must be 0 in this study")
        self._request, self._dynamics = request, constant_dynamics(request.model)
        self._options = Europeans.of(request.market, request.options)
        method = Euler(kind="euler", paths=2, dt=request.dt, seed=0, rule=request.rule)
        self._euler = EulerPlan(Order(self._dynamics, self._options), method, dt_field="dt")
        self.cost = self._euler.cost + request.market.cost
        limits.require_affordable(self.cost, "dt", "use a longer step or fewer maturities")

    def run(self, job: Job) -> DeterministicResponse:
        request, options = self._request, self._options
        require_priceable(self._dynamics, options.life)
        stepped = self._euler.run(job, 0.0)
        both = stepped.estimate, deterministic.estimate(self._dynamics, options)
        euler, exact = (options.quoted(one.value, one.uncertainty).price.tolist() for one in both)
        echo, differences = results.echo(request.options, options), map(operator.sub, euler, exact)
        rows = list(map(DeterministicResult, *echo, euler, exact, differences))
        warnings = notices.market_notices(request.market, request.options)
        warnings += [*notices.model_notices(self._dynamics), *stepped.notices]
        return DeterministicResponse(results=rows, warnings=warnings)
