"""Many price requests at once, where a bad one spoils no other."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import Field, SkipValidation

from ouvol.pricing.plan import PricePlan
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import PriceResponse
from ouvol.runtime.job import Job
from ouvol.wire.errors import OuvolError
from ouvol.wire.limits import Limits
from ouvol.wire.validation import validate
from ouvol.wire.values import Value

Outcome = PriceResponse | OuvolError


class BatchRequest(Value):
    """Independent price requests. The limit on work applies to their sum."""

    requests: Annotated[list[SkipValidation[PriceRequest]], Field(min_length=1)]
    """The requests. Each is checked on its own."""


class _Item(NamedTuple):
    plan: PricePlan | OuvolError
    is_composite: bool = True

    @classmethod
    def read(cls, data: Any, limits: Limits) -> "_Item":
        try:
            return cls(PricePlan(validate(PriceRequest, data, limits), limits))
        except OuvolError as error:
            return cls(error)

    @property
    def cost(self) -> float:
        return self.plan.cost if isinstance(self.plan, PricePlan) else 0

    def run(self, job: Job) -> Outcome:
        try:
            return self.plan.run(job) if isinstance(self.plan, PricePlan) else self.plan
        except OuvolError as error:
            if error.code != "unpriceable_model":
                raise
            return error


class BatchPlan:
    def __init__(self, request: BatchRequest, limits: Limits) -> None:
        self._items = [_Item.read(data, limits) for data in request.requests]
        self.cost = sum(item.cost for item in self._items)
        limits.require_affordable(self.cost, "requests", "split the batch")
        plans = [item.plan for item in self._items if isinstance(item.plan, PricePlan)]
        for plan in plans:
            plan.spare = (limits.max_path_steps - self.cost) / len(plans)

    def run(self, job: Job) -> Iterator[Outcome]:
        return job.map(self._items)
