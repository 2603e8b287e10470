"""The list of methods."""

from typing import Annotated, get_args

from pydantic import Field

from ouvol.contracts.contract import Book
from ouvol.methods.auto import Auto
from ouvol.methods.euler.method import Euler
from ouvol.methods.fourier.method import Fourier
from ouvol.methods.interface import Method
from ouvol.methods.pde.method import Pde
from ouvol.methods.qmc.method import Qmc
from ouvol.wire.errors import OuvolError, invalid
from ouvol.wire.values import KIND_IN_ANY_CASE

_Solver = Fourier | Qmc | Euler | Pde
UsedMethod = Annotated[_Solver | Auto, Field(discriminator="kind")]
AskedMethod = Annotated[Auto | _Solver, Field(discriminator="kind"), KIND_IN_ANY_CASE]


def beyond(method: Method, book: type[Book], field: str) -> OuvolError:
    """The refusal of a contract that is not among the method's `books`."""
    able = next(solver for solver in get_args(_Solver) if book in solver.books)
    [name] = get_args(able.model_fields["kind"].annotation)
    return invalid(
        f"{field}.kind",
        f"is {book.kind}, which {method.kind} cannot price; set method.kind to {name} or auto",
    )
