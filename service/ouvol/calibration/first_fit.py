"""For American quotes, a first fit says what early exercise is worth, and starts the second."""

from ouvol.calibration import forwards
from ouvol.calibration.evidence import American, Evidence
from ouvol.calibration.objective import Budget
from ouvol.calibration.premium_scales import Scales, scales_under
from ouvol.calibration.request import CalibrationRequest
from ouvol.calibration.setup import Setup
from ouvol.calibration.term_structure import Values
from ouvol.model.dynamics import Dynamics
from ouvol.runtime.job import Job
from ouvol.wire.answers import Notice
from ouvol.wire.limits import Limits

# Each period slows the Americans' pricing, and hardly moves their premiums' scale.
_MOST_PERIODS = 5
_UNSCALED = Notice(
    code="tolerance_not_met",
    message="quotes: early exercise is valued at a constant volatility, since it could not be "
    "valued under the model within the limits",
)


def _scales(setup: Setup, values: Values, limits: Limits, job: Job) -> Scales | None:
    if setup.periods:
        few = setup.periods.coarsened(_MOST_PERIODS)
        setup, values = setup._replace(periods=few), values | few.nearest(setup.dynamics(values))
    points = [point for point in setup.points if point.life in setup.targets.lives]
    market = forwards.answered_market(setup.evidence.market, setup.points)
    model, volatilities = setup.model(values), setup.targets.at_the_money
    return scales_under(model, market, points, volatilities, limits, job)


def without_early_exercise(
    request: CalibrationRequest,
    american: American,
    quoted: Evidence,
    earlier: Dynamics | None,
    budget: Budget,
    limits: Limits,
) -> tuple[Setup, Dynamics | None]:
    """The second fit, and its start. `limits` are for pricing Americans under the first."""
    evidence = american.evidence(quoted)
    setup = Setup.of(request, evidence)
    if not evidence.premiums.modelled.any():
        return setup, earlier
    values = setup.fitter(earlier, budget).run().values
    if not budget.is_spent and (scales := _scales(setup, values, limits, budget.job)):
        evidence = american.evidence(evidence, scales)
    else:
        evidence = evidence._replace(notices=[*evidence.notices, _UNSCALED])
    return Setup.of(request, evidence), setup.dynamics(values)
