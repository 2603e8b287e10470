"""The market that a fit uses: the one given, with parity's forwards where the quotes insist."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parity import Guess, Pairs, pairs_by_life, pooled_rates
from ouvol.calibration.request import CalibrationRequest, Quote
from ouvol.calibration.table import FIELD, Mask, Table
from ouvol.contracts.contract import Places
from ouvol.contracts.european import Europeans
from ouvol.market.curve import Curve
from ouvol.market.legs import legs_of
from ouvol.market.market import CurvePoint, Market
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid
from ouvol.wire.moments import Moment, later

# A rate is determined if its doubt is below this, and contradicts another beyond so many doubts.
_RATE_DOUBT, _CONTRADICTION = 0.02, 3.0
# Shares of the spot, and per year: the first forward's carry, known from later ones or not at all.
_SPOT_DOUBT, _CARRY_DOUBT, _UNKNOWN_CARRY = 1e-3, 0.03, 0.15
# A factor between two forwards that no stale spot or forgotten rate explains.
_LEEWAY, _LEEWAY_A_YEAR = 1.3, 0.2


class Point(NamedTuple):
    """An expiry's forward and discount."""

    life: float
    maturity: Moment  # as a quote gave it
    forward: float
    discount: float


class _Stated(NamedTuple):
    """The lives at which the request says so itself."""

    forwards: set[float]
    discounts: set[float]


def live_options(market: Market, quotes: Sequence[Quote], table: Table) -> Europeans:
    """An entry for every quote. One that has expired stands as expiring now."""
    firsts, groups = table.carries
    unit, now = {"strike": 1.0}, {"strike": 1.0, "maturity": market.valuation_time}
    pairs = zip(firsts.tolist(), table.is_live[firsts].tolist(), strict=True)
    units = [quotes[i].model_copy(update=unit if is_live else now) for i, is_live in pairs]
    legs = legs_of(market, units, Places(firsts.tolist(), FIELD)).take(groups)
    return Europeans(
        market.spot,
        legs._replace(discounted_strike=table.strike * legs.discounted_strike),
        table.sign,
    )


