"""A surface's maturities, with their forwards and discounts."""

from collections.abc import Sequence
from typing import NamedTuple

from ouvol.contracts.european import Option
from ouvol.market.curve import SHORTEST_LIFE
from ouvol.market.legs import legs_of
from ouvol.numerics.simd import Floats
from ouvol.pricing import notices
from ouvol.surface.request import DEFAULT_LIVES, SurfaceRequest
from ouvol.wire.answers import Notice
from ouvol.wire.errors import FieldError, OuvolError, invalid, refusal
from ouvol.wire.moments import Moment

_FIELD = "maturities[{}]"


class Expiries(NamedTuple):
    asked: Sequence[Moment]
    maturity: Floats  # in years, on the market's clock
    life: Floats  # in years from now
    forward: Floats
    discount: Floats
    rounding: Floats  # a bound on the relative error of either
    warnings: list[Notice]


def _default_maturities(request: SurfaceRequest) -> Sequence[Moment]:
    now = request.market.valuation_time
    quoted = notices.life_quoted(request.market, request.model.quoted_until)
    if quoted is None or not 0 < quoted < DEFAULT_LIVES[-1]:
        return [now + life for life in DEFAULT_LIVES]
    return [now + life for life in DEFAULT_LIVES if life < quoted] + [now + quoted]


def _renamed(text: str) -> str:
    """The checks are those of options, whose maturity is a field and not the item itself."""
    return text.replace("].maturity", "]")


def read_expiries(request: SurfaceRequest) -> Expiries:
    market, asked = request.market, request.maturities or _default_maturities(request)
    for i, maturity in enumerate(asked):
        if market.years_to(maturity, _FIELD.format(i)) < SHORTEST_LIFE:
            now = market.valuation_date if isinstance(maturity, str) else market.valuation_time
            raise invalid(_FIELD.format(i), f"is {maturity}, but must be after now, which is {now}")
    options = [Option(strike=1, maturity=maturity) for maturity in asked]
    try:
        legs = legs_of(market, options, _FIELD)
    except OuvolError as error:
        renamed = [FieldError(_renamed(field), message) for field, message in error.errors]
        raise refusal(error.code, renamed) from None
    found = notices.market_notices(market, options, _FIELD)
    found += notices.extrapolation_notices(market, request.model.quoted_until, options, _FIELD)
    warnings = [Notice(code=each.code, message=_renamed(each.message)) for each in found]
    discount = legs.discounted_strike
    forward = legs.discounted_forward / discount
    return Expiries(
        asked, legs.maturity, legs.life, forward, discount, legs.relative_rounding, warnings
    )
