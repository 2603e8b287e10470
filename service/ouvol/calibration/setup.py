"""What one search is set to: the quotes it aims at, its family of models, and their periods."""

from typing import NamedTuple

from ouvol.calibration import family, forwards
from ouvol.calibration.evidence import Evidence
from ouvol.calibration.fitting import Fitter
from ouvol.calibration.objective import Budget
from ouvol.calibration.parameters import PROCESS
from ouvol.calibration.problem import Problem
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.targets import Targets
from ouvol.calibration.term_structure import TermStructure, Values, knot_times
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model, Period
from ouvol.wire.errors import invalid
from ouvol.wire.moments import later


def term_structure_of(request: CalibrationRequest) -> str:
    """Unless it says otherwise, a refit is of the same kind as the fit before."""
    earlier = request.start_from.periods if request.start_from else []
    if "term_structure" in request.model_fields_set or not earlier:
        return request.term_structure
    varies = any(period.k is not None or period.correlation is not None for period in earlier)
    return "full" if varies else "level"


class Setup(NamedTuple):
    evidence: Evidence
    targets: Targets
    choice: family.Choice
    periods: TermStructure | None
    points: list[forwards.Point]

    @classmethod
    def of(cls, request: CalibrationRequest, evidence: Evidence) -> "Setup":
        kind, evidence = term_structure_of(request), evidence.filtered(request.filter)
        table, observed, reasons = evidence.table, evidence.observed, evidence.reasons
        if not reasons.usable.any():
            raise invalid("quotes", f"none can be used; for the first, {reasons.texts[0]}")
        targets = Targets.of(observed, table, reasons.usable, request.screen, kind != "none")
        choice, periods = family.choose(request, targets), None
        if kind != "none":
            names = ("k", "correlation") if kind == "full" else ()
            varying = [name for name in names if name not in choice.parameters.fixed]
            periods = TermStructure(targets.lives, knot_times(targets.lives), varying)
        points = forwards.points_of(observed.options, request.quotes, table)
        return cls(evidence, targets, choice, periods, points)

    def fitter(self, earlier: Dynamics | None, budget: Budget) -> Fitter:
        return Fitter(Problem(self.choice, self.targets, self.periods, earlier), budget)

    def dynamics(self, values: Values) -> Dynamics:
        return Dynamics.of(self.model(values), self.evidence.market.years_to)

    def model(self, values: Values) -> Model:
        rows = []
        if (periods := self.periods) is not None:
            maturities = {point.life: point.maturity for point in self.points}
            for life, span in zip(periods.ends.tolist(), periods.spans(values), strict=True):
                own = {name: getattr(span, name) for name in periods.varying}
                rows.append(Period(until=maturities[life], level=span.level, **own))
            if level := periods.level_beyond(values):
                beyond = {"until": later(rows[-1].until), "level": level}
                rows.append(rows[-1].model_copy(update=beyond))
        process = {name: values[name] for name in PROCESS}
        sigma = self.choice.parameters.sigma(values).model_dump()
        return Model.model_validate({**process, "sigma": sigma, "periods": rows})
