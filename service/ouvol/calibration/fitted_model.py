"""From a fit's values to the `model` of its answer."""

from ouvol.calibration.fit.stages import Fit
from ouvol.calibration.parameters.extrapolation import horizons, with_spans_beyond
from ouvol.calibration.parameters.named import PROCESS
from ouvol.calibration.snapshot import Snapshot
from ouvol.model.process import Jump, Model, Period
from ouvol.runtime.job import Job
from ouvol.wire.moments import Moment, later


def fitted_model(fitted: Fit, snapshot: Snapshot, most_periods: int, job: Job) -> Model:
    """Its times are written as the quotes' maturities were: in years, or as dates."""
    space, values = fitted.space, fitted.values
    maturities = {expiry.life: expiry.maturity for expiry in snapshot.expiries}
    ends = [maturities[life] for life in space.targets.lives.tolist()]
    return Model.model_validate(
        {name: values[name] for name in PROCESS}
        | {
            "sigma": space.parameters.sigma.at(values).model_dump(),
            "periods": _periods(fitted, ends, most_periods - len(ends), job),
            "jumps": _jumps(fitted),
            "quoted_until": ends[-1],
        }
    )


def _jumps(fitted: Fit) -> list[Jump]:
    """Each with its mean intensity over the quoted lives."""
    if (jumps := fitted.dynamics.jumps) is None:
        return []
    last = fitted.space.targets.lives[-1:]
    rows = zip((jumps.counts(last)[0] / last).tolist(), jumps.means, jumps.deviations, strict=True)
    return [
        Jump(intensity=intensity, mean=mean, deviation=deviation)
        for intensity, mean, deviation in rows
    ]


def _periods(fitted: Fit, ends: list[Moment], most_beyond: int, job: Job) -> list[Period]:
    space, dynamics = fitted.space, fitted.dynamics
    if space.periods is None:
        return []
    lives, quoted = space.targets.lives, space.targets.at_the_money
    is_k_free = "k" in space.parameters.free
    whole = with_spans_beyond(dynamics, lives, quoted, is_k_free, most_beyond, job)
    days = [round(365 * (life - lives[-1])) for life in horizons(lives[-1]).tolist()]
    untils = [*ends, *(later(ends[-1], count) for count in days)]
    periods: dict[Moment, Period] = {}
    for place, (until, span) in enumerate(zip(untils, whole.spans, strict=False)):
        varying = {*space.periods.varying, *(["k"] if is_k_free and place >= len(ends) else [])}
        own = {name: getattr(span, name) for name in varying}
        if whole.jumps:
            own["intensities"] = list(whole.jumps.intensities_before(span.end))
        # Ends coincide only where the calendar stops.
        periods.setdefault(until, Period(until=until, level=span.level, **own))
    return list(periods.values())
