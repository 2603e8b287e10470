"""Settings, read from OUVOL_* environment variables."""

import functools
import os
import re
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from ouvol.wire.errors import FieldError, refusal
from ouvol.wire.limits import Limits
from ouvol.wire.spelling import did_you_mean
from ouvol.wire.values import ANY_CASE, whole_number

_PREFIX = "OUVOL_"
_ROOT_PATH = re.compile(r"(/(?!\.\.?(/|$))[A-Za-z0-9._~@:+=-]+)*")
_ORIGIN = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+.-]*)://(?P<host>[a-z0-9._-]+|\[[0-9a-f:]+\])(:(?P<port>[0-9]{1,5}))?/?"
)
_USUAL_PORTS = {"http": 80, "https": 443}


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _origin(text: str) -> str:
    """As a browser writes it, since origins are compared as text."""
    if text == "*":
        return text
    parts = _ORIGIN.fullmatch(text.lower())
    if parts is None or not 0 < int(parts["port"] or 1) < 2**16:
        raise ValueError(
            f"has {text!a}, but must be * or origins such as https://app.example.com:8443, "
            "with no path, separated by commas"
        )
    origin, port = f"{parts['scheme']}://{parts['host']}", int(parts["port"] or 0)
    return origin if port in (0, _USUAL_PORTS.get(parts["scheme"])) else f"{origin}:{port}"


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True)

    threads: Annotated[int, whole_number(ge=1, le=1024)] = Field(default_factory=_usable_cores)
    """Threads that one request may use."""

    max_running: Annotated[int, whole_number(ge=1, le=1024)] = 2
    """Large requests that run at once, in each process."""
    max_queue: Annotated[int, whole_number(ge=0, le=100_000)] = 16
    """Large requests that may wait, in each process. Four times as many small ones may."""
    drain_seconds: Annotated[int, whole_number(ge=1, le=86_400)] = 25
    """How long accepted requests get to finish after SIGTERM."""
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    """Keys, separated by commas. With none, the service is open."""
    root_path: str = ""
    """The path prefix under which a proxy serves the service, whether it strips it or not."""
    cors_origins: Annotated[tuple[str, ...], NoDecode] = ()
    """Origins whose pages may call the service, separated by commas, or * for any."""
    scheduler: str | None = None
    """A Dask scheduler's address. Unset, work runs on threads of this process."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], ANY_CASE] = "info"

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, keys: Any) -> Any:
        if not isinstance(keys, str):
            return keys
        keys = [key.strip() for key in keys.split(",") if key.strip()]
        if not keys or not all(re.fullmatch(r"[!#-~]+", key) for key in keys):
            raise ValueError("must be keys of visible ASCII, with no quotes, separated by commas")
        return keys

    @field_validator("root_path")
    @classmethod
    def _is_a_prefix(cls, path: str) -> str:
        path = path.strip().removesuffix("/")
        if not _ROOT_PATH.fullmatch(path):
            raise ValueError(
                "must be a path such as /ouvol, of letters, digits and . _ ~ @ : + = -"
            )
        return path

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, origins: Any) -> Any:
        if isinstance(origins, str):
            origins = [origin.strip() for origin in origins.split(",") if origin.strip()] or [
                origins
            ]
        return [_origin(origin) for origin in origins]

    @field_validator("scheduler")
    @classmethod
    def _is_an_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"((tcp|tls)://)?[^\s/]+:[0-9]{1,5}", address):
            raise ValueError("must be an address such as tcp://scheduler:8786")
        return address

    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = [
            FieldError(
                f"{_PREFIX}{fault['loc'][0]}".upper(), fault["msg"].removeprefix("Value error, ")
            )
            for fault in error.errors()
        ]
        raise refusal("invalid_setting", faults) from None


def unknown_variables() -> list[str]:
    """Complaints, not errors: Kubernetes makes OUVOL_* variables for a service of that name."""
    known = list(Settings.model_fields)
    names = (name.removeprefix(_PREFIX).lower() for name in os.environ if name.startswith(_PREFIX))
    return [
        f"{_PREFIX}{name.upper()} is not a setting{did_you_mean(name, known)}"
        for name in names
        if name not in known
    ]


# Reading the environment takes longer than a quick price does.
current_settings = functools.cache(read_settings)
