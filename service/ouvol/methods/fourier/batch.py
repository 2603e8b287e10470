"""Contracts of a kind other than European, divided into batches that share their work."""

import bisect
import itertools
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ouvol.contracts.exotic import Exotics
from ouvol.methods import deterministic
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.fourier.band import NEGLIGIBLE_VARIANCE, band_cost, band_starts, most_work
from ouvol.methods.fourier.elements import ElementTransform
from ouvol.methods.fourier.spectrum import Cost
from ouvol.methods.fourier.variance_slopes import volatility_now
from ouvol.methods.interface import Method, Order, Outcome
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.model.time_panels import Integral
from ouvol.numerics.simd import Floats, Integers
from ouvol.runtime.job import Job

_Book = TypeVar("_Book", bound=Exotics[Any])
# Of a sum of the mean variance over time, and at the least of its quadrature over Y.
_ROUNDING, _QUADRATURE = 4e-16, 1e-12
# Setting one up, in path-steps.
_BATCH_COST = 1e5
# With a cash share: of the sweeps, and of a contract as so many others.
_ESCROWED_COST, _ESCROWED_EFFORT = Cost(first=1e7, each_time=1.5e6), 20


class Priced(NamedTuple):
    """As in an Estimate."""

    value: Floats
    error: Floats
    greeks: Floats | None


class Batch(NamedTuple, Generic[_Book]):
    """Contracts with one start, which for most kinds is now."""

    solve: Callable[["Batch[_Book]", Job], Priced]
    dynamics: Dynamics
    book: _Book
    start: float
    maturities: Floats  # distinct and rising, in years from now
    places: Integers  # of each contract among them
    variances: Integral  # the mean, from the start to each
    tolerance: float
    greeks: bool
    cost: float
    spare: float

    @property
    def is_certain(self) -> bool:
        return bool(self.maturities[-1] <= self.dynamics.certain_until)

    @property
    def budget(self) -> float:
        """For the prices alone."""
        share = (self.cost + self.spare) / (1 + 4 * self.greeks)
        return min(share, most_work(self.dynamics, len(self.maturities)))

    def run(self, job: Job) -> Estimate:
        # An overflow in a price is refused later, and one in a Greek leaves it undefined.
        with np.errstate(all="ignore"):
            value, error, greeks = self.solve(self, job)
        return Estimate(value, np.empty(len(value)), error=error, greeks=greeks)


class Solver(NamedTuple):
    """How a kind is priced."""

    from_mean: Callable[[Batch[Any], Job], Priced]  # where variance is certain, or all but zero
    from_transform: Callable[[Batch[Any], Job], Priced] | None  # None if the mean is enough


class _Cohort(NamedTuple):
    """The contracts of one start and one cash share."""

    positions: Integers
    start: float
    cash_share: float
    maturities: Floats
    places: Integers


def _cohorts(book: Exotics[Any]) -> Iterator[_Cohort]:
    keys = np.array([book.start, book.cash_share])
    order = np.lexsort(keys)
    for some in np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1):
        start, share = keys[:, some[0]].tolist()
        yield _Cohort(some, start, share, *np.unique(book.legs.life[some], return_inverse=True))


class BatchPlan:
    costly_field = "options"

    def __init__(
        self, order: Order[Exotics[Any]], solver: Solver, method: Method, tolerance: float
    ) -> None:
        self._order, self._solver, self._method, self._tolerance = order, solver, method, tolerance
        self._cohorts = list(_cohorts(order.options))
        self.cost = sum(
            self._cost(cohort, *group) for cohort in self._cohorts for group in self._divide(cohort)
        )

    def _divide(self, cohort: _Cohort, variances: Floats | None = None) -> list[tuple[slice, bool]]:
        """Runs of the maturities, and whether each needs the transform."""
        lives = cohort.maturities - cohort.start
        certain = bisect.bisect_right(cohort.maturities, self._order.dynamics.certain_until)
        certain = 0 if cohort.cash_share else certain  # since the strike is then a blend
        plain = len(lives) if self._solver.from_transform is None else certain
        measures = [lives]
        if variances is not None:
            plain = max(plain, bisect.bisect_left(variances, NEGLIGIBLE_VARIANCE))
            measures.append(variances)
        bands = band_starts(*(measure[plain:] for measure in measures))
        edges = {0, int(lives[0] == 0), certain, *(plain + band for band in bands), len(lives)}
        return [(slice(*pair), pair[0] >= plain) for pair in itertools.pairwise(sorted(edges))]

    def _cost(self, cohort: _Cohort, some: slice, is_swept: bool) -> float:
        order, lives = self._order, some.stop - some.start
        dynamics = order.dynamics.until(cohort.maturities[some][-1])
        if not is_swept:
            return _BATCH_COST + deterministic.cost(dynamics, order.greeks, lives)
        contracts = len(cohort.places) * lives // len(cohort.maturities)
        # No closed form is used from a later start.
        sweep = ElementTransform.cost if cohort.start else None
        if cohort.cash_share:
            sweep, contracts = _ESCROWED_COST, _ESCROWED_EFFORT * contracts
        return _BATCH_COST + band_cost(dynamics, lives, contracts, order.greeks, sweep)

    def run(self, job: Job, spare: float) -> Outcome:
        order, book = self._order, self._order.options
        times = np.union1d(book.start, book.legs.life)
        whole = self._variances(times)
        batches, positions = [], []
        for cohort in self._cohorts:
            job.check()
            first, ends = times.searchsorted(cohort.start), times.searchsorted(cohort.maturities)
            value, error = (column[ends] - column[first] for column in whole)
            error += _ROUNDING * whole.value[ends]
            over_y = max(self._precision, _QUADRATURE)
            error += over_y * value * (cohort.maturities > order.dynamics.certain_until)
            value += cohort.cash_share**2 * whole.value[first]
            for some, is_swept in self._divide(cohort, value):
                members = (cohort.places >= some.start) & (cohort.places < some.stop)
                maturities, cost = cohort.maturities[some], self._cost(cohort, some, is_swept)
                positions.append(cohort.positions[members])
                batch = Batch(
                    (is_swept and self._solver.from_transform) or self._solver.from_mean,
                    order.dynamics.until(maturities[-1]),
                    book.take(positions[-1]),
                    cohort.start,
                    maturities,
                    cohort.places[members] - some.start,
                    Integral(value[some], error[some]),
                    self._tolerance,
                    order.greeks,
                    cost,
                    0.0,
                )
                batches.append(batch)
        share = spare / sum(batch.cost for batch in batches)
        tasks = [batch._replace(spare=share * batch.cost) for batch in batches]
        estimate = gather(list(job.map(tasks)), positions)
        now = np.full(len(times), volatility_now(order.dynamics) ** 2)
        averages = np.divide(whole.value, times, out=now, where=times > 0)
        estimate = estimate._replace(average_variance=averages[times.searchsorted(book.legs.life)])
        return Outcome(estimate, self._method, self._tolerance)

    def _variances(self, times: Floats) -> Integral:
        """From now to each."""
        if times[-1] == 0:
            return Integral(np.zeros(1), np.zeros(1))
        return integrated_variance(self._order.dynamics, times, self._precision)

    @property
    def _precision(self) -> float:
        """Of the mean variance, which may be a swap's price itself."""
        return min(max(0.01 * self._tolerance / self._order.options.scale, 1e-13), 1e-9)
