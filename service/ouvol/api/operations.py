"""The POST routes as data: each reads a request, plans it and shapes its answer."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from ouvol.api import examples
from ouvol.api.examples import Example
from ouvol.api.problems import Problem
from ouvol.model.errors import OuvolError
from ouvol.model.values import Value
from ouvol.pricing.batch import BatchPlan, BatchRequest
from ouvol.pricing.plan import PricePlan
from ouvol.pricing.reading import decode, validate
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import PriceResponse
from ouvol.runtime.job import Job, Task
from ouvol.runtime.settings import Limits
from ouvol.studies.deterministic import (
    DeterministicPlan,
    DeterministicRequest,
    DeterministicResponse,
)
from ouvol.studies.discretization import (
    DiscretizationPlan,
    DiscretizationRequest,
    DiscretizationResponse,
)


class Priced(Value):
    """An item that was priced."""

    result: PriceResponse
    """What `/v1/price` would have answered."""


class Refused(Value):
    """An item that was not."""

    error: Problem
    """What `/v1/price` would have answered."""


class BatchResponse(Value):
    """An outcome for each request."""

    responses: list[Priced | Refused]
    """In the order of `requests`."""


class _ShapedBatchPlan:
    def __init__(self, request: BatchRequest, limits: Limits) -> None:
        self._plan = BatchPlan(request, limits)
        self.cost = self._plan.cost

    def run(self, job: Job) -> BatchResponse:
        return BatchResponse(
            responses=[
                Refused(error=Problem.of(item))
                if isinstance(item, OuvolError)
                else Priced(result=item)
                for item in self._plan.run(job)
            ]
        )


class Operation(NamedTuple):
    name: str
    path: str
    summary: str
    request: type[BaseModel]
    response: type[BaseModel]
    planner: Callable[[Any, Limits], Task[BaseModel]]
    examples: Mapping[str, Example]

    def plan(self, body: bytes, limits: Limits) -> Task[BaseModel]:
        return self.planner(validate(self.request, decode(body), limits), limits)


OPERATIONS = {
    operation.name: operation
    for operation in (
        Operation(
            "price",
            "/v1/price",
            "Price options under one model",
            PriceRequest,
            PriceResponse,
            PricePlan,
            examples.PRICE,
        ),
        Operation(
            "price_batch",
            "/v1/price/batch",
            "Answer many price requests at once",
            BatchRequest,
            BatchResponse,
            _ShapedBatchPlan,
            examples.BATCH,
        ),
        Operation(
            "study_discretization_error",
            "/v1/studies/discretization-error",
            "Measure the Euler scheme's error and its order",
            DiscretizationRequest,
            DiscretizationResponse,
            DiscretizationPlan,
            examples.DISCRETIZATION,
        ),
        Operation(
            "study_deterministic",
            "/v1/studies/deterministic",
            "Compare Euler with the exact price when k = 0",
            DeterministicRequest,
            DeterministicResponse,
            DeterministicPlan,
            examples.DETERMINISTIC,
        ),
    )
}
