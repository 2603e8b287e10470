"""How a surface request is answered: find the strikes, price them, and take the slopes."""

import numpy as np

from ouvol.contracts.catalogue import Group
from ouvol.contracts.contract import Places, name_some
from ouvol.contracts.european import Europeans
from ouvol.market.legs import SMALLEST_AMOUNT
from ouvol.methods.auto import Auto
from ouvol.methods.support import unsupported
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import require_priceable
from ouvol.numerics.simd import Floats
from ouvol.pricing.notices import model_notices
from ouvol.pricing.results import nullable
from ouvol.runtime.job import Job
from ouvol.surface import distribution
from ouvol.surface.deltas import DeltaSearch
from ouvol.surface.expiries import read_expiries
from ouvol.surface.local_volatility import LIVES_PER_EXPIRY, local_volatility, nearby_lives
from ouvol.surface.prices import SmilePricer, Smiles
from ouvol.surface.request import DEFAULT_DELTAS, SurfaceRequest
from ouvol.surface.response import SurfaceExpiry, SurfacePoint, SurfaceResponse
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid, over_limit
from ouvol.wire.limits import Limits

# As a share of the forward. Slopes lose digits, so it is tighter than a price's default. Under a
# fit with dozens of periods, each further digit would take about three times as long.
_TOLERANCE = 1e-9
# Writing one point, in path-steps. It counts for its memory too.
_POINT_COST = 2e4
# A larger error, as a share of the forward or a higher strike, gets a warning. It is the default
# tolerance of a European price.
_PROMISED_ERROR = 1e-8
# If even the lowest moneyness is above this, they are probably strikes or percentages.
_SUSPECT_MONEYNESS = 5.0


