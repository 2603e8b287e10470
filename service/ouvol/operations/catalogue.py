"""The operations: each reads a request, plans it and shapes its answer."""

import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from ouvol.calibration.plan import CalibrationPlan
from ouvol.calibration.request import CalibrationRequest
from ouvol.operations import examples
from ouvol.operations.examples import Example
from ouvol.pricing.batch import BatchPlan, BatchRequest
from ouvol.pricing.plan import PricePlan
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import PriceResponse
from ouvol.risk.plan import RiskPlan
from ouvol.risk.request import RiskRequest
from ouvol.runtime.job import Job, Task
from ouvol.simulation.plan import SimulationPlan
from ouvol.simulation.request import SimulationRequest
from ouvol.studies.deterministic import DeterministicPlan, DeterministicRequest
from ouvol.studies.discretization import DiscretizationPlan, DiscretizationRequest
from ouvol.surface.plan import SurfacePlan
from ouvol.surface.request import SurfaceRequest
from ouvol.wire.answers import Notice
from ouvol.wire.errors import OuvolError
from ouvol.wire.json_text import decode
from ouvol.wire.limits import Limits
from ouvol.wire.problems import Problem
from ouvol.wire.tables import TabularResponse, csv_lines
from ouvol.wire.validation import validate
from ouvol.wire.values import Value

Planner = Callable[[Any, Limits], Task[bytes]]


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


class Progress(Value):
    """How far a streamed request has come. Refinement may raise the total."""

    done: int
    """Work done, in path-steps."""
    total: int
    """Work expected, in path-steps."""


def _joined(pieces: Iterable[bytes], job: Job) -> bytes:
    whole = io.BytesIO()  # which hands over its bytes without a copy
    for piece in pieces:
        job.check()
        whole.write(piece)
    return whole.getvalue()


class _Encoded(NamedTuple):
    plan: Task[BaseModel]
    cost: float

    def run(self, job: Job) -> bytes:
        response = self.plan.run(job)
        if isinstance(response, TabularResponse):
            return _joined(response.json_pieces(), job)
        return response.model_dump_json().encode()


def _encoded(planner: Callable[[Any, Limits], Task[BaseModel]]) -> Planner:
    def plan(request: Any, limits: Limits) -> Task[bytes]:
        planned = planner(request, limits)
        return _Encoded(planned, planned.cost)

    return plan


class _EncodedBatch:
    """Encodes item by item: all at once would hold the GIL, and so the event loop, for long."""

    def __init__(self, request: BatchRequest, limits: Limits) -> None:
        self._plan = BatchPlan(request, limits)
        self.cost = self._plan.cost

    def run(self, job: Job) -> bytes:
        items = (
            Refused(error=Problem.of(item)) if isinstance(item, OuvolError) else Priced(result=item)
            for item in self._plan.run(job)
        )
        return b'{"responses":[%s]}' % b",".join(item.model_dump_json().encode() for item in items)


class CsvAnswer(NamedTuple):
    content: bytes
    warnings: list[Notice]


class _Tabulated(NamedTuple):
    plan: Task[TabularResponse]
    cost: float

    def run(self, job: Job) -> CsvAnswer:
        response = self.plan.run(job)
        return CsvAnswer(_joined(csv_lines(response.table()), job), response.warnings)


class Operation(NamedTuple):
    name: str
    request: type[BaseModel]
    planner: Planner
    examples: Mapping[str, Example]
    csv_planner: Callable[[Any, Limits], Task[CsvAnswer]] | None = None

    def read(self, body: bytes, limits: Limits) -> BaseModel:
        return validate(self.request, decode(body), limits)

    def plan(self, body: bytes, limits: Limits) -> Task[bytes]:
        return self.planner(self.read(body, limits), limits)


def tabular_operation(
    name: str,
    request: type[BaseModel],
    planner: Callable[[Any, Limits], Task[TabularResponse]],
    examples: Mapping[str, Example],
) -> Operation:
    """One that answers in JSON, or with its main table as CSV."""

    def plan_csv(request: Any, limits: Limits) -> Task[CsvAnswer]:
        planned = planner(request, limits)
        return _Tabulated(planned, planned.cost)

    return Operation(name, request, _encoded(planner), examples, plan_csv)


PRICE = Operation("price", PriceRequest, _encoded(PricePlan), examples.PRICE)
PRICE_BATCH = Operation("price_batch", BatchRequest, _EncodedBatch, examples.BATCH)
RISK = tabular_operation("risk", RiskRequest, RiskPlan, examples.RISK)
CALIBRATE = Operation(
    "calibrate", CalibrationRequest, _encoded(CalibrationPlan), examples.CALIBRATE
)
SURFACE = tabular_operation("surface", SurfaceRequest, SurfacePlan, examples.SURFACE)
SIMULATE = tabular_operation("simulate", SimulationRequest, SimulationPlan, examples.SIMULATE)
DISCRETIZATION = Operation(
    "study_discretization_error",
    DiscretizationRequest,
    _encoded(DiscretizationPlan),
    examples.DISCRETIZATION,
)
DETERMINISTIC = Operation(
    "study_deterministic", DeterministicRequest, _encoded(DeterministicPlan), examples.DETERMINISTIC
)
OPERATIONS = {
    operation.name: operation
    for operation in (
        PRICE,
        PRICE_BATCH,
        RISK,
        SURFACE,
        SIMULATE,
        CALIBRATE,
        DISCRETIZATION,
        DETERMINISTIC,
    )
}
