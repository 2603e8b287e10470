"""What every method takes, and how it is asked for its cost and its answer."""

import abc
import secrets
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Protocol

from pydantic import Field
from typing_extensions import TypeVar

from ouvol.contracts.contract import Book
from ouvol.contracts.european import Europeans
from ouvol.methods.estimate import Estimate
from ouvol.model.dynamics import Dynamics
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.values import TimeStep, Value, number, whole_number

Tolerance = Annotated[float, number(gt=0, le=1e30)]
PathCount = Annotated[int, whole_number(ge=2, le=10**15)]
_MOST_POINTS = 32
_Book_co = TypeVar("_Book_co", bound=Book, default=Europeans, covariant=True)


class Convergence(Value):
    """Reprice at other step sizes or path counts, on the same Brownian paths."""

    dt: Annotated[list[TimeStep], Field(max_length=_MOST_POINTS)] = Field(default_factory=list)
    """Time steps, in years; each is priced with the method's paths."""
    paths: Annotated[list[PathCount], Field(max_length=_MOST_POINTS)] = Field(default_factory=list)
    """Each is a number of paths, and is priced with the method's dt."""


class Order(NamedTuple, Generic[_Book_co]):
    """What is to be priced: contracts of one kind."""

    dynamics: Dynamics
    options: _Book_co
    greeks: bool = False
    series: Convergence | None = None

    def require_no_series(self, method: str) -> None:
        if self.series is not None:
            raise invalid(
                "convergence", f"is for the euler method, not {method}; remove one of them"
            )


class Outcome(NamedTuple):
    estimate: Estimate
    method: "Method"  # the one used, with every default filled in
    tolerance: float | None = None  # that the errors were meant to be within
    notices: Sequence[Notice] = ()


class Plan(Protocol):
    @property
    def cost(self) -> float:
        """In path-steps, before any refinement."""

    @property
    def costly_field(self) -> str:
        """The one to name if that is too much."""

    def run(self, job: Job, spare: float) -> Outcome:
        """Refinement may add `spare` path-steps."""


class Method(Value):
    """A method's fields in a request."""

    books: ClassVar[tuple[type[Book], ...]] = (Europeans,)
    """The kinds that it prices."""
    kind: str

    @abc.abstractmethod
    def plan(self, order: Order[Any]) -> Plan:
        """Check and cost an order of one of its `books`, and do none of the work."""

    def repeating(self, used: Sequence["Method"]) -> "Method":
        """What gives the same results again, when the kinds in a request `used` unlike fields."""
        return self


def seed_or_draw(seed: int | None) -> int:
    return secrets.randbits(53) if seed is None else seed