def points_of(options: Europeans, quotes: Sequence[Quote], table: Table) -> list[Point]:
    """For each expiry to come. Where its quotes have rates of their own, the middle one counts."""
    legs = options.legs
    discounts = legs.discounted_strike / table.strike
    forwards = legs.discounted_forward / discounts
    order = np.lexsort((table.strike, forwards, table.life))
    lives, starts, counts = np.unique(table.life[order], return_index=True, return_counts=True)
    middles = order[starts + counts // 2].tolist()
    return [
        Point(life, quotes[i].maturity, forwards.item(i), discounts.item(i))
        for life, i in zip(lives.tolist(), middles, strict=True)
        if table.is_live[i]
    ]


def _stated(market: Market, quotes: Sequence[Quote], table: Table) -> _Stated:
    stated = _Stated(set(), set())
    for first in table.carries.firsts.tolist():
        quote, life = quotes[first], table.life.item(first)
        if quote.forward is not None or quote.dividend_yield is not None:
            stated.forwards.add(life)
        if quote.rate is not None:
            stated.discounts.add(life)
    for life, point in _curve_by_life(market).items():
        if point.forward is not None:
            stated.forwards.add(life)
        if point.discount is not None:
            stated.discounts.add(life)
    return stated


def _curve_by_life(market: Market) -> dict[float, CurvePoint]:
    return {market.years_to(point.maturity, "market.curve"): point for point in market.curve or ()}


def _with_discounts(
    points: list[Point], pairs: dict[float, Pairs], stated: set[float]
) -> list[Point]:
    """All that parity tells, if any of them contradicts the market's."""
    rates = zip(points, pooled_rates(pairs, [point.life for point in points]), strict=False)
    told = {p.life: rate for p, rate in rates if rate.doubt < _RATE_DOUBT and p.life not in stated}
    if not any(
        abs(told[p.life].value + math.log(p.discount) / p.life)
        > _CONTRADICTION * told[p.life].doubt
        for p in points
        if p.life in told
    ):
        return points
    return [
        p._replace(discount=math.exp(-told[p.life].value * p.life)) if p.life in told else p
        for p in points
    ]


def _typical_forward(pairs: dict[float, Pairs]) -> float:
    """Of all expiries, roughly."""
    medians = [float(np.median(some.strike + some.difference)) for some in pairs.values()]
    return statistics.median_low(medians or [0.0])


def _told_forwards(
    points: list[Point], pairs: dict[float, Pairs], stated: set[float]
) -> dict[float, Guess]:
    guesses = {
        p.life: pairs[p.life].forward(p.discount) for p in points if p.life in pairs.keys() - stated
    }
    return {life: guess for life, guess in guesses.items() if guess is not None}


def _implied_spot(market: Market, forwards: dict[float, float]) -> Guess:
    """The forwards' limit at a life of zero. Its doubt is a share."""
    lives, values = np.array(sorted(forwards.items())).T
    curve = Curve(market)
    logs = np.log(values + curve.escrow(lives).value / curve.discount(lives))
    later = (lives > 1.5 * lives[0] + 0.02) & (lives <= max(10 * lives[0], 0.5))
    if later.any():
        carry, doubt = np.median((logs[later] - logs[0]) / (lives[later] - lives[0])), _CARRY_DOUBT
    else:
        carry, doubt = curve.rate(lives[:1])[0] - market.dividend_yield, _UNKNOWN_CARRY
    growth = min(max(carry * lives[0], -1.0), 1.0)
    return Guess(math.exp(logs[0] - growth), _SPOT_DOUBT + doubt * lives[0])


def with_points(market: Market, points: Sequence[Point]) -> Market:
    """The market's own curve keeps its points at other lives."""
    curve = _curve_by_life(market) | {
        p.life: CurvePoint.model_construct(
            maturity=p.maturity, forward=p.forward, discount=p.discount
        )
        for p in points
    }
    return market.model_copy(update={"curve": [curve[life] for life in sorted(curve)]})


def fitting_market(
    request: CalibrationRequest, table: Table, usable: Mask
) -> tuple[Market, list[Notice]]:
    quotes, spot = request.quotes, request.market.spot
    market = Market.model_construct(**{**dict(request.market), "spot": spot or table.strike.max()})
    pairs = pairs_by_life(table, usable) if request.forwards == "auto" else {}
    if spot and not pairs:
        return market, []
    given = points_of(live_options(market, quotes, table), quotes, table)
    stated = _stated(market, quotes, table)
    typical = _typical_forward(pairs)
    for life, _, forward, discount in given:
        if life in pairs:
            expected = forward if spot else typical
            pairs[life] = pairs[life].around(expected, discount, _LEEWAY + _LEEWAY_A_YEAR * life)
    # Early exercise bends the slope that would tell the discounts.
    points = given if table.is_american.any() else _with_discounts(given, pairs, stated.discounts)
    told = _told_forwards(points, pairs, stated.forwards)
    against = [
        p
        for p in points
        if p.life in told and abs(told[p.life].value - p.forward) > told[p.life].doubt
    ]
    # One pair alone may as well be one bad quote.
    if spot and points == given and sum(len(pairs[p.life].strike) for p in against) < 2:
        return market, []
    known = {life: guess.value for life, guess in told.items()}
    own = {table.life.item(i) for i in table.carries.firsts.tolist() if quotes[i].forward}
    known |= {p.life: p.forward for p in points if p.life in own}
    known |= {
        life: p.forward for life, p in _curve_by_life(market).items() if p.forward and life > 0
    }
    notices = [_parity_notice(given, points, told)] if told or points != given else []
    if not (known or spot):
        raise invalid(
            "market.spot",
            "is required, unless a curve or the quotes' own `forward` gives forwards, or parity "
            "can: that takes a call and a put at one strike, and `forwards` set to auto",
        )
    implied = _implied_spot(market, known) if known else Guess(market.spot, 0.0)
    if not spot or abs(math.log(implied.value / spot)) > implied.doubt:
        market = market.model_copy(update={"spot": implied.value})
        notices += [_stale_notice(spot, implied.value)] if spot else []
    return _with_known(market, points, known), notices


def answered_market(market: Market, points: list[Point]) -> Market:
    """One that gives each expiry its forward and discount, whatever rates its quotes had."""
    lives, curve = np.array([point.life for point in points]), Curve(market)
    found = np.array([(point.forward, point.discount) for point in points]).T
    if not np.allclose(found, [curve.forward(lives), curve.discount(lives)], rtol=1e-12, atol=0):
        market = with_points(market, points)
    stated = list(_curve_by_life(market))
    if len(stated) < 2 or stated[-1] != lives[-1] or stated[-2] < 0.8 * stated[-1]:
        return market
    # The last slope goes on, and between close expiries it is noise. So continue a longer one.
    maturity, curve = later(points[-1].maturity), Curve(market)
    ends, life = lives[-1] * np.array([0.5, 1.0]), market.years_to(maturity, "quotes")
    power = min((life - ends[1]) / ends[0], 1e3)
    forward, discount = (
        float(
            np.clip(last * np.exp(np.clip(power * np.log(last / middle), -0.3, 0.3)), 1e-30, 1e30)
        )
        for middle, last in (curve.forward(ends), curve.discount(ends))
    )
    return with_points(market, [Point(life, maturity, forward, discount)])


def _with_known(market: Market, points: list[Point], known: dict[float, float]) -> Market:
    """An expiry with no forward of its own takes the carry of those around it."""
    if not known:
        return with_points(market, points)
    lives, forwards = np.array(sorted(known.items())).T
    logs = np.log(forwards / market.spot)

    def forward(life: float) -> float:
        if life in known:
            return known[life]
        beyond = max(life / lives[-1], 1.0)
        growth = float(np.interp(life, [0, *lives], [0, *logs])) * beyond
        return market.spot * math.exp(min(max(growth, -50.0), 50.0))

    return with_points(market, [point._replace(forward=forward(point.life)) for point in points])


def _parity_notice(given: list[Point], points: list[Point], told: dict[float, Guess]) -> Notice:
    parts = [f"the forwards of {len(told)} of {len(points)} expiries"] * bool(told)
    parts += ["the discounts"] * (points != given)
    message = (
        f"market: {' and '.join(parts)} come from put-call parity, since the given spot and rates "
        "do not yield them; price with the `market` of this answer"
    )
    return Notice(code="forward_from_parity", message=message)


def _stale_notice(spot: float, implied: float) -> Notice:
    message = (
        f"market.spot: {spot:g} looks stale, since the quotes imply {implied:.6g}; the `market` of "
        "this answer has that"
    )
    return Notice(code="stale_spot", message=message)
