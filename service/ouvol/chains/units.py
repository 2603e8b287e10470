"""Whether a column of rates or volatilities is in percent."""

import re

from ouvol.chains.reading import Reading
from ouvol.wire.explanations import shown

# Yahoo writes 1e-5 for a volatility that it could not find, and others 0.
LEAST_VOLATILITY = 1e-3
_SAYS_PERCENT = re.compile("%|percent|pct", re.I).search
# A column is in percent if its typical value would be absurd as a decimal.
_ABSURD = dict.fromkeys(("implied_volatility", "bid_volatility", "ask_volatility"), 3.0)
_ABSURD |= {"rate": 0.2, "dividend_yield": 0.2}


def scale_percentages(
    field: str, header: str, values: dict[str, float | None], reading: Reading
) -> None:
    """Makes decimals of the cells' values. One with a percent sign is a decimal already."""
    if field not in _ABSURD:
        return
    bare = {cell: value for cell, value in values.items() if value and "%" not in cell}
    sizes = sorted(abs(value) for value in bare.values() if abs(value) > LEAST_VOLATILITY)
    if not _SAYS_PERCENT(header):
        # The lower quartile, as the wings of a short expiry do have volatilities of 500%.
        if not sizes or (typical := sizes[len(sizes) // 4]) < _ABSURD[field]:
            return
        message = f"{shown(header)} was read as percent: {typical:g} is {typical / 100:g}"
        reading.warn_if_used(field, "percent_assumed", message)
    values.update({cell: float(f"{value / 100:.15g}") for cell, value in bare.items()})
