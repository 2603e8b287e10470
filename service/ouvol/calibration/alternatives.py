"""The answer's `alternatives`: those departures from the best fit that fit nearly as well."""

import contextlib
import math
from typing import NamedTuple

from ouvol.calibration.cost import WorkShares
from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.departures import departed, departures, partway
from ouvol.calibration.fit.stages import Fit
from ouvol.calibration.fitted_model import fitted_model
from ouvol.calibration.parameters.space import Departure
from ouvol.calibration.report import Report
from ouvol.calibration.repricing import repriced
from ouvol.calibration.snapshot import Snapshot
from ouvol.pricing.request import Alternative
from ouvol.runtime.job import Job, OutOfTime
from ouvol.wire.answers import Notice

# An alternative's core error is within this factor of the best fit's, or within so much volatility.
_WORSE_BY_FACTOR, _WORSE_BY = 1.5, 3e-4
# If the quotes reject a departure, a second try goes this share of the way to where they would just
# allow it. One that would keep less than the least of the departure is not worth having.
_SHORT_OF_LIMIT, _LEAST_KEPT = 0.85, 0.15


class AlternativeSearch(NamedTuple):
    best: Fit
    best_error: float  # its `used_core_rmse`
    snapshot: Snapshot
    screens: bool
    work: WorkShares
    most_periods: int

    def run(self, job: Job) -> tuple[list[Alternative], list[Notice]]:
        found, budget = [], Budget(self.work.fitting / 2, job)
        with contextlib.suppress(OutOfTime):
            for departure in departures(self.best):
                if alternative := self._towards(departure, budget):
                    found.append(alternative)
            if not budget.is_spent:
                return found, []
        message = (
            "alternatives: work or time ran out, so some may be missing and a range too narrow"
        )
        return found, [Notice(code="not_converged", message=message)]

    def _towards(self, departure: Departure, budget: Budget) -> Alternative | None:
        best_error, job = self.best_error, budget.job
        allowed = max(_WORSE_BY_FACTOR * best_error, best_error + _WORSE_BY)
        if (other := departed(self.best, departure, budget)) is None:
            return None
        report = self._report(other, job)
        if (error := report.used_core_rmse) > allowed:
            # The mean squared error grows about as the square of the distance from the best fit.
            room = math.sqrt((allowed**2 - best_error**2) / (error**2 - best_error**2))
            share = _SHORT_OF_LIMIT * room
            if share < _LEAST_KEPT or (other := partway(self.best, other, share, budget)) is None:
                return None
            report = self._report(other, job)
        if report.used_core_rmse > allowed:
            return None
        return Alternative(
            model=fitted_model(other, self.snapshot, self.most_periods, job),
            core_rmse=report.core_rmse,
            inside_spread=report.inside_spread,
        )

    def _report(self, other: Fit, job: Job) -> Report:
        europeans = repriced(other, self.snapshot, self.work.each_repricing, job)
        return Report(self.snapshot, europeans, self.snapshot.premiums, self.screens)
