"""The method's fields."""

from typing import Any, Literal

from ouvol.contracts.american import Americans
from ouvol.contracts.barrier import Barriers
from ouvol.contracts.contract import Book
from ouvol.contracts.european import Europeans
from ouvol.contracts.touch import Touches
from ouvol.methods.interface import Method, Order, Outcome, Plan, Tolerance
from ouvol.methods.pde.barriers import BarrierWork, TouchWork
from ouvol.methods.pde.europeans import EuropeanWork
from ouvol.methods.pde.plan import AmericanWork
from ouvol.runtime.job import Job

DEFAULT_TOLERANCE = 1e-5
# For variations. Their grids are held, so their changes still have two or three digits.
_VARIATION_TOLERANCE = 1e-4
_WORK: dict[type[Book], Any] = {
    Europeans: EuropeanWork,
    Americans: AmericanWork,
    Barriers: BarrierWork,
    Touches: TouchWork,
}


class Pde(Method):
    """Deterministic, for early exercise and barriers. It refines itself to meet the tolerance."""

    contracts = varied_contracts = tuple(_WORK)
    features = ("model.periods", "model.jumps")
    kind: Literal["pde"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-5 x spot, and 1e-5 for
    touches."""

    def plan(self, order: Order[Book]) -> Plan:
        share = _VARIATION_TOLERANCE if order.variations else DEFAULT_TOLERANCE
        return _PdePlan(order, self.tolerance or share * order.options.scale)


class _PdePlan:
    costly_field = "options"

    def __init__(self, order: Order[Any], tolerance: float) -> None:
        work = _WORK[type(order.options)]
        self._work, self._tolerance = work(order, tolerance), tolerance
        self.cost = self._work.cost

    def run(self, job: Job, spare: float) -> Outcome:
        used = Pde(kind="pde", tolerance=self._tolerance)
        return Outcome(self._work.run(job, spare), used, self._tolerance)
