"""The studies are of the paper's model, whose coefficients are constant."""

from ouvol.model.dynamics import Dynamics
from ouvol.model.process import Model
from ouvol.wire.errors import invalid


def constant_dynamics(model: Model) -> Dynamics:
    if features := model.features:
        raise invalid(features[0], "cannot be used in a study; remove them, or use /v1/price")
    return Dynamics.of(model)
