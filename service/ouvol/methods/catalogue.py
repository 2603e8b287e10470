"""The `method` of a request, and that of its answer."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ouvol.methods.auto import Auto
from ouvol.methods.support import ConcreteMethod
from ouvol.wire.values import KIND_IN_ANY_CASE

UsedMethod = Annotated[ConcreteMethod | Auto, Field(discriminator="kind")]
AskedMethod = Annotated[Auto | ConcreteMethod, Field(discriminator="kind"), KIND_IN_ANY_CASE]


def _auto_by_default(method: Any) -> Any:
    if method is None:
        return Auto()
    return {"kind": "auto", **method} if isinstance(method, dict) else method


AUTO_BY_DEFAULT = BeforeValidator(_auto_by_default)
