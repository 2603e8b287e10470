"""A calibration's way: settle the market, screen the quotes, fit, and reprice the result."""

from typing import NamedTuple

import numpy as np

from ouvol.calibration import family, forwards
from ouvol.calibration.early_exercise import Premiums
from ouvol.calibration.evidence import American, Evidence
from ouvol.calibration.fitting import Fitted, Fitter
from ouvol.calibration.objective import Budget
from ouvol.calibration.parameters import PROCESS
from ouvol.calibration.premium_scales import Scales, scales_under
from ouvol.calibration.problem import Problem
from ouvol.calibration.report import Report
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse
from ouvol.calibration.table import FIELD, read_table
from ouvol.calibration.targets import Targets
from ouvol.calibration.term_structure import TermStructure, Values, knot_times
from ouvol.calibration.undetermined import held_notices
from ouvol.methods.estimate import Estimate
from ouvol.methods.fourier.method import DEFAULT_TOLERANCE, FourierPlan
from ouvol.methods.interface import Order
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model, Period
from ouvol.pricing import notices
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid, over_limit
from ouvol.wire.limits import Limits
from ouvol.wire.moments import later

# In path-steps: reading, screening and reporting a quote and an expiry; and for one step of the
# search, an expiry and a pair of periods.
_QUOTE_COST, _EXPIRY_COST, _STEP_COST, _PERIOD_PAIR_COST = 2e4, 1e6, 3e6, 3e4
# Taking early exercise out of an expiry, in all its rounds.
_AMERICAN_COST = 1.2e8
_PERIODS_FOR_PREMIUMS = 5
# Steps of a search: the fewest that are worth starting on, and a typical number.
_FEWEST_STEPS, _TYPICAL_STEPS = 2, 20
# More expiries than this cost a constant model no more: they are interpolated.
_MOST_SOLVED = 150
# Of the answer's prices, over the spot, where quotes have spreads: far below any tick.
_SPREAD_TOLERANCE = 1e-7


def _term_structure(request: CalibrationRequest) -> str:
    """Unless it says otherwise, a refit is of the same kind as the fit before."""
    earlier = request.start_from.periods if request.start_from else []
    if "term_structure" in request.model_fields_set or not earlier:
        return request.term_structure
    varies = any(period.k is not None or period.correlation is not None for period in earlier)
    return "full" if varies else "level"


class _Setup(NamedTuple):
    evidence: Evidence
    targets: Targets
    choice: family.Choice
    periods: TermStructure | None
    points: list[forwards.Point]


