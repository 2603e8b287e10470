"""From a fit's values to the `model` of its answer."""

from collections.abc import Sequence

from ouvol.calibration.forwards.curve import ExpiryForward
from ouvol.calibration.parameters.named import PROCESS, Parameters, Values
from ouvol.calibration.parameters.term_structure import TermStructure
from ouvol.model.process import Model, Period
from ouvol.wire.moments import later


def fitted_model(
    parameters: Parameters,
    periods: TermStructure | None,
    values: Values,
    expiries: Sequence[ExpiryForward],
) -> Model:
    """Periods end as the quotes' maturities were written: in years, or as dates."""
    rows = []
    if periods is not None:
        maturities = {expiry.life: expiry.maturity for expiry in expiries}
        for life, span in zip(periods.ends.tolist(), periods.spans(values), strict=True):
            own = {name: getattr(span, name) for name in periods.varying}
            rows.append(Period(until=maturities[life], level=span.level, **own))
        if level := periods.level_beyond(values):
            beyond = {"until": later(rows[-1].until), "level": level}
            rows.append(rows[-1].model_copy(update=beyond))
    process = {name: values[name] for name in PROCESS}
    sigma = parameters.sigma.at(values).model_dump()
    return Model.model_validate({**process, "sigma": sigma, "periods": rows})
