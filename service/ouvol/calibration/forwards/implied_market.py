"""The market that a fit uses: the given one, unless put-call parity contradicts it."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.forwards.curve import (
    ExpiryForward,
    as_europeans,
    curve_by_life,
    expiry_forwards,
    with_curve_points,
)
from ouvol.calibration.forwards.parity import (
    Measured,
    ParityPairs,
    pairs_by_life,
    pooled_rates,
)
from ouvol.calibration.quotes.table import QuoteTable
from ouvol.calibration.quotes.volatilities import CORE_LIFE
from ouvol.calibration.request import CalibrationRequest, Quote
from ouvol.market.curve import Curve
from ouvol.market.market import Market
from ouvol.wire.answers import Notice
from ouvol.wire.errors import invalid

# Parity's rate contradicts the market's if they differ by so many standard errors.
_SIGNIFICANT = 3.0
# A rate whose standard error is above this is as good as unknown.
_LARGEST_RATE_ERROR = 0.02
# A spot and its quotes are seldom of one instant, so they may differ by this share.
_SPOT_ERROR = 1e-3
# Per year: the error of the first expiry's carry when later ones tell it, and any carry at all.
_CARRY_ERROR, _ANY_CARRY = 0.03, 0.15
# A factor between two forwards that no stale spot explains.
_STALE_FACTOR = 1.3
# This only keeps an absurd extrapolation finite.
_LARGEST_LOG_GROWTH = 50.0


class ImpliedMarket(NamedTuple):
    market: Market
    notices: list[Notice]


class _StatedLives(NamedTuple):
    """The lives at which the request itself states a figure, which parity may not replace."""

    forwards: set[float]
    discounts: set[float]

    @classmethod
    def of(cls, market: Market, quotes: Sequence[Quote], table: QuoteTable) -> "_StatedLives":
        own = [(table.life.item(i), quotes[i]) for i in table.groups.first_quotes.tolist()]
        curve = curve_by_life(market).items()
        return cls(
            {life for life, quote in own if (quote.forward, quote.dividend_yield) != (None, None)}
            | {life for life, point in curve if point.forward is not None},
            {life for life, quote in own if quote.rate is not None}
            | {life for life, point in curve if point.discount is not None},
        )


def implied_market(request: CalibrationRequest, table: QuoteTable) -> ImpliedMarket:
    quotes, spot = request.quotes, request.market.spot
    market = Market.model_construct(**{**dict(request.market), "spot": spot or table.strike.max()})
    pairs = pairs_by_life(table) if request.forwards == "auto" else {}
    if spot and not pairs:
        return ImpliedMarket(market, [])
    given = expiry_forwards(as_europeans(market, quotes, table), quotes, table)
    pairs = current_pairs(pairs, given if spot else _at_typical_forward(given, pairs))
    stated = _StatedLives.of(market, quotes, table)

    # Early exercise bends the slope that would tell the discounts.
    expiries = given if table.is_american.any() else _with_discounts(given, pairs, stated.discounts)
    measured = {
        expiry.life: forward
        for expiry in expiries
        if expiry.life in pairs.keys() - stated.forwards
        and (forward := pairs[expiry.life].forward(expiry.discount))
    }
    contradicting_pairs = sum(
        len(pairs[life].strike)
        for life, _, forward, _ in expiries
        if life in measured and abs(measured[life].value - forward) > measured[life].standard_error
    )
    # One pair alone may as well be one bad quote.
    if spot and expiries == given and contradicting_pairs < 2:
        return ImpliedMarket(market, [])

    notices = _parity_notices(len(measured), len(expiries), has_discounts=expiries != given)
    forwards = {life: forward.value for life, forward in measured.items()}
    forwards |= _stated_forwards(market, quotes, table, expiries)
    if not forwards:
        if spot:
            return ImpliedMarket(with_curve_points(market, expiries), notices)
        raise invalid(
            "market.spot",
            "is required, unless a curve or the quotes' own `forward` gives forwards, or parity "
            "can: that takes a call and a put at one strike, and `forwards` set to auto",
        )
    log_spot = _implied_log_spot(market, forwards)
    if not spot or abs(log_spot.value - math.log(spot)) > log_spot.standard_error:
        market = market.model_copy(update={"spot": math.exp(log_spot.value)})
        notices += [_stale_notice(spot, market.spot)] if spot else []
    return ImpliedMarket(_with_forwards(market, expiries, forwards), notices)


def _at_typical_forward(
    expiries: list[ExpiryForward], pairs: dict[float, ParityPairs]
) -> list[ExpiryForward]:
    """A rough guess at all forwards, for want of a spot."""
    medians = [float(np.median(some.strike + some.call_less_put)) for some in pairs.values()]
    return [each._replace(forward=statistics.median_low(medians or [0.0])) for each in expiries]


def current_pairs(
    pairs: dict[float, ParityPairs], expiries: list[ExpiryForward]
) -> dict[float, ParityPairs]:
    """Without the stale ones, which are far from their expiry's forward."""
    return {
        life: pairs[life].around(forward, discount, _STALE_FACTOR + _ANY_CARRY * life)
        for life, _, forward, discount in expiries
        if life in pairs
    }


