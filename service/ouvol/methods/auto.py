"""The method that chooses among the others, by what each declares."""

from collections.abc import Sequence
from typing import Any, Literal

from ouvol.contracts.contract import Book
from ouvol.methods.interface import Method, Order, Outcome, Plan, Tolerance
from ouvol.methods.support import supporting
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.values import Seed


class Auto(Method):
    """`paths` for what has a schedule, `pde` for other barriers and for Americans, and `fourier`
    for the rest. European options go to `qmc` where that fails, and to `euler` if `convergence` is
    asked for."""

    kind: Literal["auto"] = "auto"
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: that of the method chosen."""
    seed: Seed | None = None
    """Seed, an integer, in case a simulation is chosen. If absent, one is drawn."""

    @classmethod
    def supports(cls, book: type[Book], features: Sequence[str] = ()) -> bool:
        return bool(supporting(book, tuple(features)))

    @classmethod
    def chosen_for(cls, book: type[Book], features: Sequence[str] = ()) -> type[Method]:
        return supporting(book, tuple(features))[0]

    def plan(self, order: Order[Any]) -> Plan:
        book: type[Book] = type(order.options)
        first, *others = supporting(book, order.features)
        plan = self.plan_with(first, order)
        fallback = next((method for method in others if method.fallback_tolerance), None)
        if fallback is None or order.variations:
            return plan
        return _WithFallback(self, order, plan, fallback)

    def plan_with(self, method: type[Method], order: Order[Any]) -> Plan:
        return method.with_settings({"tolerance": self.tolerance, "seed": self.seed}).plan(order)

    def repeating(self, used: Sequence[Method]) -> Method:
        if len({method.kind for method in used}) == 1:
            return used[0].model_copy(update={"tolerance": self.tolerance})
        seeds = (getattr(method, "seed", None) for method in used)
        seed = next((seed for seed in seeds if seed is not None), self.seed)
        return self.model_copy(update={"seed": seed})


class _WithFallback:
    """Runs a second method where the first fails, and keeps the answer with the smaller error."""

    def __init__(self, asked: Auto, order: Order[Any], first: Plan, fallback: type[Method]) -> None:
        self._asked, self._order, self._first, self._fallback = asked, order, first, fallback
        self.cost, self.costly_field = first.cost, first.costly_field

    def run(self, job: Job, spare: float) -> Outcome:
        first = self._first.run(job, spare)
        error = first.estimate.worst_error
        # An error below what the fallback itself aims for is not worth a second run.
        aim = (self._fallback.fallback_tolerance or 0) * self._order.options.scale
        if error <= max(self._asked.tolerance or 0, aim):
            return first
        plan = self._asked.plan_with(self._fallback, self._order)
        if (spare := spare + self.cost - plan.cost) < 0:
            return first
        job.expect(plan.cost)
        second = plan.run(job, spare)
        if not second.estimate.worst_error < error:
            return first
        failed, used = first.method.kind, second.method.kind
        message = (
            f"method: {failed} did not converge (its error was {error:.2g}), so {used} was used"
        )
        return second._replace(notices=[Notice(code=f"fell_back_to_{used}", message=message)])