class CalibrationPlan:
    def __init__(self, request: CalibrationRequest, limits: Limits) -> None:
        self._request, self._kind = request, _term_structure(request)
        self._table, self._reasons = table, reasons = read_table(request.market, request.quotes)
        self._charge(len(np.unique(table.life[table.is_live])), limits)
        self._limits = limits
        self._evidence = Evidence.of(request, table, reasons, Premiums.none(len(table.life)))
        earlier, years_to = request.start_from, self._evidence.market.years_to
        self._earlier = Dynamics.of(earlier, years_to, "start_from") if earlier else None
        self._first = self._set_up(self._evidence)

    def _charge(self, expiries: int, limits: Limits) -> None:
        advice = "send fewer expiries"
        fixed = (
            _QUOTE_COST * len(self._request.quotes)
            + _EXPIRY_COST * expiries
            + self._request.market.cost
        )
        fixed += _AMERICAN_COST * expiries * bool(self._table.is_american.any())
        step = _STEP_COST * min(expiries, _MOST_SOLVED)
        if self._kind != "none":
            if expiries >= limits.max_periods:
                too_many = (
                    f"has {expiries:,} expiries, and the limit on periods is {limits.max_periods:,}"
                )
                raise over_limit("quotes", f"{too_many}; {advice}")
            step = _STEP_COST * expiries + _PERIOD_PAIR_COST * expiries**2
        limits.require_affordable(fixed + _FEWEST_STEPS * step, "quotes", advice)
        # The search may take half of this and repricing a quarter, so that both fit the deadline.
        self._spare = limits.max_path_steps - fixed
        self.cost = fixed + min(_TYPICAL_STEPS * step, 0.75 * self._spare)

    def _set_up(self, evidence: Evidence) -> _Setup:
        request, evidence = self._request, evidence.filtered(self._request.filter)
        table, observed, reasons = evidence.table, evidence.observed, evidence.reasons
        if not reasons.usable.any():
            raise invalid("quotes", f"none can be used; for the first, {reasons.texts[0]}")
        targets = Targets.of(observed, table, reasons.usable, request.screen, self._kind != "none")
        choice, periods = family.choose(request, targets), None
        if self._kind != "none":
            names = ("k", "correlation") if self._kind == "full" else ()
            varying = [name for name in names if name not in choice.parameters.fixed]
            periods = TermStructure(targets.lives, knot_times(targets.lives), varying)
        return _Setup(
            evidence,
            targets,
            choice,
            periods,
            forwards.points_of(observed.options, request.quotes, table),
        )

    def _fitter(self, setup: _Setup, earlier: Dynamics | None, budget: Budget) -> Fitter:
        return Fitter(Problem(setup.choice, setup.targets, setup.periods, earlier), budget)

    def _without_early_exercise(self, budget: Budget) -> tuple[_Setup, Dynamics | None]:
        """A first fit says what early exercise is worth, and is where the second starts."""
        american = American(self._request, self._table, self._reasons, budget.job)
        evidence = american.evidence(self._evidence)
        setup = self._set_up(evidence)
        if not evidence.premiums.modelled.any():
            return setup, self._earlier
        values = self._fitter(setup, self._earlier, budget).run().values
        first = Dynamics.of(self._model(setup, values), evidence.market.years_to)
        # Each period slows the Americans' pricing, and hardly moves their premiums' scale.
        few = setup.periods and setup.periods.coarsened(_PERIODS_FOR_PREMIUMS)
        model = self._model(
            setup._replace(periods=few), values | (few.nearest(first) if few else {})
        )
        if not budget.is_spent and (scales := self._scales(model, setup, budget.job)):
            return self._set_up(american.evidence(evidence, scales)), first
        message = (
            "quotes: early exercise is valued at a constant volatility, since it could not be "
            "valued under the model within the limits"
        )
        found = [*evidence.notices, Notice(code="tolerance_not_met", message=message)]
        return self._set_up(evidence._replace(notices=found)), first

    def _scales(self, model: Model, setup: _Setup, job: Job) -> Scales | None:
        targets, market = setup.targets, setup.evidence.market
        points = [point for point in setup.points if point.life in targets.lives]
        market = forwards.answered_market(market, setup.points)
        limits = self._limits.model_copy(update={"max_path_steps": 0.25 * self._spare})
        return scales_under(model, market, points, targets.at_the_money, limits, job)

    def run(self, job: Job) -> CalibrationResponse:
        request, budget = self._request, Budget(0.5 * self._spare, job)
        setup, earlier = self._first, self._earlier
        if self._table.is_american.any():
            setup, earlier = self._without_early_exercise(budget)
        fitter, market = self._fitter(setup, earlier, budget), setup.evidence.market
        fitted = fitter.run()
        estimate = self._reprice(setup, fitted, job)
        quoted = setup.evidence.observed.options.quoted(estimate.value, estimate.doubt)
        if better := fitter.mended(fitted, quoted.implied_volatility[setup.targets.positions]):
            fitted, estimate = better, self._reprice(setup, better, job)
        model, report = (
            self._model(setup, fitted.values),
            Report(setup.evidence, estimate, request.screen),
        )
        return CalibrationResponse(
            market=forwards.answered_market(market, setup.points),
            model=model,
            rmse=report.rmse,
            core_rmse=report.core_rmse,
            inside_spread=report.inside_spread,
            converged=fitted.converged,
            expiries=report.expiries(setup.points),
            quotes=report.rows(request.quotes, market),
            warnings=[
                *notices.market_notices(request.market, request.quotes, FIELD),
                *setup.evidence.notices,
                *report.notices(),
                *_search_notices(fitted, budget),
                *notices.model_notices(Dynamics.of(model, market.years_to)),
            ],
        )

    def _reprice(self, setup: _Setup, fitted: Fitted, job: Job) -> Estimate:
        market, options = setup.evidence.market, setup.evidence.observed.options
        share = _SPREAD_TOLERANCE if setup.targets.by_spread else DEFAULT_TOLERANCE
        order = Order(Dynamics.of(self._model(setup, fitted.values), market.years_to), options)
        plan = FourierPlan(order, min(fitted.tolerance, share * market.spot))
        return plan.run(job, 0.125 * self._spare).estimate

    @staticmethod
    def _model(setup: _Setup, values: Values) -> Model:
        periods, points, rows = setup.periods, setup.points, []
        if periods is not None:
            maturities = {point.life: point.maturity for point in points}
            for life, span in zip(periods.ends.tolist(), periods.spans(values), strict=True):
                own = {name: getattr(span, name) for name in periods.varying}
                rows.append(Period(until=maturities[life], level=span.level, **own))
            if level := periods.level_beyond(values):
                rows.append(
                    rows[-1].model_copy(update={"until": later(rows[-1].until), "level": level})
                )
        process = {name: values[name] for name in PROCESS}
        sigma = setup.choice.parameters.sigma(values).model_dump()
        return Model.model_validate({**process, "sigma": sigma, "periods": rows})


def _search_notices(fitted: Fitted, budget: Budget) -> list[Notice]:
    found = held_notices(fitted.held, fitted.values)
    by_parameter = {name.partition("[")[0]: bound for name, bound in fitted.on_bounds.items()}
    for name, bound in by_parameter.items():
        message = f"{name}: the fit ends on its bound of {bound:g}; the best may lie beyond"
        found.append(Notice(code="parameter_on_bound", message=message))
    if not fitted.converged:
        message = (
            "the search ran out of work or time, so this is its best fit so far; send it back as "
            "`start_from` to go on"
            if budget.is_spent
            else "the search did not settle; narrow it with `fixed`, `bounds` or `initial`"
        )
        found.append(Notice(code="not_converged", message=message))
    return found
