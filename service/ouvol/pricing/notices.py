"""Warnings: inputs that may not be what was meant, and results to take with care."""

from collections.abc import Sequence

import numpy as np

from ouvol.contracts.contract import Book, Contract, Places, name_some
from ouvol.market.market import Market
from ouvol.methods.interface import Outcome
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import may_lose_martingality
from ouvol.pricing.response import OptionResult
from ouvol.wire.answers import Notice
from ouvol.wire.moments import Moment, years_between

# A rate above 50% was probably meant in percent, unless it is a yield that moves the forward by no
# more than the second share.
_SUSPECT_RATE, _SLIGHT_MOVE = 0.5, 0.05
# Between these lives, a whole number is more likely days, unless it is a customary tenor.
_SUSPECT_YEARS, _MOST_YEARS = 10, 50
_LONG_TENORS = (12, 15, 20, 25)
# A volatility above 300% was probably meant in percent.
SUSPECT_VOLATILITY = 3.0
# In years: one expiry, written as a date and as a number, may differ by this much in rounding.
_SAME_TIME = 1e-9


def percentage_notice(fields: str, value: float, what: str = "") -> Notice:
    return Notice(
        code="looks_like_percentage",
        message=f"{fields}: {what}{value:g} means {100 * value:g}% a year and was taken as given; "
        f"for {value:g}%, that would be {value / 100:g}",
    )


def market_notices(
    market: Market, options: Sequence[Contract], field: str = "options[{}]"
) -> list[Notice]:
    """Slips of unit: percentages for rates, and days for years."""
    largest = max(abs(market.rate), abs(market.dividend_yield))
    has_long_life, long = False, market.valuation_time + _SUSPECT_YEARS
    for option in options:
        if option.rate or option.dividend_yield:
            largest = max(largest, abs(option.rate or 0), abs(option.dividend_yield or 0))
        if not isinstance(maturity := option.maturity, str) and maturity > long:
            has_long_life = True
    notices = _percentage_notices(market, options, field) if largest > _SUSPECT_RATE else []
    return notices + _day_notices(market, options, field) if has_long_life else notices


def _percentage_notices(market: Market, options: Sequence[Contract], field: str) -> list[Notice]:
    lives = [market.years_to(option.maturity, field) for option in options]

    def is_suspect(name: str, value: float, life: float) -> bool:
        # Over a few days, a slight move of the forward takes a yield of hundreds of percent.
        is_slight = name == "dividend_yield" and abs(value) * life <= _SLIGHT_MOVE
        return abs(value) > _SUSPECT_RATE and not is_slight

    notices = []
    for name in ("rate", "dividend_yield"):
        own = [getattr(option, name) or 0.0 for option in options]
        if is_suspect(name, value := getattr(market, name), max(lives)):
            notices.append(percentage_notice(f"market.{name}", value))
        if high := [i for i, life in enumerate(lives) if is_suspect(name, own[i], life)]:
            notices.append(percentage_notice(name_some(high, f"{field}.{name}"), own[high[0]]))
    return notices


def _day_notices(market: Market, options: Sequence[Contract], field: str) -> list[Notice]:
    lives = {
        i: option.maturity - market.valuation_time
        for i, option in enumerate(options)
        if not isinstance(option.maturity, str)
    }
    # Whoever writes a fraction anywhere is counting in years.
    all_whole = all(life.is_integer() for life in lives.values())
    days = [
        i
        for i, life in lives.items()
        if life > _MOST_YEARS or (all_whole and life > _SUSPECT_YEARS and life not in _LONG_TENORS)
    ]
    if not days:
        return []
    life = lives[days[0]]
    message = (
        f"{name_some(days, f'{field}.maturity')}: a life of {life:g} was taken as years; {life:g} "
        f"days would be {life / 365:.6g}, or give dates and a market.valuation_date"
    )
    return [Notice(code="looks_like_days", message=message)]


def model_notices(dynamics: Dynamics) -> list[Notice]:
    notices = []
    now = abs(dynamics.spans[0].level * dynamics.formula.volatility_at(dynamics.y0))
    if now > SUSPECT_VOLATILITY:
        notices.append(percentage_notice(dynamics.sigma.level_field, now, "a volatility of "))
    if may_lose_martingality(dynamics):
        notices.append(
            Notice(
                code="not_a_martingale",
                message="model.correlation: with this sign, and a sigma that grows so fast, the "
                "discounted stock may not be a martingale; puts are priced directly, and calls "
                "from them by parity",
            )
        )
    return notices


def extrapolation_notices(
    market: Market,
    quoted_until: Moment | None,
    options: Sequence[Contract],
    field: str = "options[{}]",
) -> list[Notice]:
    """Names the contracts that end after the last expiry to which the model was fitted."""
    if (quoted_life := life_quoted(market, quoted_until)) is None:
        return []
    lives = (market.years_to(option.maturity, "options") for option in options)
    if not (beyond := [i for i, life in enumerate(lives) if life > quoted_life + _SAME_TIME]):
        return []
    message = (
        f"{name_some(beyond, f'{field}.maturity')}: is after model.quoted_until "
        f"({quoted_until}), where the quotes end, so the price rests on the model alone"
    )
    return [Notice(code="beyond_quotes", message=message)]


def life_quoted(market: Market, moment: Moment | None) -> float | None:
    """Years to a `quoted_until`. It refuses nothing: a note on a model must not stop a price."""
    if moment is None:
        return None
    if not isinstance(moment, str):
        return moment - market.valuation_time
    if market.valuation_date is None:
        return None
    years = years_between(market.valuation_date, moment)
    day = moment[: len("2025-06-20")]
    return years_between(market.valuation_date, day) if years is None else years


def tolerance_notices(places: Places, outcome: Outcome) -> list[Notice]:
    tolerances, errors = outcome.tolerance, outcome.estimate.error
    if tolerances is None or errors is None or not (is_missed := errors > tolerances).any():
        return []
    missed, at = np.flatnonzero(is_missed).tolist(), np.where(is_missed, errors, 0.0).argmax()
    tolerance, worst = np.broadcast_to(tolerances, errors.shape)[at], errors[at]
    message = (
        f"{places.name(missed)}: the tolerance of {tolerance:.3g} is beyond the limits on work "
        f"or precision; the error is up to {worst:.3g}"
    )
    return [Notice(code="tolerance_not_met", message=message)]


def result_notices(
    book: Book, places: Places, rows: Sequence[OptionResult], outcome: Outcome
) -> list[Notice]:
    notices = tolerance_notices(places, outcome)
    undetermined = [i for i, row in enumerate(rows) if row.implied_volatility is None]
    if undetermined and book.has_implied_volatility:
        notices.append(undetermined_notice(places.name(undetermined)))
    return notices


def undetermined_notice(fields: str) -> Notice:
    message = "the price is within its error of a no-arbitrage bound, so it tells no volatility"
    return Notice(code="implied_volatility_undetermined", message=f"{fields}: {message}")
