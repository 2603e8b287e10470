"""The list of methods."""

from typing import Annotated

from pydantic import Field

from ouvol.methods.auto import Auto
from ouvol.methods.euler.method import Euler
from ouvol.methods.fourier.method import Fourier
from ouvol.methods.qmc.method import Qmc
from ouvol.wire.values import KIND_IN_ANY_CASE

_Solver = Fourier | Qmc | Euler
UsedMethod = Annotated[_Solver, Field(discriminator="kind")]
AskedMethod = Annotated[Auto | _Solver, Field(discriminator="kind"), KIND_IN_ANY_CASE]
