"""A calibration from end to end: imply the market, screen the quotes, fit, and reprice the fit."""

from ouvol.calibration.american.carry import SuggestedCarry, with_suggested_carry
from ouvol.calibration.american.model_premiums import PremiumRatios, premium_ratios
from ouvol.calibration.cost import share_out
from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.stages import Fit, fit, is_misled, refit_with_checked_prices
from ouvol.calibration.fitted_model import fitted_model
from ouvol.calibration.forwards.curve import pricing_market
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.term_structure import term_structure_kind
from ouvol.calibration.quotes.table import FIELD, read_table
from ouvol.calibration.report import Report, fit_notices
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse
from ouvol.calibration.snapshot import Snapshot
from ouvol.methods.estimate import Estimate
from ouvol.methods.fourier.method import DEFAULT_TOLERANCE, FourierPlan
from ouvol.methods.interface import Order
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.pricing import notices
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.limits import Limits

# Of the answer's prices, over the spot, where quotes have spreads: far below any tick.
_SPREAD_TOLERANCE = 1e-7
# Each period slows the Americans' pricing, and hardly moves the ratio of their premiums.
_MOST_PERIODS = 5
_UNCORRECTED = Notice(
    code="tolerance_not_met",
    message="quotes: early exercise is valued at a constant volatility, since it could not be "
    "valued under the model within the limits",
)


class CalibrationPlan:
    def __init__(self, request: CalibrationRequest, limits: Limits) -> None:
        self._request, self._limits = request, limits
        self._table = read_table(request.market, request.quotes)
        self._work = share_out(request, self._table, limits)
        self.cost = self._work.expected
        self._snapshot = Snapshot.of(request, self._table)
        earlier, years_to = request.start_from, self._snapshot.market.years_to
        self._earlier = Dynamics.of(earlier, years_to, "start_from") if earlier else None
        self._space = self._model_space(self._snapshot, self._earlier)

    def run(self, job: Job) -> CalibrationResponse:
        request, table, budget = self._request, self._table, Budget(self._work.fitting, job)
        snapshot, space, on_americans = self._snapshot, self._space, []

        if table.is_american.any():
            # Take early exercise out of the quotes, first as if volatility were constant.
            carry = SuggestedCarry()
            snapshot, carry = with_suggested_carry(request, table, snapshot, carry, None, job)
            space, on_americans = self._model_space(snapshot, self._earlier), carry.notices
            if snapshot.premiums.any():
                # A first fit tells what it is really worth, and is the start of the second.
                first = fit(space, budget)
                earlier = _dynamics(_model(first, snapshot), snapshot)
                if not budget.is_spent and (ratios := self._premium_ratios(first, snapshot, job)):
                    snapshot, carry = with_suggested_carry(
                        request, table, snapshot, carry, ratios, job
                    )
                    on_americans = carry.notices
                else:
                    on_americans.append(_UNCORRECTED)
                space = self._model_space(snapshot, earlier)

        fitted = fit(space, budget)
        estimate = self._repriced(fitted, snapshot, job)
        quoted = snapshot.implied.options.quoted(estimate.value, estimate.uncertainty)
        true_volatility = quoted.implied_volatility[space.targets.positions]
        if is_misled(fitted, true_volatility) and not budget.is_spent:
            fitted = refit_with_checked_prices(fitted, budget)
            estimate = self._repriced(fitted, snapshot, job)

        model, report = _model(fitted, snapshot), Report(snapshot, estimate, request.screen)
        return CalibrationResponse(
            market=pricing_market(snapshot.market, snapshot.expiries),
            model=model,
            rmse=report.rmse,
            core_rmse=report.core_rmse,
            inside_spread=report.inside_spread,
            converged=fitted.converged,
            expiries=report.expiries(),
            quotes=report.rows(request.quotes),
            warnings=[
                *notices.market_notices(request.market, request.quotes, FIELD),
                *snapshot.notices,
                *on_americans,
                *report.notices(),
                *fit_notices(fitted, budget.is_spent),
                *notices.model_notices(_dynamics(model, snapshot)),
            ],
        )

    def _model_space(self, snapshot: Snapshot, earlier: Dynamics | None) -> ModelSpace:
        has_periods = term_structure_kind(self._request) != "none"
        return ModelSpace(
            self._request, snapshot.targets(self._request.screen, has_periods), earlier
        )

    def _repriced(self, fitted: Fit, snapshot: Snapshot, job: Job) -> Estimate:
        """Every quote's European, by `fourier` with its errors checked."""
        share = _SPREAD_TOLERANCE if fitted.space.targets.by_spread else DEFAULT_TOLERANCE
        order = Order(_dynamics(_model(fitted, snapshot), snapshot), snapshot.implied.options)
        plan = FourierPlan(order, min(fitted.price_tolerance, share * snapshot.market.spot))
        return plan.run(job, self._work.each_repricing).estimate

    def _premium_ratios(self, first: Fit, snapshot: Snapshot, job: Job) -> PremiumRatios | None:
        space, values = first.space, first.values
        periods = space.periods and space.periods.coarsened(_MOST_PERIODS)
        if periods:
            values = values | periods.nearest(_dynamics(_model(first, snapshot), snapshot))
        return premium_ratios(
            fitted_model(space.parameters, periods, values, snapshot.expiries),
            pricing_market(snapshot.market, snapshot.expiries),
            [expiry for expiry in snapshot.expiries if expiry.life in space.targets.lives],
            space.targets.at_the_money,
            self._limits.model_copy(update={"max_path_steps": self._work.americans}),
            job,
        )


def _model(fitted: Fit, snapshot: Snapshot) -> Model:
    space = fitted.space
    return fitted_model(space.parameters, space.periods, fitted.values, snapshot.expiries)


def _dynamics(model: Model, snapshot: Snapshot) -> Dynamics:
    return Dynamics.of(model, snapshot.market.years_to)
