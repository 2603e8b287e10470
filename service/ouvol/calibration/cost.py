"""What a calibration will cost, in path-steps, and how the limit on work is shared out."""

from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters.term_structure import term_structure_kind
from ouvol.calibration.quotes.table import QuoteTable
from ouvol.calibration.request import CalibrationRequest
from ouvol.wire.errors import over_limit
from ouvol.wire.limits import Limits

# As measured: reading, screening and reporting a quote and an expiry, and taking early exercise
# out of an expiry.
_QUOTE_COST, _EXPIRY_COST, _AMERICAN_COST = 2e4, 1e6, 1.2e8
# One step of the optimiser: for an expiry, and for each pair of periods.
_STEP_COST, _PERIOD_PAIR_COST = 3e6, 3e4
# Jumps add parameters, and ask for accuracy far into the wings.
_JUMP_EFFORT = 3
_ALTERNATIVES_EFFORT = 2
# The fewest steps that are worth starting on, and a typical number.
_FEWEST_STEPS, _TYPICAL_STEPS = 2, 20
# More expiries than this cost a constant model no more: they are interpolated.
_MOST_SOLVED = 150


class WorkShares(NamedTuple):
    expected: float  # of the whole
    fitting: float  # at most
    each_repricing: float  # at most, beyond its first estimate
    americans: float  # at most, for pricing them under a fit


def share_out(request: CalibrationRequest, table: QuoteTable, limits: Limits) -> WorkShares:
    """Refuses a request that is too large."""
    expiries, advice = len(np.unique(table.life[table.is_live])), "send fewer expiries"
    per_expiry = _EXPIRY_COST + _AMERICAN_COST * bool(table.is_american.any())
    fixed = _QUOTE_COST * len(request.quotes) + per_expiry * expiries + request.market.cost
    step = _STEP_COST * min(expiries, _MOST_SOLVED)
    if term_structure_kind(request) != "none":
        if expiries >= limits.max_periods:
            too_many = (
                f"has {expiries:,} expiries, and the limit on periods is {limits.max_periods:,}"
            )
            raise over_limit("quotes", f"{too_many}; {advice}")
        step = _STEP_COST * expiries + _PERIOD_PAIR_COST * expiries**2
    step *= _JUMP_EFFORT if request.wants_jumps else 1
    limits.require_affordable(fixed + _FEWEST_STEPS * step, "quotes", advice)
    step *= _ALTERNATIVES_EFFORT if request.alternatives else 1
    spare = limits.max_path_steps - fixed
    return WorkShares(
        expected=fixed + min(_TYPICAL_STEPS * step, spare / 2),
        fitting=spare / 2,
        each_repricing=spare / 8,
        americans=spare / 4,
    )
