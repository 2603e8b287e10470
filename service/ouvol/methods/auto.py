"""The method that chooses among the others."""

from collections.abc import Sequence
from typing import Any, Literal

from ouvol.contracts.european import Europeans
from ouvol.methods.euler.method import Euler
from ouvol.methods.fourier.method import Fourier, FourierPlan
from ouvol.methods.interface import Method, Order, Outcome, Plan, Tolerance
from ouvol.methods.pde.method import Pde
from ouvol.methods.qmc import method as qmc
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.values import Seed


class Auto(Method):
    """`pde` for American and barrier options, and `fourier` for the rest. European options go to
    `qmc` where that fails, and to `euler` if `convergence` is asked for."""

    books = (*Fourier.books, *Pde.books)
    kind: Literal["auto"] = "auto"
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: that of the method chosen."""
    seed: Seed | None = None
    """Seed, an integer, in case a simulation is chosen. If absent, one is drawn."""

    def plan(self, order: Order[Any]) -> Plan:
        if isinstance(order.options, Europeans):
            if order.series is not None:
                return Euler(kind="euler", seed=self.seed).plan(order)
            return _WithFallback(self, order)
        if order.series is not None:
            raise invalid(
                "convergence",
                f"is for european options only, and one here is {order.options.kind}; "
                "remove one of them",
            )
        if isinstance(order.options, Fourier.books):
            return Fourier(kind="fourier", tolerance=self.tolerance).plan(order)
        return Pde(kind="pde", tolerance=self.tolerance).plan(order)

    def repeating(self, used: Sequence[Method]) -> Method:
        if len({method.kind for method in used}) == 1:
            return used[0].model_copy(update={"tolerance": self.tolerance})
        seed = next((method.seed for method in used if isinstance(method, qmc.Qmc)), self.seed)
        return self.model_copy(update={"seed": seed})


class _WithFallback:
    def __init__(self, asked: Auto, order: Order) -> None:
        self._asked, self._order = asked, order
        self._first = FourierPlan(order, asked.tolerance)
        self.cost, self.costly_field = self._first.cost, self._first.costly_field

    def run(self, job: Job, spare: float) -> Outcome:
        """Simulate where the transform failed, unless it already beats what simulation aims for."""
        asked, solved = self._asked, self._first.run(job, spare)
        error = solved.estimate.worst_error
        if error <= max(asked.tolerance or 0, qmc.DEFAULT_TOLERANCE * self._order.options.spot):
            return solved
        second = qmc.Qmc(kind="qmc", tolerance=asked.tolerance, seed=asked.seed).plan(self._order)
        if (spare := spare + self.cost - second.cost) < 0:
            return solved
        job.expect(second.cost)
        simulated = second.run(job, spare)
        if not simulated.estimate.worst_error < error:
            return solved
        message = f"method: fourier did not converge (its error was {error:.2g}), so qmc was used"
        return simulated._replace(notices=[Notice(code="fell_back_to_qmc", message=message)])
