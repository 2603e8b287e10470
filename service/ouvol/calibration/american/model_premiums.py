"""A fitted model's premiums for early exercise, over those at a constant volatility."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.forwards.curve import ExpiryForward, with_curve_points
from ouvol.market.american import Americans, may_exercise
from ouvol.market.carry import Carry, market_carries
from ouvol.market.market import Market
from ouvol.model.process import Model
from ouvol.numerics.simd import Floats
from ouvol.pricing.plan import PricePlan
from ouvol.pricing.request import PriceRequest
from ouvol.runtime.job import Job
from ouvol.wire.errors import OuvolError
from ouvol.wire.limits import Limits
from ouvol.wire.validation import validate

# Americans are priced at these deviations from the forward, and near these shares of the last life.
_DEVIATIONS, _LIFE_SHARES = np.array([-1.2, -0.6, 0.0, 0.5, 1.0]), (1.0, 0.25, 0.55, 0.08)
# Expiries for the calls and for the puts: as many of these as the limit on work allows.
_EXPIRY_COUNTS = (6, 4, 2, 1)
# Over the spot: the Americans' tolerance, and a premium too small to scale another by.
_TOLERANCE, _NEGLIGIBLE = 1e-4, 4e-5
_LEAST_SCALE, _MOST_SCALE = 0.1, 3.0


class PremiumRatios(NamedTuple):
    by_sign: dict[float, dict[float, Floats]]  # and then by life, at each deviation

    def at(self, life: float, sign: float, deviations: Floats) -> Floats:
        if not (rows := self.by_sign.get(sign)):
            return np.ones(len(deviations))
        roots, columns = np.sqrt(list(rows)), np.transpose(list(rows.values()))
        here = [np.interp(math.sqrt(life), roots, column) for column in columns]
        return np.interp(deviations, _DEVIATIONS, here)


class _Probe(NamedTuple):
    """A few calls, or puts, of one expiry."""

    point: ExpiryForward
    carry: Carry
    sign: float
    strikes: Floats


def constant_premiums(carry: Carry, strikes: Floats, sign: float, volatilities: Floats) -> Floats:
    americans = Americans(carry, strikes, np.full(len(strikes), sign))
    return americans.prices(volatilities) - americans.european_prices(volatilities)


def _telling_places(carries: Sequence[Carry], sign: float, most: int) -> list[int]:
    """In order. A call's premium is largest, and least like others, just after an ex-date."""
    places = [i for i, carry in enumerate(carries) if may_exercise(carry, sign)]
    if len(places) <= most:
        return places
    lives = np.array([carries[i].life for i in places])
    spread = [int(np.abs(lives - share * lives[-1]).argmin()) for share in _LIFE_SHARES]
    paid = [np.count_nonzero(carries[i].dividends) for i in places]
    after = np.flatnonzero(np.diff(paid, prepend=0)).tolist() if sign > 0 else []
    return sorted(places[i] for i in list(dict.fromkeys([spread[0], *after, *spread]))[:most])


def _plan(model: Model, market: Market, probes: Sequence[_Probe], limits: Limits) -> PricePlan:
    options = [
        {"kind": kind, "type": "call" if sign > 0 else "put", "strike": strike}
        | {"maturity": point.maturity}
        for kind in ("european", "american")
        for point, _, sign, strikes in probes
        for strike in strikes.tolist()
    ]
    method = {"tolerance": _TOLERANCE * market.spot, "seed": 0}
    request = {"market": market, "model": model, "options": options, "method": method}
    return PricePlan(validate(PriceRequest, request, limits), limits)


def _measured(plan: PricePlan, probes: Sequence[_Probe], spot: float, job: Job) -> PremiumRatios:
    job.expect(plan.cost)
    results, shape = plan.run(job).results, (2, len(probes), len(_DEVIATIONS))
    europeans, americans = np.reshape([result.price for result in results], shape)
    smiles = np.reshape([result.implied_volatility or 0.0 for result in results], shape)[0]
    scales, slack = PremiumRatios({}), _NEGLIGIBLE * spot
    for probe, modelled, smile in zip(probes, americans - europeans, smiles, strict=True):
        constant = constant_premiums(probe.carry, probe.strikes, probe.sign, smile)
        ratios = np.clip((modelled + slack) / (constant + slack), _LEAST_SCALE, _MOST_SCALE)
        scales.by_sign.setdefault(probe.sign, {})[probe.point.life] = ratios
    return scales


def premium_ratios(
    model: Model,
    market: Market,
    points: Sequence[ExpiryForward],
    volatilities: Floats,
    limits: Limits,
    job: Job,
) -> PremiumRatios | None:
    """None if the model's Americans cannot be priced within the limits.

    `volatilities` are at the money, one for each of the points, which `market` must yield.
    """
    lives = np.array([point.life for point in points])
    carries = market_carries(market, lives)
    growths = np.exp(np.outer(volatilities * np.sqrt(lives), _DEVIATIONS))
    for most in _EXPIRY_COUNTS:
        places = {sign: _telling_places(carries, sign, most) for sign in (1.0, -1.0)}
        if not (kept := sorted({*places[1.0], *places[-1.0]})):
            return PremiumRatios({})
        # Each point of the curve slows the Americans' pricing.
        few = with_curve_points(market.model_copy(update={"curve": []}), [points[i] for i in kept])
        own = dict(zip(kept, market_carries(few, lives[kept]), strict=True))
        probes = [
            _Probe(points[i], own[i], sign, points[i].forward * growths[i])
            for sign, some in places.items()
            for i in some
        ]
        try:
            return _measured(_plan(model, few, probes, limits), probes, market.spot, job)
        except OuvolError as error:
            if error.code not in ("limit_exceeded", "unpriceable_model", "invalid_request"):
                raise
    return None
