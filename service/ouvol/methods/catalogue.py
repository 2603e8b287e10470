"""The `method` of a request, and that of its answer."""

from typing import Annotated

from pydantic import Field

from ouvol.methods.auto import Auto
from ouvol.methods.support import ConcreteMethod
from ouvol.wire.values import KIND_IN_ANY_CASE

UsedMethod = Annotated[ConcreteMethod | Auto, Field(discriminator="kind")]
AskedMethod = Annotated[Auto | ConcreteMethod, Field(discriminator="kind"), KIND_IN_ANY_CASE]
