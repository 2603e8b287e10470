"""Warnings: inputs that may not be what was meant, and results to take with care."""

from collections.abc import Sequence

from ouvol.contracts.european import Option
from ouvol.market.market import Market
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import may_lose_martingality
from ouvol.pricing.response import OptionResult
from ouvol.wire.answers import Notice

_SUSPECT_RATE = 0.5
SUSPECT_VOLATILITY = 3.0
_MOST_NAMED = 5


def name_some(positions: Sequence[int], field: str = "options[{}]") -> str:
    names = ", ".join(field.format(position) for position in positions[:_MOST_NAMED])
    more = len(positions) - _MOST_NAMED
    return f"{names} and {more:,} more" if more > 0 else names


def percentage_notice(fields: str, value: float, what: str = "") -> Notice:
    return Notice(
        code="looks_like_percentage",
        message=f"{fields}: {what}{value:g} means {100 * value:g}% a year and was taken as given; "
        f"for {value:g}%, that would be {value / 100:g}",
    )


def rate_notices(
    market: Market, options: Sequence[Option], field: str = "options[{}]"
) -> list[Notice]:
    notices = []
    for name in ("rate", "dividend_yield"):
        own = [getattr(option, name) for option in options]
        if abs(value := getattr(market, name)) > _SUSPECT_RATE:
            notices.append(percentage_notice(f"market.{name}", value))
        if high := [i for i, rate in enumerate(own) if rate and abs(rate) > _SUSPECT_RATE]:
            notices.append(percentage_notice(name_some(high, f"{field}.{name}"), own[high[0]]))
    return notices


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


def result_notices(rows: Sequence[OptionResult], tolerance: float | None) -> list[Notice]:
    notices = []
    errors = [row.error_estimate or 0.0 for row in rows]
    if tolerance and (worst := max(errors)) > tolerance:
        missed = [i for i, error in enumerate(errors) if error > tolerance]
        message = (
            f"{name_some(missed)}: the tolerance of {tolerance:.3g} is beyond the limits on work "
            f"or precision; the error is up to {worst:.3g}"
        )
        notices.append(Notice(code="tolerance_not_met", message=message))
    if vague := [i for i, row in enumerate(rows) if row.implied_volatility is None]:
        notices.append(undetermined_notice(name_some(vague)))
    return notices


def undetermined_notice(fields: str) -> Notice:
    message = "the price is within its error of a no-arbitrage bound, so it tells no volatility"
    return Notice(code="implied_volatility_undetermined", message=f"{fields}: {message}")
