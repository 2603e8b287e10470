"""What Americans, barriers and touches share: their cost, and their Europeans from fourier."""

from typing import Any, Generic, TypeVar

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.contracts.exotic import Exotics
from ouvol.contracts.greeks import GREEKS
from ouvol.market.curve import Curve
from ouvol.methods.fourier.method import FourierPlan
from ouvol.methods.interface import Order
from ouvol.methods.pde.sensitivities import Wanted
from ouvol.methods.pde.sharing import CONTRACT_COST, Claims, SharedSolves, solve_cost
from ouvol.methods.pde.tasks import Valuation
from ouvol.numerics.simd import Floats, Integers
from ouvol.runtime.job import Job

# The Europeans take these shares of the tolerance, and of the spare work.
EUROPEAN_TOLERANCE, _EUROPEAN_WORK = 0.01, 0.1

_Book = TypeVar("_Book", bound=Exotics[Any])


def fourier_valuation(
    plan: FourierPlan, options: Europeans, job: Job, spare: float
) -> tuple[Valuation, Floats]:
    """And the average variances."""
    plain = plan.run(job, _EUROPEAN_WORK * spare).estimate
    prices = options.quoted(plain.value, plain.uncertainty).price
    table = np.zeros((len(GREEKS), options.size))
    if plain.greeks is not None:
        table = options.greeks(plain.greeks, prices)
    price_differences = plain.price_differences
    if price_differences is None:
        price_differences = np.zeros((1, options.size))
    return Valuation(
        prices, np.asarray(plain.error), table, price_differences
    ), plain.average_variance


class ExoticWork(Generic[_Book]):
    def __init__(self, order: Order[_Book], claims: Claims, european_tolerance: float) -> None:
        self._order, self._claims, book = order, claims, order.options
        self._fourier = FourierPlan(
            Order(
                order.dynamics,
                book.europeans,
                order.greeks,
                variations=order.variations,
                is_brief=order.is_brief,
            ),
            european_tolerance,
        )
        curve, lives = Curve(book.market), book.legs.life
        self._ex_dates = curve.dividends.times.searchsorted(lives, "right")
        # The carries themselves are too dear to make before the cost is known to be within limits.
        numbers: dict[tuple[float | None, ...], int] = {}
        markets = [
            numbers.setdefault((life, each.rate, each.dividend_yield, each.forward), len(numbers))
            for each, life in zip(book.contracts, lives.tolist(), strict=True)
        ]
        has_escrow = (self._ex_dates > 0) & (not book.market.has_proportional_dividends)
        points = curve.points.searchsorted(lives)
        self._grid_cost = sum(
            solve_cost(
                order.dynamics,
                lives[i],
                points[i],
                self._ex_dates[i],
                len(group),
                Wanted.of(order),
            )
            for group in claims.groups(np.array(markets), has_escrow, book.spot)
            if lives[i := group[0]] > 0
        )
        self.cost = float(self._fourier.cost + self._grid_cost + CONTRACT_COST * book.size)

    def _europeans(self, job: Job, spare: float) -> tuple[Valuation, Floats]:
        return fourier_valuation(self._fourier, self._order.options.europeans, job, spare)

    def _solves(self, some: Integers) -> SharedSolves:
        dynamics, book, *_ = self._order
        carries = [book.carries[i] for i in some.tolist()]
        return SharedSolves(dynamics, self._claims.take(some), carries, Wanted.of(self._order))

    def _spare_for(self, solves: SharedSolves, spare: float) -> float:
        """With what was counted for contracts that turn out to need no grid."""
        return max((1 - _EUROPEAN_WORK) * spare + self._grid_cost - solves.cost, 0.0)
