"""The interest rate that American quotes suggest.

Parity's slope tells the rate only once the premiums are out, and those depend on the rate. With
implied(r) the rate that parity gives after the premiums at a rate r are taken out, the suggestion
solves implied(r) = r. The two sides are so nearly equal that repetition would barely move, so it
is the root of a secant.
"""

from ouvol.calibration.american.model_premiums import PremiumRatios
from ouvol.calibration.american.premiums import de_americanised
from ouvol.calibration.forwards.parity import LARGEST_RATE_ERROR, pairs_by_life, pooled_rates
from ouvol.calibration.quotes.table import QuoteTable
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.snapshot import Snapshot
from ouvol.runtime.job import Job

_LOW_TRIAL, _HIGH_TRIAL = 0.01, 0.05
_HIGHEST_RATE = 0.2


def implied_rate(
    request: CalibrationRequest,
    quoted: QuoteTable,
    snapshot: Snapshot,
    ratios: PremiumRatios | None,
    job: Job,
) -> float | None:
    excess = {}
    for rate in (_LOW_TRIAL, _HIGH_TRIAL):
        market = request.market.model_copy(update={"rate": rate})
        trial = request.model_copy(update={"market": market})
        snapshot = de_americanised(trial, quoted, snapshot, ratios, job)
        pairs = pairs_by_life(snapshot.table)
        life = 0.5 * max(pairs, default=1.0)
        implied = pooled_rates(pairs, [life]).get(life)
        if implied is None or implied.standard_error > LARGEST_RATE_ERROR:
            return None
        excess[rate] = implied.value - rate
    slope = (excess[_HIGH_TRIAL] - excess[_LOW_TRIAL]) / (_HIGH_TRIAL - _LOW_TRIAL)
    if slope >= 0:
        return None
    return round(min(max(_LOW_TRIAL - excess[_LOW_TRIAL] / slope, 0.0), _HIGHEST_RATE), 4)
