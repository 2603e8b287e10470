"""Calls and puts that may be exercised early."""

from typing import Literal

from ouvol.contracts.contract import CallOrPut
from ouvol.contracts.exotic import Exotics


class American(CallOrPut):
    """A call or put that may be exercised at any time up to its maturity."""

    kind: Literal["american"]
    """The kind of contract."""


class Americans(Exotics[American]):
    kind = "american"
    has_implied_volatility = True
