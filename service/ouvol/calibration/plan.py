"""A calibration's way: settle the market, screen the quotes, fit, and reprice the result."""

import numpy as np

from ouvol.calibration import family, forwards
from ouvol.calibration.fitting import Fitted, Fitter
from ouvol.calibration.objective import Budget
from ouvol.calibration.observed import Observed
from ouvol.calibration.parameters import PROCESS
from ouvol.calibration.problem import Problem
from ouvol.calibration.report import Report
from ouvol.calibration.request import CalibrationRequest, Filter
from ouvol.calibration.response import CalibrationResponse
from ouvol.calibration.screening import screen
from ouvol.calibration.table import FIELD, read_table
from ouvol.calibration.targets import Targets
from ouvol.calibration.term_structure import TermStructure, knot_times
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


class CalibrationPlan:
    def __init__(self, request: CalibrationRequest, limits: Limits) -> None:
        self._request, self._kind = request, _term_structure(request)
        self._table, self._reasons = table, reasons = read_table(request.market, request.quotes)
        self._charge(len(np.unique(table.life[table.is_live])), limits)
        self._market, self._notices = market, _ = forwards.fitting_market(
            request, table, reasons.usable
        )
        options = forwards.live_options(market, request.quotes, table)
        self._observed = observed = Observed.of(options, table, reasons)
        observed.apply(request.filter or Filter(), market, reasons)
        if request.screen:
            screen(observed, table, reasons)
        if not reasons.usable.any():
            raise invalid("quotes", f"none can be used; for the first, {reasons.texts[0]}")
        self._targets = Targets.of(
            observed, table, reasons.usable, request.screen, self._kind != "none"
        )
        self._choice = family.choose(request, self._targets)
        earlier = request.start_from
        self._earlier = Dynamics.of(earlier, market.years_to, "start_from") if earlier else None

    def _charge(self, expiries: int, limits: Limits) -> None:
        advice = "send fewer expiries"
        fixed = (
            _QUOTE_COST * len(self._request.quotes)
            + _EXPIRY_COST * expiries
            + self._request.market.cost
        )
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

    def _periods(self) -> TermStructure | None:
        if self._kind == "none":
            return None
        fixed, lives = self._choice.parameters.fixed, self._targets.lives
        varying = [
            name for name in ("k", "correlation") if self._kind == "full" and name not in fixed
        ]
        return TermStructure(lives, knot_times(lives), varying)

    def run(self, job: Job) -> CalibrationResponse:
        request, table, periods = self._request, self._table, self._periods()
        budget = Budget(0.5 * self._spare, job)
        fitter = Fitter(Problem(self._choice, self._targets, periods, self._earlier), budget)
        options, fitted = self._observed.options, fitter.run()
        points = forwards.points_of(options, request.quotes, table)
        model = self._model(fitted, periods, points)
        estimate = self._reprice(model, fitted, job)
        volatility = options.quoted(estimate.value, estimate.doubt).implied_volatility
        if better := fitter.mended(fitted, volatility[self._targets.positions]):
            fitted, model = better, self._model(better, periods, points)
            estimate = self._reprice(model, fitted, job)
        report = Report(table, self._observed, self._reasons.copy(), estimate, request.screen)
        return CalibrationResponse(
            market=forwards.answered_market(self._market, points),
            model=model,
            rmse=report.rmse,
            core_rmse=report.core_rmse,
            inside_spread=report.inside_spread,
            converged=fitted.converged,
            expiries=report.expiries(points),
            quotes=report.rows(request.quotes, self._market),
            warnings=[
                *notices.market_notices(request.market, request.quotes, FIELD),
                *self._notices,
                *report.notices(),
                *_search_notices(fitted, budget),
                *notices.model_notices(Dynamics.of(model, self._market.years_to)),
            ],
        )

    def _reprice(self, model: Model, fitted: Fitted, job: Job) -> Estimate:
        share = _SPREAD_TOLERANCE if self._targets.by_spread else DEFAULT_TOLERANCE
        order = Order(Dynamics.of(model, self._market.years_to), self._observed.options)
        plan = FourierPlan(order, min(fitted.tolerance, share * self._market.spot))
        return plan.run(job, 0.125 * self._spare).estimate

    def _model(
        self, fitted: Fitted, periods: TermStructure | None, points: list[forwards.Point]
    ) -> Model:
        values, rows = fitted.values, []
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
        sigma = self._choice.parameters.sigma(values).model_dump()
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
