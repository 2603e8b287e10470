"""A calibration from end to end: imply the market, screen the quotes, fit, and reprice the fit.

Under a deadline, each stage may take a share of the time that is left. One that runs out gives its
best so far, and the answer has a warning that says so.
"""

from typing import NamedTuple

import numpy as np

from ouvol.calibration.alternatives import AlternativeSearch
from ouvol.calibration.american.carry import SuggestedCarry, with_suggested_carry
from ouvol.calibration.american.model_premiums import ModelPremiums
from ouvol.calibration.american.premiums import UNCORRECTED, DeAmericaniser
from ouvol.calibration.cost import share_out
from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.jump_stages import fit_with_jumps, jumps_carried
from ouvol.calibration.fit.stages import Fit, fit, is_misled, refit_with_checked_prices
from ouvol.calibration.fitted_model import fitted_model
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.term_structure import term_structure_kind
from ouvol.calibration.quotes.table import FIELD, read_table
from ouvol.calibration.report import Report, fit_notices
from ouvol.calibration.repricing import repriced
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse
from ouvol.calibration.snapshot import Snapshot
from ouvol.contracts.contract import name_some
from ouvol.methods.estimate import Estimate
from ouvol.methods.pde.method import DEFAULT_TOLERANCE as PDE_TOLERANCE
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.pricing import notices
from ouvol.pricing.request import Alternative
from ouvol.runtime.job import Job, OutOfTime
from ouvol.wire.answers import Notice
from ouvol.wire.errors import OuvolError
from ouvol.wire.limits import Limits

# Of the time that is left when a stage begins. The rest is for the stages after it.
_SHARE_OF_TIME = 0.5


class _FitInputs(NamedTuple):
    """European quotes, ready to be fitted."""

    snapshot: Snapshot
    space: ModelSpace
    notices: list[Notice]


