"""The method's fields."""

from typing import Any, Literal

from ouvol.contracts.american import Americans
from ouvol.contracts.barrier import Barriers
from ouvol.contracts.european import Europeans
from ouvol.methods.interface import Method, Order, Outcome, Plan, Tolerance
from ouvol.methods.pde.plan import EuropeanWork, ExoticWork
from ouvol.runtime.job import Job

DEFAULT_TOLERANCE = 1e-5


class Pde(Method):
    """Deterministic, for early exercise and barriers. It refines itself to meet the tolerance."""

    contracts = (Europeans, Americans, Barriers)
    features = ("model.periods",)
    kind: Literal["pde"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-5 x spot."""

    def plan(self, order: Order[Europeans | Americans | Barriers]) -> Plan:
        return _PdePlan(order, self.tolerance or DEFAULT_TOLERANCE * order.options.spot)


class _PdePlan:
    costly_field = "options"

    def __init__(self, order: Order[Any], tolerance: float) -> None:
        work = EuropeanWork if isinstance(order.options, Europeans) else ExoticWork
        self._work, self._tolerance = work(order, tolerance), tolerance
        self.cost = self._work.cost

    def run(self, job: Job, spare: float) -> Outcome:
        used = Pde(kind="pde", tolerance=self._tolerance)
        return Outcome(self._work.run(job, spare), used, self._tolerance)
