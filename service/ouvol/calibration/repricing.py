"""Every quote's European price under a fit, by `fourier` with its errors checked."""

from ouvol.calibration.fit.stages import Fit
from ouvol.calibration.snapshot import Snapshot
from ouvol.methods.estimate import Estimate
from ouvol.methods.fourier.method import DEFAULT_TOLERANCE, FourierPlan
from ouvol.methods.interface import Order
from ouvol.runtime.job import Job

# Over the spot. Where quotes have spreads, the first is far below any tick. An alternative's prices
# give only two figures, in which their errors average out.
_SPREAD_TOLERANCE, _ALTERNATIVE_TOLERANCE = 1e-7, 1e-6


def repriced(fitted: Fit, snapshot: Snapshot, spare_work: float, job: Job) -> Estimate:
    share = _SPREAD_TOLERANCE if fitted.space.targets.by_spread else DEFAULT_TOLERANCE
    share = _ALTERNATIVE_TOLERANCE if fitted.space.departure else share
    tolerance = min(fitted.price_tolerance, share * snapshot.market.spot)
    plan = FourierPlan(Order(fitted.dynamics, snapshot.implied.options), tolerance)
    return plan.run(job, spare_work).estimate
