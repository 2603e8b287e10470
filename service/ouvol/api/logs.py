"""Logs as one JSON object to a line, so that nothing a user sends can forge an entry."""

import contextlib
import contextvars
import datetime
import json
import logging
import sys
from typing import Any

_logger = logging.getLogger("ouvol")
request_id: contextvars.ContextVar[str | None] = contextvars.ContextVar("request_id", default=None)


def _line(level: int, logger: str, message: str, fields: dict[str, Any]) -> str:
    now = datetime.datetime.now(datetime.UTC).isoformat()
    head = {"time": now, "level": logging.getLevelName(level).lower(), "logger": logger}
    return json.dumps({**head, "message": message, "request_id": request_id.get(), **fields})


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {"exception": self.formatException(record.exc_info)} if record.exc_info else {}
        return _line(record.levelno, record.name, record.getMessage(), fields)


def log_request(level: int, fields: dict[str, Any]) -> None:
    """Written directly: `logging` would add a tenth to the time of a quick request."""
    if _logger.isEnabledFor(level):
        with contextlib.suppress(OSError):
            sys.stderr.write(_line(level, _logger.name, "request", fields) + "\n")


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