def _with_discounts(
    expiries: list[ExpiryForward], pairs: dict[float, ParityPairs], stated: set[float]
) -> list[ExpiryForward]:
    """With all the discounts that parity tells, if any one of them contradicts the market's."""
    rates = {
        life: rate
        for life, rate in pooled_rates(pairs, [expiry.life for expiry in expiries]).items()
        if rate.standard_error < _LARGEST_RATE_ERROR and life not in stated
    }
    if not any(
        abs(rates[life].value + math.log(discount) / life)
        > _SIGNIFICANT * rates[life].standard_error
        for life, _, _, discount in expiries
        if life in rates
    ):
        return expiries
    return [
        expiry._replace(discount=math.exp(-rates[expiry.life].value * expiry.life))
        if expiry.life in rates
        else expiry
        for expiry in expiries
    ]


def _stated_forwards(
    market: Market, quotes: Sequence[Quote], table: QuoteTable, expiries: list[ExpiryForward]
) -> dict[float, float]:
    """By life: those of the quotes' own `forward`, and of the curve."""
    own = {table.life.item(i) for i in table.groups.first_quotes.tolist() if quotes[i].forward}
    curve = curve_by_life(market).items()
    return {expiry.life: expiry.forward for expiry in expiries if expiry.life in own} | {
        life: point.forward for life, point in curve if point.forward and life > 0
    }


def _implied_log_spot(market: Market, forwards: dict[float, float]) -> Measured:
    """The first forward, taken back to a life of zero at the carry of the next few expiries."""
    lives, values = np.array(sorted(forwards.items())).T
    curve, first = Curve(market), lives[0]
    logs = np.log(values + curve.escrow(lives).value / curve.discount(lives))
    # Far enough on for a slope that is not noise, and near enough for the same carry.
    later = (lives > 1.5 * first + CORE_LIFE) & (lives <= max(10 * first, 0.5))
    if later.any():
        carry, error = np.median((logs[later] - logs[0]) / (lives[later] - first)), _CARRY_ERROR
    else:
        carry, error = curve.rate(lives[:1])[0] - market.dividend_yield, _ANY_CARRY
    growth = min(max(carry * first, -1.0), 1.0)
    return Measured(float(logs[0] - growth), _SPOT_ERROR + error * first)


def _with_forwards(
    market: Market, expiries: list[ExpiryForward], forwards: dict[float, float]
) -> Market:
    """An expiry with no forward of its own takes the carry of those around it."""
    lives, values = np.array(sorted(forwards.items())).T
    log_growths = np.log(values / market.spot)

    def forward(life: float) -> float:
        if life in forwards:
            return forwards[life]
        growth = float(np.interp(life, [0, *lives], [0, *log_growths])) * max(life / lives[-1], 1.0)
        return market.spot * math.exp(math.copysign(min(abs(growth), _LARGEST_LOG_GROWTH), growth))

    return with_curve_points(
        market, [each._replace(forward=forward(each.life)) for each in expiries]
    )


def _parity_notices(forwards: int, expiries: int, has_discounts: bool) -> list[Notice]:
    parts = [f"the forwards of {forwards} of {expiries} expiries"] if forwards else []
    parts += ["the discounts"] if has_discounts else []
    message = (
        f"market: {' and '.join(parts)} come from put-call parity, since the given spot and rates "
        "do not yield them; price with the `market` of this answer"
    )
    return [Notice(code="forward_from_parity", message=message)] if parts else []


def _stale_notice(spot: float, implied: float) -> Notice:
    message = (
        f"market.spot: {spot:g} looks stale, since the quotes imply {implied:.6g}; the `market` of "
        "this answer has that"
    )
    return Notice(code="stale_spot", message=message)
