"""Prices of one kind of contract at a time, from the request's method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts.catalogue import Group
from ouvol.contracts.contract import Book
from ouvol.methods.interface import Method, Order, Outcome, Plan
from ouvol.methods.support import unsupported
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

# A book finds no implied volatility for a price as uncertain as this, which saves the search.
_UNKNOWN = 1e300


class Allowance(NamedTuple):
    """The work that refinement may add to each order, in path-steps."""

    least: float = 0.0
    # For each path-step planned. An order with variations has a loose tolerance, and needs none.
    rate: float = 0.0


class Pricer(NamedTuple):
    method: Method
    features: tuple[str, ...]  # of the model, but for its periods
    allowance: Allowance = Allowance()

    def features_of(self, dynamics: Dynamics) -> tuple[str, ...]:
        """Factors on the variance give periods to a model that had none."""
        has_periods = len(dynamics.spans) > 1
        return tuple(dict.fromkeys(self.features + ("model.periods",) * has_periods))

    def require_support(self, group: Group, dynamics: Dynamics) -> None:
        if not self.method.supports(group.book, features := self.features_of(dynamics)):
            raise unsupported(type(self.method), group, features)

    def pricing(
        self,
        dynamics: Dynamics,
        book: Book,
        *,
        greeks: bool = False,
        variations: Sequence[Dynamics] = (),
    ) -> "Pricing":
        order = Order(
            dynamics.until(book.life),
            book,
            greeks,
            features=self.features_of(dynamics),
            variations=tuple(each.until(book.life) for each in variations),
            is_brief=True,
        )
        plan, (least, rate) = self.method.plan(order), self.allowance
        return Pricing(order, plan, least if variations else least + rate * plan.cost)


class BookPrices(NamedTuple):
    prices: Floats
    errors: Floats  # NaN from a method that has no bound
    outcome: Outcome


class Pricing(NamedTuple):
    """A task."""

    order: Order[Book]
    plan: Plan
    spare: float
    is_composite: bool = True

    @property
    def cost(self) -> float:
        return self.plan.cost

    def run(self, job: Job) -> BookPrices:
        job.check()
        book, outcome = self.order.options, self.plan.run(job, self.spare)
        prices = book.quoted(outcome.estimate.value, np.full(book.size, _UNKNOWN)).price
        errors = outcome.estimate.error
        return BookPrices(prices, np.full(book.size, np.nan) if errors is None else errors, outcome)
