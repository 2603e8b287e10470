"""Which methods can price an order, by their own declarations, and the refusal if none can."""

import functools
from collections.abc import Sequence
from typing import get_args

from ouvol.contracts.catalogue import Group
from ouvol.contracts.contract import Book
from ouvol.methods.euler.method import Euler
from ouvol.methods.fourier.method import Fourier
from ouvol.methods.interface import Method
from ouvol.methods.paths.method import MonteCarlo
from ouvol.methods.pde.method import Pde
from ouvol.methods.qmc.method import Qmc
from ouvol.wire.errors import OuvolError, invalid

# In order of preference: `auto` takes the first that supports an order.
ConcreteMethod = Fourier | Qmc | Euler | Pde | MonteCarlo
METHODS: tuple[type[Method], ...] = get_args(ConcreteMethod)


@functools.cache
def supporting(book: type[Book], features: tuple[str, ...] = ()) -> tuple[type[Method], ...]:
    """In order of preference."""
    return tuple(method for method in METHODS if method.supports(book, features))


def unsupported(asked: type[Method], group: Group, features: tuple[str, ...]) -> OuvolError:
    """The refusal of contracts that `asked` does not support."""
    book, field, kind = group.book, group.places.format(0), group.description
    able = supporting(book, features)
    if not asked.supports(book):
        if not (others := able or supporting(book)):
            return invalid(f"{field}.kind", f"is {kind}, which no method can price")
        return invalid(
            f"{field}.kind",
            f"is {kind}, which {asked.name()} cannot price; "
            f"set method.kind to {others[0].name()} or auto",
        )
    count = next(n for n in range(len(features)) if not asked.supports(book, features[: n + 1]))
    feature, accepted = features[count], features[:count]
    if others := supporting(book, (*accepted, feature)):
        names = _either([method.name() for method in others])
        return invalid(
            feature, f"is for the {names} method, not {asked.name()}; remove one of them"
        )
    if supporting(book, (feature,)):
        return invalid(feature, f"cannot be used with {_either(accepted)}; remove one of them")
    if kinds := [each.kind for m in METHODS if feature in m.features for each in m.contracts]:
        return invalid(
            feature,
            f"is for {_either(kinds)} options only, and one here is {kind}; remove one of them",
        )
    return invalid(feature, "is supported by no method; remove it")


def _either(names: Sequence[str]) -> str:
    return " or ".join(dict.fromkeys(names))
