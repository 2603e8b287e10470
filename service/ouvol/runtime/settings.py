"""Settings, read from OUVOL_* environment variables."""

import functools
import os
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from ouvol.model import expression
from ouvol.model.errors import FieldError, over_limit, refusal
from ouvol.model.values import whole_number

Count = Annotated[int, whole_number(ge=1, le=10**15)]


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Limits(BaseModel):
    """What one request may ask for."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    max_body_bytes: Count = 8 * 2**20
    """Size of a request's body, in bytes."""
    max_options: Count = 10_000
    """Number of options in a request, or in one item of a batch."""
    max_batch_items: Count = 1_000
    """Number of requests in a batch."""
    max_path_steps: Count = 2 * 10**10
    """Work in a request, batches and series summed, in path-steps."""
    max_expression_length: Count = expression.DEFAULT_MAX_LENGTH
    """Length of an expression, in characters."""
    max_expression_depth: Annotated[int, whole_number(ge=1, le=expression.DEEPEST)] = (
        expression.DEFAULT_MAX_DEPTH
    )
    """Nesting of an expression, in levels."""

    def require_affordable(self, cost: float, field: str, advice: str) -> None:
        if cost > self.max_path_steps:
            raise over_limit(
                field,
                f"this is {cost:.6g} path-steps of work, and the limit is "
                f"{self.max_path_steps:.6g}; {advice}",
            )


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="OUVOL_", env_ignore_empty=True)

    threads: Annotated[int, whole_number(ge=1, le=1024)] = Field(default_factory=_usable_cores)
    """Threads that one request may use."""

    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = [FieldError(f"OUVOL_{e['loc'][0]}".upper(), e["msg"]) for e in error.errors()]
        raise refusal("invalid_setting", faults) from None


# Reading the environment takes longer than a quick price does.
current_settings = functools.cache(read_settings)
