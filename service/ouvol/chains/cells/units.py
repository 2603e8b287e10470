"""Whether a column of rates or volatilities is in percent."""

import re

from ouvol.chains.cells.text import quoted
from ouvol.chains.reading import ChainReading

# Yahoo writes 1e-5 for a volatility that it could not find, and others 0.
LEAST_VOLATILITY = 1e-3
_SAYS_PERCENT = re.compile("%|percent|pct", re.I).search
# A column is in percent if its typical value would be absurd as a decimal.
ABSURD_VOLATILITY = 3.0
_ABSURD = dict.fromkeys(
    ("implied_volatility", "bid_volatility", "ask_volatility"), ABSURD_VOLATILITY
)
_ABSURD |= {"rate": 0.2, "dividend_yield": 0.2}


def as_decimals(
    field: str, header: str, values: dict[str, float | None], reading: ChainReading
) -> dict[str, float | None]:
    """The cells' values as decimals. One with a percent sign is a decimal already."""
    if field not in _ABSURD:
        return values
    bare = {cell: value for cell, value in values.items() if value and "%" not in cell}
    sizes = sorted(abs(value) for value in bare.values() if abs(value) > LEAST_VOLATILITY)
    # The lower quartile, as the wings of a short expiry do have volatilities of 500%.
    typical = sizes[len(sizes) // 4] if sizes else 0.0
    if not _SAYS_PERCENT(header):
        if typical < _ABSURD[field]:
            return values
        message = f"{quoted(header)} was read as percent: {typical:g} is {typical / 100:g}"
        reading.warn_if_used(field, "percent_assumed", message)
    elif field.endswith("volatility") and 0 < typical < 1:
        # A spreadsheet keeps a cell that shows 25% as 0.25.
        message = f"{quoted(header)} was read as decimals: {typical:g} is {typical:.1%}"
        reading.warn_if_used(field, "percent_assumed", message)
        return values
    return values | {cell: float(f"{value / 100:.15g}") for cell, value in bare.items()}
