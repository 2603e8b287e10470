"""A calibration's way: settle the market, screen the quotes, fit, and reprice the result."""

import numpy as np

from ouvol.calibration import forwards
from ouvol.calibration.early_exercise import Premiums
from ouvol.calibration.evidence import American, Evidence
from ouvol.calibration.first_fit import without_early_exercise
from ouvol.calibration.fitting import Fitted
from ouvol.calibration.objective import Budget
from ouvol.calibration.report import Report
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse
from ouvol.calibration.setup import Setup, term_structure_of
from ouvol.calibration.table import FIELD, read_table
from ouvol.calibration.undetermined import held_notices
from ouvol.methods.estimate import Estimate
from ouvol.methods.fourier.method import DEFAULT_TOLERANCE, FourierPlan
from ouvol.methods.interface import Order
from ouvol.model.dynamics import Dynamics
from ouvol.pricing import notices
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.errors import over_limit
from ouvol.wire.limits import Limits

# In path-steps: reading, screening and reporting a quote and an expiry; and for one step of the
# search, an expiry and a pair of periods.
_QUOTE_COST, _EXPIRY_COST, _STEP_COST, _PERIOD_PAIR_COST = 2e4, 1e6, 3e6, 3e4
# Taking early exercise out of an expiry, in all its rounds.
_AMERICAN_COST = 1.2e8
# Steps of a search: the fewest that are worth starting on, and a typical number.
_FEWEST_STEPS, _TYPICAL_STEPS = 2, 20
# More expiries than this cost a constant model no more: they are interpolated.
_MOST_SOLVED = 150
# Of the answer's prices, over the spot, where quotes have spreads: far below any tick.
_SPREAD_TOLERANCE = 1e-7


class CalibrationPlan:
    def __init__(self, request: CalibrationRequest, limits: Limits) -> None:
        self._request, self._limits = request, limits
        self._table, self._reasons = table, reasons = read_table(request.market, request.quotes)
        self._charge(len(np.unique(table.life[table.is_live])), limits)
        self._evidence = Evidence.of(request, table, reasons, Premiums.none(len(table.life)))
        earlier, years_to = request.start_from, self._evidence.market.years_to
        self._earlier = Dynamics.of(earlier, years_to, "start_from") if earlier else None
        self._first = Setup.of(request, self._evidence)

    def _charge(self, expiries: int, limits: Limits) -> None:
        advice = "send fewer expiries"
        fixed = (
            _QUOTE_COST * len(self._request.quotes)
            + _EXPIRY_COST * expiries
            + self._request.market.cost
        )
        fixed += _AMERICAN_COST * expiries * bool(self._table.is_american.any())
        step = _STEP_COST * min(expiries, _MOST_SOLVED)
        if term_structure_of(self._request) != "none":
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

    def run(self, job: Job) -> CalibrationResponse:
        request, budget = self._request, Budget(0.5 * self._spare, job)
        setup, earlier = self._first, self._earlier
        if self._table.is_american.any():
            american = American(request, self._table, self._reasons, job)
            limits = self._limits.model_copy(update={"max_path_steps": 0.25 * self._spare})
            setup, earlier = without_early_exercise(
                request, american, self._evidence, earlier, budget, limits
            )
        fitter, market = setup.fitter(earlier, budget), setup.evidence.market
        fitted = fitter.run()
        estimate = self._reprice(setup, fitted, job)
        quoted = setup.evidence.observed.options.quoted(estimate.value, estimate.uncertainty)
        if better := fitter.mended(fitted, quoted.implied_volatility[setup.targets.positions]):
            fitted, estimate = better, self._reprice(setup, better, job)
        report = Report(setup.evidence, estimate, request.screen)
        return CalibrationResponse(
            market=forwards.answered_market(market, setup.points),
            model=setup.model(fitted.values),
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
                *notices.model_notices(setup.dynamics(fitted.values)),
            ],
        )

    def _reprice(self, setup: Setup, fitted: Fitted, job: Job) -> Estimate:
        market, options = setup.evidence.market, setup.evidence.observed.options
        share = _SPREAD_TOLERANCE if setup.targets.by_spread else DEFAULT_TOLERANCE
        order = Order(setup.dynamics(fitted.values), options)
        plan = FourierPlan(order, min(fitted.tolerance, share * market.spot))
        return plan.run(job, 0.125 * self._spare).estimate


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
