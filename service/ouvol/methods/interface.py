"""What every method takes, and how it is asked for its cost and its answer."""

import abc
import functools
import secrets
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Protocol, Self, get_args

import numpy as np
from pydantic import Field
from typing_extensions import TypeVar

from ouvol.contracts.contract import Book
from ouvol.contracts.european import Europeans
from ouvol.methods.bumps import Bumps
from ouvol.methods.estimate import Estimate
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.values import TimeStep, Value, number, whole_number

Tolerance = Annotated[float, number(gt=0, le=1e30)]
PathCount = Annotated[int, whole_number(ge=2, le=10**15)]
# Of a convergence series: more than a chart can show, and each is a pricing of its own.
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
    # The request's fields that a method must declare before it may price this: "model.periods".
    features: tuple[str, ...] = ()
    # Nearby models with the same spans' ends, for one of the `varied_contracts`. The estimate
    # then has their `price_differences`, and the default tolerance is what those need.
    variations: tuple[Dynamics, ...] = ()
    # For a book's risk: a method may leave out implied volatilities, `vega`, and the Greeks after
    # `d_y0`.
    is_brief: bool = False
    # For a density: it may leave out all Greeks but `delta` and `gamma`.
    spot_greeks_only: bool = False

    @property
    def bumps(self) -> tuple[str, ...]:
        """The parameters whose Greeks a method may not leave out."""
        if self.spot_greeks_only:
            return ()
        return ("pace", "y0") if self.is_brief else Bumps._fields


class Outcome(NamedTuple):
    estimate: Estimate
    method: "Method"  # the one used, with every default filled in
    tolerance: float | Floats | None = None  # that the errors were meant to be within
    notices: Sequence[Notice] = ()

    @property
    def worst_miss(self) -> float:
        """The largest error over its tolerance."""
        if self.tolerance is None or self.estimate.error is None:
            return 0.0
        with np.errstate(over="ignore"):
            return float((self.estimate.error / self.tolerance).max())


class Plan(Protocol):
    @property
    def cost(self) -> float:
        """Before any refinement. Work is counted in path-steps: one Euler step of one path."""

    @property
    def costly_field(self) -> str:
        """The request's field to name if the cost is over the limit."""

    def run(self, job: Job, spare: float) -> Outcome:
        """Refinement may add `spare` path-steps of work."""


class Method(Value):
    """A method's fields in a request, and its declaration of what it can price."""

    contracts: ClassVar[tuple[type[Book], ...]] = ()
    """The kinds of contract that it prices."""
    features: ClassVar[tuple[str, ...]] = ()
    """Those of an order's `features` that it takes into account. Any other is refused."""
    varied_contracts: ClassVar[tuple[type[Book], ...]] = ()
    """The kinds for which it prices an order's `variations`, on the order's own grids."""
    variation_step: ClassVar[float | None] = None
    """If those prices are noisy: by what share of its variance a variation should differ."""
    fallback_tolerance: ClassVar[float | None] = None
    """If set, `auto` also tries this method when its first choice misses the tolerance and has an
    error above this share of the contracts' scale."""
    kind: str

    @classmethod
    @functools.cache
    def name(cls) -> str:
        """Its `kind`."""
        return get_args(cls.model_fields["kind"].annotation)[0]

    @classmethod
    def with_settings(cls, settings: Mapping[str, Any]) -> Self:
        """With those of the settings for which it has a field."""
        fields = cls.model_fields
        return cls(kind=cls.name(), **{key: settings[key] for key in settings if key in fields})

    @classmethod
    def supports(cls, book: type[Book], features: Sequence[str] = ()) -> bool:
        return book in cls.contracts and all(feature in cls.features for feature in features)

    @classmethod
    def chosen_for(cls, book: type[Book], features: Sequence[str] = ()) -> "type[Method]":
        """The method that does the work on an order that this one `supports`."""
        return cls

    @abc.abstractmethod
    def plan(self, order: Order[Any]) -> Plan:
        """Check and cost an order that it `supports`, and do none of the work."""

    def seeded(self) -> Self:
        """With its seed drawn now, if it takes one and has none."""
        if getattr(self, "seed", 0) is not None:
            return self
        return self.model_copy(update={"seed": seed_or_draw(None)})

    def repeating(self, used: Sequence["Method"]) -> "Method":
        """The method that repeats a request's results, if its kinds `used` different settings."""
        return self


def seed_or_draw(seed: int | None) -> int:
    return secrets.randbits(53) if seed is None else seed
