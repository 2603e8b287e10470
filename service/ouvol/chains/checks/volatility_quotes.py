"""Bids and asks that are volatilities, under headers that do not say so.

An option at the money costs about 0.4 x forward x deviation. Ten such prices away from the forward
is four deviations, where an option is worth either next to nothing or its intrinsic value. Figures
that stay of one size out there are no prices.
"""

from collections import defaultdict
from statistics import median

from ouvol.chains.cells.units import ABSURD_VOLATILITY
from ouvol.chains.options import ListedOption
from ouvol.chains.reading import ChainReading

_FAR = 10
# A smile stays between these multiples of its value at the money.
_SMILE_RANGE = 1 / 3, 5
# A call and a put at one strike have the same volatility, to within this factor.
_ALIKE = 1.25
_SAMPLE = 2000
_RENAMED = {"bid": "bid_volatility", "ask": "ask_volatility"}


def _is_a_smile(options: list[ListedOption], spot: float | None) -> bool:
    forward = options[0].numbers.get("forward") or spot
    by_strike = defaultdict(list)
    for x in options:
        if value := x.middle():
            by_strike[x.strike].append(value)
    if not (forward and by_strike and min(by_strike) < forward < max(by_strike)):
        return False
    values = {strike: median(some) for strike, some in by_strike.items()}
    centre = values[min(values, key=lambda strike: abs(strike - forward))]
    far = [value for strike, value in values.items() if abs(strike - forward) > _FAR * centre]
    lowest, highest = (centre * multiple for multiple in _SMILE_RANGE)
    return (
        len(far) > 1
        and lowest < min(far) <= median(far) < highest
        and median(max(some) / min(some) for some in by_strike.values()) < _ALIKE
    )


def with_volatility_quotes(
    options: list[ListedOption], spot: float | None, reading: ChainReading
) -> list[ListedOption]:
    """The same options, with their bids and asks as volatilities if that is what they are."""
    by_maturity = defaultdict(list)
    for x in options[:_SAMPLE]:
        if "bid" in x.numbers and "bid_volatility" not in x.numbers:
            by_maturity[x.maturity].append(x)
    if 2 * sum(_is_a_smile(some, spot) for some in by_maturity.values()) <= len(by_maturity):
        return options
    typical = median(value for some in by_maturity.values() for x in some if (value := x.middle()))
    unit = 100 if typical > ABSURD_VOLATILITY else 1
    message = "the bids and asks do not change with the strike as prices must"
    reading.warn("volatilities_assumed", f"{message}, so they were read as volatilities")
    return [
        x._replace(
            numbers={
                _RENAMED.get(field, field): float(f"{value / unit:.15g}")
                if field in _RENAMED
                else value
                for field, value in x.numbers.items()
            }
        )
        for x in options
    ]