class SurfacePlan:
    def __init__(self, request: SurfaceRequest, limits: Limits) -> None:
        self._request, market = request, request.market
        self._expiries = read_expiries(request)
        self._field = (
            "strikes" if request.strikes else "moneyness" if request.moneyness else "deltas"
        )
        self._points = np.array(getattr(request, self._field) or DEFAULT_DELTAS)
        lives, count = self._expiries.life, len(self._points)
        if len(lives) * count > limits.max_options:
            raise over_limit(
                self._field,
                f"{count:,} for each of {len(lives):,} maturities make {len(lives) * count:,} "
                f"points, and the limit is {limits.max_options:,}; split the request",
            )
        dynamics, features = Dynamics.of(request.model, market.years_to), request.model.features
        if not Auto.supports(Europeans, features):
            raise unsupported(Auto, Group(Europeans, (), Places([0], "maturities[{}]")), features)
        pricer = SmilePricer(dynamics, features, lives, _TOLERANCE)
        starts = {*dynamics.starts, *(dynamics.jumps.ends[:-1] if dynamics.jumps else ())}
        self._nearby_lives = nearby_lives(lives, sorted(starts))
        self._pricer = pricer._replace(lives=self._nearby_lives.ravel(), greeks=True)
        self.cost = market.cost + self._pricer.cost(count + 1) + _POINT_COST * len(lives) * count
        self._strikes: DeltaSearch | Floats
        if self._field == "deltas":
            self._strikes = DeltaSearch(pricer, self._points)
            self.cost += self._strikes.cost
        else:
            self._strikes = self._checked_moneyness()
        limits.require_affordable(self.cost, "maturities", "ask for fewer maturities or points")
        self._spare = limits.max_path_steps / self.cost - 1

    def _checked_moneyness(self) -> Floats:
        forward = self._expiries.forward[:, None]
        moneyness = self._points / (forward if self._field == "strikes" else np.ones_like(forward))
        is_far = np.minimum(moneyness, 1 / np.maximum(moneyness, 1)) <= SMALLEST_AMOUNT
        if is_far.any():
            place = is_far.any(axis=0).argmax()
            message = (
                f"must give a strike within a factor of {1 / SMALLEST_AMOUNT:g} of the forward"
            )
            raise invalid(f"{self._field}[{place}]", f"is {self._points[place]:g}, but {message}")
        return moneyness

    def run(self, job: Job) -> SurfaceResponse:
        lives, longest = self._expiries.life, float(self._nearby_lives.max())
        require_priceable(dynamics := self._pricer.dynamics.until(longest), longest)
        moneyness = self._strikes
        if isinstance(moneyness, DeltaSearch):
            moneyness = moneyness.moneyness(job, self._spare)
        # One pricing has it all: each expiry's nearby lives, each at the money and at its points.
        rows = np.column_stack([np.ones(len(lives)), moneyness]).repeat(LIVES_PER_EXPIRY, axis=0)
        priced, notices = self._pricer.price(rows, job, self._spare)
        smiles = Smiles(*(each[::LIVES_PER_EXPIRY, 1:] for each in priced))
        at_the_money = priced.deviation[::LIVES_PER_EXPIRY, 0]
        nearby = priced.deviation[:, 1:].reshape(len(lives), LIVES_PER_EXPIRY, -1)
        with np.errstate(all="ignore"):  # what overflows or is undefined becomes null
            columns = self._columns(smiles, nearby, at_the_money)
        warnings = [*self._expiries.warnings, *model_notices(dynamics), *notices]
        volatilities = nullable(at_the_money / np.sqrt(lives), len(lives))
        return SurfaceResponse(
            expiries=[self._expiry(i, each, columns, job) for i, each in enumerate(volatilities)],
            warnings=warnings + self._notices(smiles),
        )

    def _columns(self, smiles: Smiles, nearby: Floats, at_the_money: Floats) -> dict[str, Floats]:
        """The fields of SurfacePoint, as arrays [expiry, point]."""
        expiries, moneyness = self._expiries, smiles.moneyness
        forward = expiries.forward[:, None]
        discounted = forward * expiries.discount[:, None]
        is_put = self._points < 0 if self._field == "deltas" else moneyness < 1
        strikes = self._points if self._field == "strikes" else forward * moneyness
        density = distribution.density(smiles, at_the_money)
        return {
            "strike": np.broadcast_to(strikes, moneyness.shape),
            "moneyness": moneyness,
            "delta": smiles.black_delta(np.where(is_put, -1.0, 1.0)),
            "call": discounted * (smiles.price + np.maximum(1 - moneyness, 0)),
            "put": discounted * (smiles.price + np.maximum(moneyness - 1, 0)),
            "error_estimate": discounted
            * (smiles.error + expiries.rounding[:, None] * (1 + moneyness)),
            "implied_volatility": smiles.deviation / np.sqrt(expiries.life[:, None]),
            "local_volatility": local_volatility(smiles, density, self._nearby_lives, nearby),
            "density": density / forward,
            "probability_below": distribution.probability_below(smiles, at_the_money),
        }

    def _expiry(
        self, i: int, volatility: float | None, columns: dict[str, Floats], job: Job
    ) -> SurfaceExpiry:
        job.check()
        expiries, asked = self._expiries, self._expiries.asked[i]
        rows = zip(
            *(nullable(each[i], len(self._points)) for each in columns.values()), strict=True
        )
        return SurfaceExpiry(
            maturity=expiries.maturity.item(i),
            date=asked if isinstance(asked, str) else None,
            forward=expiries.forward.item(i),
            discount=expiries.discount.item(i),
            at_the_money_volatility=volatility,
            points=[SurfacePoint(**dict(zip(columns, row, strict=True))) for row in rows],
        )

    def _notices(self, smiles: Smiles) -> list[Notice]:
        notices = []
        if self._field == "moneyness" and (lowest := self._points.min()) > _SUSPECT_MONEYNESS:
            message = f"moneyness: {lowest:g} was taken as that many forwards; 1 is at the money"
            notices.append(Notice(code="looks_like_price", message=message))
        errors = np.nan_to_num(smiles.error / np.maximum(smiles.moneyness, 1)).max(axis=1)
        if missed := np.flatnonzero(errors > _PROMISED_ERROR).tolist():
            message = (
                f"{name_some(missed, 'maturities[{}]')}: the prices' error is up to "
                f"{errors.max():.3g} of the forward, which is the limit of work or precision; the "
                "density and local volatility are less sure still"
            )
            notices.append(Notice(code="tolerance_not_met", message=message))
        if lost := np.flatnonzero(np.isnan(smiles.moneyness).any(axis=0)).tolist():
            message = (
                f"{name_some(lost, 'deltas[{}]')}: at some maturity the price there is within its "
                "error of a no-arbitrage bound, so it tells no volatility and no strike"
            )
            notices.append(Notice(code="implied_volatility_undetermined", message=message))
        return notices
