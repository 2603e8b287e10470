"""Contracts of a kind other than European, divided into batches that share their work."""

import bisect
import itertools
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ouvol.contracts.exotic import Exotics
from ouvol.methods.bumps import work_multiple
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.fourier import merton
from ouvol.methods.fourier.band import NEGLIGIBLE_VARIANCE, band_cost, band_starts, most_work
from ouvol.methods.fourier.elements import ElementTransform
from ouvol.methods.fourier.spectrum import Cost
from ouvol.methods.fourier.variance_slopes import volatility_now
from ouvol.methods.interface import Method, Order, Outcome
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.model.time_panels import PRECISION, Integral
from ouvol.numerics.simd import Floats, Integers
from ouvol.runtime.job import Job

_Book = TypeVar("_Book", bound=Exotics[Any])
# Relative errors of the mean variance: of the sum in time, and at least of its quadrature over Y.
_ROUNDING, _QUADRATURE = 4e-16, 1e-12
# The mean variance gets this share of the tolerance, but no more digits than rounding leaves.
_VARIANCE_SHARE, _FINEST_PRECISION = 0.01, 1e-13
# Setting up a batch, in path-steps.
_BATCH_COST = 1e5
# With dividends in a forward start's strike: the sweeps' cost, and a contract's in plain contracts.
_ESCROWED_COST, _ESCROWED_EFFORT = Cost(first=1e7, each_time=1.5e6), 20


class BatchEstimate(NamedTuple):
    """The columns of an Estimate that a batch gives."""

    value: Floats
    error: Floats
    greeks: Floats | None


class Batch(NamedTuple, Generic[_Book]):
    """Contracts with one start, which for most kinds is now."""

    solve: Callable[["Batch[_Book]", Job], BatchEstimate]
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
    def is_deterministic(self) -> bool:
        return bool(self.maturities[-1] <= self.dynamics.deterministic_until)

    @property
    def budget(self) -> float:
        """For the prices alone."""
        share = (self.cost + self.spare) / work_multiple(self.greeks)
        return min(share, most_work(self.dynamics, len(self.maturities)))

    def run(self, job: Job) -> Estimate:
        # An overflow in a price is refused later, and one in a Greek leaves it undefined.
        with np.errstate(all="ignore"):
            value, error, greeks = self.solve(self, job)
        return Estimate(value, np.empty(len(value)), error=error, greeks=greeks)


class KindPricer(NamedTuple):
    """How a kind is priced."""

    # For a deterministic or negligible variance.
    from_mean: Callable[[Batch[Any], Job], BatchEstimate]
    from_transform: Callable[[Batch[Any], Job], BatchEstimate] | None  # None if the mean is enough


class _StartGroup(NamedTuple):
    """The contracts of one start and one dividend share."""

    positions: Integers
    start: float
    dividend_share: float
    maturities: Floats
    places: Integers


def _start_groups(book: Exotics[Any]) -> Iterator[_StartGroup]:
    keys = np.array([book.start, book.dividend_share])
    order = np.lexsort(keys)
    for some in np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1):
        start, share = keys[:, some[0]].tolist()
        yield _StartGroup(some, start, share, *np.unique(book.legs.life[some], return_inverse=True))


class ExoticPlan:
    costly_field = "options"

    def __init__(
        self, order: Order[Exotics[Any]], pricer: KindPricer, method: Method, tolerance: float
    ) -> None:
        self._order, self._pricer, self._method, self._tolerance = order, pricer, method, tolerance
        self._start_groups = list(_start_groups(order.options))
        self.cost = sum(
            self._cost(group, *part) for group in self._start_groups for part in self._divide(group)
        )

    def _divide(
        self, group: _StartGroup, variances: Floats | None = None
    ) -> list[tuple[slice, bool]]:
        """Runs of the maturities, and whether each needs the transform."""
        lives = group.maturities - group.start
        nonrandom = bisect.bisect_right(group.maturities, self._order.dynamics.deterministic_until)
        nonrandom = 0 if group.dividend_share else nonrandom  # the strike is then random
        plain = len(lives) if self._pricer.from_transform is None else nonrandom
        measures = [lives]
        if variances is not None:
            plain = max(plain, bisect.bisect_left(variances, NEGLIGIBLE_VARIANCE))
            measures.append(variances)
        bands = band_starts(*(measure[plain:] for measure in measures))
        edges = {0, int(lives[0] == 0), nonrandom, *(plain + band for band in bands), len(lives)}
        return [(slice(*pair), pair[0] >= plain) for pair in itertools.pairwise(sorted(edges))]

    def _cost(self, group: _StartGroup, some: slice, is_swept: bool) -> float:
        order, lives = self._order, some.stop - some.start
        dynamics = order.dynamics.until(group.maturities[some][-1])
        contracts = len(group.places) * lives // len(group.maturities)
        if not is_swept:
            return _BATCH_COST + merton.cost(dynamics, order.greeks, lives, contracts)
        # No closed form is used from a later start.
        sweep = ElementTransform.cost if group.start else None
        if group.dividend_share:
            sweep, contracts = _ESCROWED_COST, _ESCROWED_EFFORT * contracts
        return _BATCH_COST + band_cost(dynamics, lives, contracts, order.greeks, sweep)

    def run(self, job: Job, spare: float) -> Outcome:
        order, book = self._order, self._order.options
        times = np.union1d(book.start, book.legs.life)
        whole = self._variances(times)
        batches, positions = [], []
        for group in self._start_groups:
            job.check()
            first, ends = times.searchsorted(group.start), times.searchsorted(group.maturities)
            value, error = (column[ends] - column[first] for column in whole)
            error += _ROUNDING * whole.value[ends]
            over_y = max(self._precision, _QUADRATURE)
            error += over_y * value * (group.maturities > order.dynamics.deterministic_until)
            value += group.dividend_share**2 * whole.value[first]
            for some, is_swept in self._divide(group, value):
                members = (group.places >= some.start) & (group.places < some.stop)
                maturities, cost = group.maturities[some], self._cost(group, some, is_swept)
                positions.append(group.positions[members])
                batch = Batch(
                    (is_swept and self._pricer.from_transform) or self._pricer.from_mean,
                    order.dynamics.until(maturities[-1]),
                    book.take(positions[-1]),
                    group.start,
                    maturities,
                    group.places[members] - some.start,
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
        wanted = _VARIANCE_SHARE * self._tolerance / self._order.options.scale
        return min(max(wanted, _FINEST_PRECISION), PRECISION)
