"""A price request's way: check and cost it, run its method, assemble the answer."""

import secrets
from typing import Any

from ouvol.methods.estimate import Estimate
from ouvol.methods.euler.method import Euler, EulerPlan
from ouvol.model.market import Expiry, by_expiry
from ouvol.model.reach import require_priceable
from ouvol.model.values import Notice
from ouvol.pricing import notices, results
from ouvol.pricing.request import Auto, PriceRequest
from ouvol.pricing.response import PriceResponse
from ouvol.runtime.job import Job
from ouvol.runtime.settings import Limits


def seed_or_draw(seed: int | None) -> int:
    return secrets.randbits(53) if seed is None else seed


class PricePlan:
    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        self._request = request
        self._expiries = by_expiry(request.market, request.options)
        method = Euler(kind="euler") if isinstance(request.method, Auto) else request.method
        self._method = method.model_copy(update={"seed": seed_or_draw(request.method.seed)})
        self._work = EulerPlan(request.model, self._expiries, self._method, request.convergence)
        self.cost = self._work.cost
        limits.require_affordable(self.cost, "method", "use fewer paths, steps or options")

    def run(self, job: Job) -> PriceResponse:
        request = self._request
        require_priceable(request.model, max(expiry.life for expiry in self._expiries))
        ordered: list[Any] = [None] * len(request.options)
        for expiry, estimate in zip(self._expiries, self._work.run(job), strict=True):
            for position, row in zip(expiry.positions, self._rows(expiry, estimate), strict=True):
                ordered[position] = row
        warnings = notices.rate_notices(request.market, request.options)
        warnings += notices.model_notices(request.model) + self._work.notices
        if vague := [i for i, row in enumerate(ordered) if row["implied_volatility"] is None]:
            warnings.append(
                Notice(
                    code="implied_volatility_undetermined",
                    message=f"{notices.name_some(vague)}: the price is within its error of a "
                    "no-arbitrage bound, so it does not determine a volatility",
                )
            )
        return PriceResponse(results=ordered, method=self._method, warnings=warnings)

    def _rows(self, expiry: Expiry, estimate: Estimate) -> list[dict[str, Any]]:
        options = self._request.options
        rows = results.results(expiry, estimate, [options[i] for i in expiry.positions])
        if (asked := self._request.convergence) is not None:
            pairs = zip(estimate.by_dt, asked.dt, strict=True)
            by_dt = [results.series(expiry, point, dt) for point, dt in pairs]
            by_paths = [results.series(expiry, p, self._method.dt) for p in estimate.by_paths]
            for i, row in enumerate(rows):
                row["convergence"] = {
                    "by_dt": [points[i] for points in by_dt],
                    "by_paths": [points[i] for points in by_paths],
                }
        return rows
