"""The market."""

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

    def years_to(self, moment: float, field: str) -> float:
        return moment - self.valuation_time
