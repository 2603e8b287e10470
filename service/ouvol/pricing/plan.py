"""A price request's way: check and cost it, run its method, assemble the answer."""

import secrets
from typing import Any, NamedTuple

import numpy as np

from ouvol.market.market import Expiry, by_expiry, in_request_order
from ouvol.methods.estimate import Estimate
from ouvol.methods.euler.method import Euler, EulerPlan
from ouvol.methods.fourier import method as fourier
from ouvol.methods.qmc import method as qmc
from ouvol.model.reach import require_priceable
from ouvol.pricing import notices, results
from ouvol.pricing.request import PriceRequest
from ouvol.pricing.response import OptionResult, PriceResponse
from ouvol.runtime.job import Job
from ouvol.wire.errors import invalid
from ouvol.wire.limits import Limits

# Writing one result, in path-steps. A point of a series or a set of Greeks counts for its memory.
_RESULT_COST, _DETAIL_COST = 4e3, 1e5


def seed_or_draw(seed: int | None) -> int:
    return secrets.randbits(53) if seed is None else seed


class _Choice(NamedTuple):
    method: Euler | fourier.Fourier | qmc.Qmc  # with every default filled in
    work: EulerPlan | fourier.FourierPlan | qmc.QmcPlan


def _worst_error(estimates: list[Estimate]) -> float:
    return max(max(np.asarray(estimate.error).tolist()) for estimate in estimates)


class PricePlan:
    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        self._request = request
        self._expiries = by_expiry(request.market, request.options)
        kind, series = request.method.kind, request.convergence
        if series is not None and kind not in ("auto", "euler"):
            raise invalid("convergence", f"is for the euler method, not {kind}; remove one of them")
        if kind == "auto":
            kind = "fourier" if series is None else "euler"
        self._choice = self._choose(kind)
        points = 0 if series is None else len(series.dt) + len(series.paths)
        writing = len(request.options) * (_RESULT_COST + _DETAIL_COST * (points + request.greeks))
        self.cost = self._choice.work.cost + writing
        advice = "ask for fewer paths, steps, options or maturities"
        limits.require_affordable(self.cost, "method" if kind == "euler" else "options", advice)
        self.spare = limits.max_path_steps - self.cost
        """The work that refinement may add."""

    def _choose(self, kind: str) -> _Choice:
        request, asked = self._request, self._request.method
        model, expiries, greeks = request.model, self._expiries, request.greeks
        given = getattr(asked, "tolerance", None)
        if kind == "fourier":
            tolerance = given or fourier.DEFAULT_TOLERANCE * request.market.spot
            return _Choice(
                fourier.Fourier(kind="fourier", tolerance=tolerance),
                fourier.FourierPlan(model, expiries, tolerance, greeks),
            )
        seed = seed_or_draw(getattr(asked, "seed", None))
        if kind == "qmc":
            tolerance = given or qmc.DEFAULT_TOLERANCE * request.market.spot
            return _Choice(
                qmc.Qmc(kind="qmc", tolerance=tolerance, seed=seed),
                qmc.QmcPlan(model, expiries, tolerance, seed, greeks),
            )
        euler = asked if isinstance(asked, Euler) else Euler(kind="euler")
        euler = euler.model_copy(update={"seed": seed})
        return _Choice(euler, EulerPlan(model, expiries, euler, request.convergence, greeks))

    def run(self, job: Job) -> PriceResponse:
        request = self._request
        require_priceable(request.model, max(expiry.life for expiry in self._expiries))
        warnings = notices.rate_notices(request.market, request.options, self._expiries[0])
        warnings += notices.model_notices(request.model)
        method, work = self._choice
        if isinstance(work, EulerPlan):
            estimates = work.run(job)
            warnings += work.notices
        else:
            estimates = work.run(job, self.spare)
            if request.method.kind == "auto" and (better := self._fall_back(estimates, job)):
                warnings.append(notices.fallback_notice(_worst_error(estimates)))
                method, estimates = better
        pairs = zip(self._expiries, estimates, strict=True)
        rows = in_request_order(self._expiries, [self._rows(*pair, job) for pair in pairs])
        warnings += notices.result_notices(rows, getattr(method, "tolerance", None))
        return PriceResponse(results=rows, method=method, warnings=warnings)

    def _fall_back(self, estimates: list[Estimate], job: Job) -> tuple[Any, list[Estimate]] | None:
        """Simulate where the transform failed, unless it already beats what simulation aims for."""
        error, request = _worst_error(estimates), self._request
        given = getattr(request.method, "tolerance", None) or 0
        if error <= max(given, qmc.DEFAULT_TOLERANCE * request.market.spot):
            return None
        method, work = self._choose("qmc")
        spare = self.spare + self._choice.work.cost - work.cost
        if spare < 0 or not isinstance(work, qmc.QmcPlan):
            return None
        job.expect(work.cost)
        simulated = work.run(job, spare)
        return (method, simulated) if _worst_error(simulated) < error else None

    def _rows(self, expiry: Expiry, estimate: Estimate, job: Job) -> list[OptionResult]:
        job.check()
        rows, method = results.results(expiry, estimate), self._choice.method
        if (asked := self._request.convergence) is not None and isinstance(method, Euler):
            for row, series in zip(
                rows, results.series(expiry, estimate, method.dt, asked.dt), strict=True
            ):
                row.convergence = series
        return rows
