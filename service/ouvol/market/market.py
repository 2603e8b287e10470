"""The market."""

from ouvol.wire.errors import invalid
from ouvol.wire.moments import Date, Moment, instant, years_between
from ouvol.wire.values import Money, Rate, Time, Value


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

    def years_to(self, moment: Moment, field: str) -> float:
        """From now; negative for the past. A refusal names `field`."""
        if not isinstance(moment, str):
            return moment - self.valuation_time
        if self.valuation_date is None:
            raise invalid(
                field, f"is the date {moment}, so market.valuation_date must say when now is"
            )
        years = years_between(instant(self.valuation_date), moment)
        if years is None:
            raise invalid(
                field,
                f"is {moment}, with an offset from UTC, but market.valuation_date has none; give "
                "that a time and an offset too, or leave this one's out",
            )
        return years
