"""What the service says about itself."""

from typing import Literal

from ouvol.model.sigma import FAMILIES
from ouvol.wire.answers import Answer
from ouvol.wire.limits import Limits
from ouvol.wire.values import VERSION


class SigmaKind(Answer):
    """A family of volatility functions."""

    kind: str
    """The value for `sigma.kind`."""
    formula: str
    """Its definition, in the syntax of expressions."""
    fields: list[str]
    """The other fields that it takes."""


class Info(Answer):
    """The release, and what it accepts."""

    version: str
    """The release."""
    limits: Limits
    """The limits in force."""
    sigma_kinds: list[SigmaKind]
    """The volatility functions."""


class Health(Answer):
    """A probe's answer."""

    status: Literal["ok"]
    """Always `ok`: anything else is an error status."""


def describe(limits: Limits) -> Info:
    kinds = [
        SigmaKind(
            kind=kind,
            formula=family.definition(),
            fields=[name for name in family.model_fields if name != "kind"],
        )
        for kind, family in FAMILIES.items()
    ]
    return Info(version=VERSION, limits=limits, sigma_kinds=kinds)
