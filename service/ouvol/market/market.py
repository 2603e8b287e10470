"""The market."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ouvol.wire.errors import invalid
from ouvol.wire.moments import Date, Moment, years_between
from ouvol.wire.values import ANY_CASE, LONG_LIST, Money, Rate, Time, Value, is_none, number

# Reading one curve point or dividend, in path-steps.
_ITEM_COST = 4e3


class CurvePoint(Value):
    """The `forward`, the `discount` or both, at one maturity."""

    maturity: Moment
    """In years on the clock of `valuation_time`, or as a date."""
    forward: Money | None = None
    """Forward price of the stock, in currency, with all dividends included. Default: from the
    spot, the yield, the dividends and this point's discount."""
    discount: Annotated[float, number(gt=0, le=1e30)] | None = None
    """Today's value of 1 paid at the maturity, with no unit. Default: from the market's rate."""

    @model_validator(mode="after")
    def _states_something(self) -> Self:
        if self.forward is None and self.discount is None:
            raise ValueError("must have a forward, a discount or both")
        return self


class Dividend(Value):
    """A dividend in cash."""

    time: Moment
    """When the stock goes ex-dividend: in years on the clock of `valuation_time`, or as a date."""
    amount: Annotated[float, number(ge=0, le=1e30)]
    """Amount for one share, in currency."""


class Market(Value):
    """The stock and the rates at the valuation time."""

    spot: Money
    """Price of the stock, in currency."""
    rate: Rate = 0.0
    """Interest rate: annual decimal, continuously compounded. 0.02 is 2%."""
    dividend_yield: Rate = 0.0
    """Dividend yield: annual decimal, continuously compounded."""
    valuation_time: Time = 0.0
    """Now, in years. An option lives for `maturity - valuation_time`."""
    valuation_date: Date | None = None
    """Now, as an ISO 8601 date or date-time. With it, any time in the request may be one too,
    counted in years of 365 days."""
    curve: Annotated[list[CurvePoint], LONG_LIST] | None = None
    """Forwards and discounts, in order of maturity. Their logarithms are linear in time from
    today's spot and 1, and the last slope goes on."""
    dividends: Annotated[list[Dividend], LONG_LIST] | None = None
    """Cash dividends, besides the yield. `dividend_model` says how the stock pays them."""
    dividend_model: Annotated[Literal["escrowed", "proportional"], ANY_CASE] | None = Field(
        default=None, exclude_if=is_none
    )
    """`escrowed`, the default: the stock less the present value of the dividends up to an option's
    expiry follows the model. `proportional`: the whole stock does, and drops by a fixed share of
    itself on each ex-date. Forwards and European prices are the same under both."""

    @property
    def has_proportional_dividends(self) -> bool:
        return self.dividend_model == "proportional"

    @property
    def cost(self) -> float:
        """In path-steps."""
        return _ITEM_COST * (len(self.curve or ()) + len(self.dividends or ()))

    def years_to(self, moment: Moment, field: str) -> float:
        """From now; negative for the past. A refusal names `field`."""
        if not isinstance(moment, str):
            return moment - self.valuation_time
        if self.valuation_date is None:
            raise invalid(
                field, f"is the date {moment}, so market.valuation_date must say when now is"
            )
        years = years_between(self.valuation_date, moment)
        if years is None:
            raise invalid(
                field,
                f"is {moment}, with an offset from UTC, but market.valuation_date has none; give "
                "that a time and an offset too, or leave this one's out",
            )
        return years
