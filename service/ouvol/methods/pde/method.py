"""The method's fields."""

from typing import Literal

from ouvol.contracts.american import Americans
from ouvol.contracts.barrier import Barriers
from ouvol.contracts.european import Europeans
from ouvol.methods.interface import Method, Order, Plan, Tolerance
from ouvol.wire.errors import invalid

DEFAULT_TOLERANCE = 1e-5


class Pde(Method):
    """Deterministic, for early exercise and barriers. It refines itself to meet the tolerance."""

    books = (Europeans, Americans, Barriers)
    kind: Literal["pde"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-5 x spot."""

    def plan(self, order: Order[Europeans | Americans | Barriers]) -> Plan:
        order.require_no_series(self.kind)
        raise invalid("method.kind", "pde is not available yet")
