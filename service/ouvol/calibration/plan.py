"""A calibration's way: screen the quotes, search from several starts, reprice the best."""

import math

import numpy as np

from ouvol.calibration.parameters import Parameters, Values, held_notices
from ouvol.calibration.quotes import Smile, screen
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.response import CalibrationResponse, FittedQuote
from ouvol.calibration.search import Fit, Search
from ouvol.calibration.starts import starting_values
from ouvol.calibration.surface import Target
from ouvol.contracts.european import Europeans
from ouvol.methods.fourier.band import band_cost
from ouvol.methods.fourier.method import DEFAULT_TOLERANCE, FourierPlan
from ouvol.methods.interface import Order
from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.pricing import notices, results
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid, unpriceable
from ouvol.wire.limits import Limits

_FIELD = "quotes[{}]"
_TYPICAL_EVALUATIONS = 40


class CalibrationPlan:
    def __init__(self, request: CalibrationRequest, limits: Limits) -> None:
        self._request, quotes = request, request.quotes
        self._options = Europeans.of(request.market, quotes, _FIELD)
        expiries = self._options.by_life()
        by_position = {
            position: screened
            for positions, options in expiries
            for position, screened in zip(
                positions, screen(options, [quotes[i] for i in positions]), strict=True
            )
        }
        self._screened = [by_position[position] for position in range(len(quotes))]
        self._smiles = self._usable_smiles()
        self._parameters = Parameters(request)
        any_model = Dynamics.of(Model(alpha=1, k=1, y0=0, sigma=request.sigma))
        surface = sum(band_cost(any_model, 1, e.options.size, greeks=False) for e in expiries)
        self.cost = _TYPICAL_EVALUATIONS * surface + request.market.cost
        limits.require_affordable(self.cost, "quotes", "use fewer expiries")
        self._budget = limits.max_path_steps - 2 * surface

    def _usable_smiles(self) -> list[Smile]:
        pairs = zip(self._request.quotes, self._screened, strict=True)
        used = [(quote, screened.volatility) for quote, screened in pairs if not screened.reason]
        if not used:
            raise invalid("quotes", f"none can be used; for the first, {self._screened[0].reason}")
        volatilities, weights = np.array([(v, quote.weight) for quote, v in used]).T
        weights = np.maximum(weights / weights.max(), 1e-30)
        expiries = Europeans.of(self._request.market, [quote for quote, _ in used]).by_life()
        return [Smile(options, volatilities[some], weights[some]) for some, options in expiries]

    def run(self, job: Job) -> CalibrationResponse:
        parameters, fine = self._parameters, [Target.of(s, rough=False) for s in self._smiles]
        groups, y_unit = starting_values(parameters, self._smiles)
        typical = groups[0][1]
        held = parameters.undetermined(typical, y_unit, self._smiles)
        free = [name for name in parameters.bounds if name not in parameters.fixed | held]
        search = Search(parameters, free, typical, y_unit, self._budget, job)
        kept = {name: typical[name] for name in held}
        fit = self._best_fit(search, [[start | kept for start in group] for group in groups], fine)
        model = Model(**dict(parameters.model(fit.values)))
        rows, misses = self._reprice(model, min(target.tolerance for target in fine), job)
        warnings = self._quote_notices(rows) + held_notices(held, fit.values)
        for name, bound in search.on_bounds(fit).items():
            message = f"{name}: the fit ends on its bound of {bound:g}; the best may lie beyond"
            warnings.append(Notice(code="parameter_on_bound", message=message))
        if not fit.converged:
            message = "the search did not settle; narrow it with `fixed`, `bounds` or `initial`"
            warnings.append(Notice(code="not_converged", message=message))
        return CalibrationResponse(
            model=model,
            rmse=math.sqrt(np.mean(np.square(misses))),
            converged=fit.converged,
            quotes=rows,
            warnings=warnings + notices.model_notices(Dynamics.of(model)),
        )

    def _best_fit(self, search: Search, groups: list[list[Values]], fine: list[Target]) -> Fit:
        rough = [Target.of(smile, rough=True) for smile in self._smiles]

        def best(fits: list[Fit]) -> Fit:
            return min(fits, key=lambda fit: fit.misfit)

        rated = (best([search.rate(rough, start) for start in group]) for group in groups)
        starts = {start.misfit: start.values for start in rated}.values()  # the user's may coincide
        fits = [search.descend(rough, search.moved(start), 12, 1e-2) for start in starts]
        # With sigma's shape free too, valleys are long, and the early leader is often not the best.
        has_free_shape = any(name in self._parameters.of_sigma for name in search.free)
        fits = fits if has_free_shape else [best(fits)]
        fit = best([search.settle(rough, fit.values, 1e-4) for fit in fits])
        fit = search.settle(fine, fit.values, 1e-5)
        if fit.misfit == math.inf:
            why = search.refusal.errors[0].message if search.refusal else "its prices overflow"
            raise unpriceable("sigma", f"no start can be priced: {why}; or give `initial` values")
        return fit

    def _reprice(
        self, model: Model, tolerance: float, job: Job
    ) -> tuple[list[FittedQuote], list[float]]:
        """The rows, and the used quotes' errors. A price with no volatility counts as having 0."""
        tolerance = min(tolerance, DEFAULT_TOLERANCE * self._request.market.spot)
        estimate = (
            FourierPlan(Order(Dynamics.of(model), self._options), tolerance)
            .run(job, self._budget / 2)
            .estimate
        )
        priced = results.results(self._request.quotes, self._options, estimate, False, job)
        rows = [
            FittedQuote(
                r.id, r.type, r.strike, r.maturity, market, r.implied_volatility, not reason, reason
            )
            for r, (market, reason) in zip(priced, self._screened, strict=True)
        ]
        misses = [(r.model_volatility or 0) - (r.market_volatility or 0) for r in rows if r.used]
        return rows, misses

    def _quote_notices(self, rows: list[FittedQuote]) -> list[Notice]:
        request = self._request
        found = notices.market_notices(request.market, request.quotes, _FIELD)
        stated = [quote.implied_volatility or 0 for quote in request.quotes]
        if high := [i for i, value in enumerate(stated) if value > notices.SUSPECT_VOLATILITY]:
            fields = notices.name_some(high, f"{_FIELD}.implied_volatility")
            found.append(notices.percentage_notice(fields, stated[high[0]]))
        if unused := [i for i, row in enumerate(rows) if not row.used]:
            message = f"{notices.name_some(unused, _FIELD)}: left out of the fit; see each `reason`"
            found.append(Notice(code="quotes_left_out", message=message))
        if vague := [i for i, row in enumerate(rows) if row.used and row.model_volatility is None]:
            found.append(notices.undetermined_notice(notices.name_some(vague, _FIELD)))
        return found
