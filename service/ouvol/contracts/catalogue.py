"""The list of the kinds of contract, and the reading and sorting of a request's."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, WrapValidator

from ouvol.contracts.american import American, Americans
from ouvol.contracts.asian import Asian
from ouvol.contracts.autocallable import Autocallable
from ouvol.contracts.barrier import Barrier, Barriers
from ouvol.contracts.cliquet import Cliquet
from ouvol.contracts.contract import Book, Contract, Places
from ouvol.contracts.digital import Digital, Digitals
from ouvol.contracts.european import Europeans, Option
from ouvol.contracts.forward_start import ForwardStart, ForwardStarts
from ouvol.contracts.scheduled import ScheduledContracts
from ouvol.contracts.swaps import VarianceSwap, VarianceSwaps, VolatilitySwap, VolatilitySwaps
from ouvol.contracts.touch import Touch, Touches
from ouvol.wire.values import KIND_IN_ANY_CASE, LONG_LIST

BOOKS: dict[type[Contract], type[Book]] = {
    Option: Europeans,
    American: Americans,
    Barrier: Barriers,
    Digital: Digitals,
    ForwardStart: ForwardStarts,
    VarianceSwap: VarianceSwaps,
    VolatilitySwap: VolatilitySwaps,
    Touch: Touches,
    Asian: ScheduledContracts,
    Cliquet: ScheduledContracts,
    Autocallable: ScheduledContracts,
}
_BY_NAME = {book.kind: book for book in BOOKS.values()}

if TYPE_CHECKING:
    _AnyKind = Contract
else:
    _AnyKind = functools.reduce(operator.or_, BOOKS)

_read_europeans = TypeAdapter(
    Annotated[list[Option], Field(min_length=1, fail_fast=True, strict=True)]
).validator.validate_python


def european_by_default(fields: Any) -> Any:
    if isinstance(fields, dict) and fields.get("kind") is None:
        return {**fields, "kind": "european"}
    return fields


def _europeans_first(items: Any, read_any: Callable[[Any], Any]) -> Any:
    """A fast path: telling kinds apart calls into Python, which takes longer than pricing does."""
    try:
        return _read_europeans(items)
    except ValidationError:
        return read_any(items)


_Item = Annotated[
    _AnyKind, Field(discriminator="kind"), KIND_IN_ANY_CASE, BeforeValidator(european_by_default)
]
Contracts = Annotated[list[_Item], Field(min_length=1), LONG_LIST, WrapValidator(_europeans_first)]


class Group(NamedTuple):
    """A request's contracts of one kind, or all those that have a schedule."""

    book: type[Book]
    contracts: Sequence[Contract]
    places: Places

    @property
    def description(self) -> str:
        """Of its first contract, for a refusal."""
        if self.book is ScheduledContracts:
            return f"{self.contracts[0].kind} with a schedule"
        return self.book.kind


def by_kind(contracts: Sequence[Contract]) -> list[Group]:
    """In the order in which each kind first comes."""
    if set(map(type, contracts)) == {Option}:
        return [Group(Europeans, contracts, Places(range(len(contracts))))]
    positions: dict[type[Book], list[int]] = {}
    for position, contract in enumerate(contracts):
        book = ScheduledContracts if contract.has_schedule else _BY_NAME[contract.kind]
        positions.setdefault(book, []).append(position)
    return [
        Group(book, [contracts[i] for i in some], Places(some)) for book, some in positions.items()
    ]
