"""Logs as one JSON object to a line, so that nothing a user sends can forge an entry."""

import contextlib
import contextvars
import functools
import json
import logging
import sys
import time
from json.encoder import encode_basestring_ascii
from typing import Any

_logger = logging.getLogger("ouvol")
request_id: contextvars.ContextVar[str | None] = contextvars.ContextVar("request_id", default=None)


@functools.lru_cache(maxsize=1)
def _date_and_time(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))


def _now() -> str:
    second, microsecond = divmod(time.time_ns() // 1000, 10**6)
    return f"{_date_and_time(second)}.{microsecond:06d}+00:00"


def _text(value: str | None) -> str:
    return "null" if value is None else encode_basestring_ascii(value)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        head = {"time": _now(), "level": record.levelname.lower(), "logger": record.name}
        fields = {"exception": self.formatException(record.exc_info)} if record.exc_info else {}
        message = record.getMessage()
        return json.dumps({**head, "message": message, "request_id": request_id.get(), **fields})


def log_request(
    level: int, method: str, path: str, status: int, code: str | None, seconds: float
) -> None:
    """Written directly: `logging` and `json` would add a fifth to the time of a quick request."""
    if _logger.isEnabledFor(level):
        with contextlib.suppress(OSError):
            sys.stderr.write(
                f'{{"time": "{_now()}", "level": "{logging.getLevelName(level).lower()}", '
                f'"logger": "ouvol", "message": "request", '
                f'"request_id": {_text(request_id.get())}, "method": {_text(method)}, '
                f'"path": {_text(path)}, "status": {status:d}, "code": {_text(code)}, '
                f'"seconds": {seconds:.6f}}}\n'
            )


def log_config(level: str) -> dict[str, Any]:
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": f"{__name__}.JsonFormatter"}},
        "handlers": {"json": {"class": "logging.StreamHandler", "formatter": "json"}},
        "root": {"level": "WARNING", "handlers": ["json"]},
        "loggers": {
            "ouvol": {"level": level.upper()},
            "uvicorn": {"level": level.upper()},
            # Dask adds a handler of its own unless it finds one.
            "distributed": {"level": "ERROR", "handlers": ["json"], "propagate": False},
        },
    }