class CalibrationPlan:
    def __init__(self, request: CalibrationRequest, limits: Limits) -> None:
        self._request, self._limits = request.with_market(), limits
        self._table = read_table(request.market, request.quotes)
        self._work = share_out(request, self._table, limits)
        self.cost = self._work.expected
        snapshot, earlier = Snapshot.of(self._request, self._table), request.start_from
        years_to = snapshot.market.years_to
        self._earlier = Dynamics.of(earlier, years_to, "start_from") if earlier else None
        self._as_quoted = self._fit_inputs(snapshot, self._earlier, [])

    def run(self, job: Job) -> CalibrationResponse:
        request, has_americans = self._request, self._table.is_american.any()
        snapshot, space, warnings = self._de_americanised(job) if has_americans else self._as_quoted
        fitted, europeans, is_out_of_budget = self._checked_fit(snapshot, space, job)
        model = fitted_model(fitted, snapshot, self._limits.max_periods, job)
        premiums, on_premiums = self._model_premiums(fitted, snapshot, job)
        report = Report(snapshot, europeans, premiums, request.screen)
        alternatives, on_alternatives = self._alternatives(fitted, report, snapshot, job)
        return CalibrationResponse(
            market=snapshot.pricing_market,
            model=model,
            rmse=report.rmse,
            core_rmse=report.core_rmse,
            inside_spread=report.inside_spread,
            jump_share=fitted.jump_share,
            converged=fitted.converged,
            expiries=report.expiries(),
            alternatives=alternatives,
            quotes=report.rows(request.quotes),
            warnings=[
                *notices.market_notices(request.market, request.quotes, FIELD),
                *snapshot.notices,
                *warnings,
                *on_premiums,
                *report.notices(),
                *report.on_jumps(request.wants_jumps, bool(model.jumps)),
                *fit_notices(fitted, is_out_of_budget),
                *on_alternatives,
                *notices.model_notices(fitted.dynamics),
            ],
        )

    def _fit_inputs(
        self, snapshot: Snapshot, start: Dynamics | None, warnings: list[Notice]
    ) -> _FitInputs:
        has_periods = term_structure_kind(self._request) != "none"
        targets = snapshot.targets(self._request.screen, has_periods)
        return _FitInputs(snapshot, ModelSpace(self._request, targets, start), warnings)

    def _de_americanised(self, job: Job) -> _FitInputs:
        """Each step improves on the one before, which stands if the step cannot be afforded."""
        request, table, start = self._request, self._table, self._earlier
        snapshot, carry, warnings = self._as_quoted.snapshot, SuggestedCarry(), []
        shortfall = "early exercise is left in the quotes"
        try:
            with job.time_limited(_SHARE_OF_TIME) as part:
                # 1. Take out the premiums of a constant volatility, which gives European smiles.
                snapshot = DeAmericaniser(table, snapshot, UNCORRECTED, part).snapshot(request)
                shortfall = "early exercise is valued at a constant volatility"
                # 2. With those smiles, find the rate and the dividends that were not given.
                quotes = DeAmericaniser(table, snapshot, UNCORRECTED, part)
                snapshot, carry = with_suggested_carry(request, quotes, carry)
                if snapshot.premiums.any():
                    # 3. Fit, and see how that model's premiums differ.
                    space = self._fit_inputs(snapshot, start, []).space
                    start = self._fit(
                        snapshot, space, Budget(self._work.fitting / 2, part)
                    ).dynamics
                    model = ModelPremiums(
                        start, snapshot, request.quotes, self._work.americans, part
                    )
                    # 4. Repeat the second step with the premiums corrected.
                    quotes = DeAmericaniser(table, snapshot, model.ratios(), part)
                    snapshot, carry = with_suggested_carry(request, quotes, carry)
        except (OutOfTime, OuvolError) as error:
            warnings = [_shortfall_notice(shortfall, error)]
        return self._fit_inputs(snapshot, start, carry.notices(request) + warnings)

    def _fit(self, snapshot: Snapshot, space: ModelSpace, budget: Budget) -> Fit:
        if not (self._request.wants_jumps and jumps_carried(space.targets)):
            return fit(space, budget)
        whole_chain = snapshot.targets(self._request.screen, bool(space.periods), has_jumps=True)
        return fit_with_jumps(space, whole_chain, budget)

    def _checked_fit(
        self, snapshot: Snapshot, space: ModelSpace, job: Job
    ) -> tuple[Fit, Estimate, bool]:
        """The fit, every quote's European price under it, and whether the budget ran out."""
        with job.time_limited(_SHARE_OF_TIME) as part:
            budget = Budget(self._work.fitting, part)
            fitted = self._fit(snapshot, space, budget)
            europeans = repriced(fitted, snapshot, self._work.each_repricing, job)
            quoted = snapshot.implied.options.quoted(europeans.value, europeans.uncertainty)
            if not budget.is_spent and is_misled(fitted, quoted.implied_volatility):
                fitted = refit_with_checked_prices(fitted, budget)
                europeans = repriced(fitted, snapshot, self._work.each_repricing, job)
            return fitted, europeans, budget.is_spent

    def _alternatives(
        self, best: Fit, report: Report, snapshot: Snapshot, job: Job
    ) -> tuple[list[Alternative], list[Notice]]:
        if not self._request.alternatives:
            return [], []
        screens, most_periods = self._request.screen, self._limits.max_periods
        search = AlternativeSearch(
            best, report.used_core_rmse, snapshot, screens, self._work, most_periods
        )
        with job.time_limited(_SHARE_OF_TIME) as part:
            return search.run(part)

    def _model_premiums(
        self, fitted: Fit, snapshot: Snapshot, job: Job
    ) -> tuple[Floats, list[Notice]]:
        """What early exercise adds to each quote's `model_price`."""
        quotes, work = self._request.quotes, self._work.americans
        try:
            with job.time_limited(_SHARE_OF_TIME) as part:
                model = ModelPremiums(fitted.dynamics, snapshot, quotes, work, part)
                premiums, errors = model.of_every_quote()
        except (OutOfTime, OuvolError) as error:
            shortfall = (
                "an American's `model_price` has the premium that was taken out of its quote"
            )
            return snapshot.premiums, [_shortfall_notice(shortfall, error)]
        # A premium's error counts the European's too, so it may be a little over the tolerance.
        if not (
            rough := np.flatnonzero(errors > 2 * PDE_TOLERANCE * snapshot.market.spot).tolist()
        ):
            return premiums, []
        message = f"{name_some(rough, FIELD)}: `model_price` may be off by up to {errors.max():.2g}"
        return premiums, [Notice(code="tolerance_not_met", message=message)]


def _shortfall_notice(shortfall: str, error: OutOfTime | OuvolError) -> Notice:
    """Only a want of time or work, or a model that `pde` cannot take, leaves a fit to answer."""
    if isinstance(error, OutOfTime):
        cause = "time ran out"
    elif error.code in ("limit_exceeded", "unpriceable_model"):
        cause = f"pde refused the fitted model's Americans ({error.errors[0].message})"
    else:
        raise error
    return Notice(code="tolerance_not_met", message=f"quotes: {shortfall}, since {cause}")
