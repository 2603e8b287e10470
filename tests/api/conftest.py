"""Fixtures for the API."""

import json
import logging

import pytest


@pytest.fixture
def logged(capsys, caplog):
    """Gives the requests' log lines since it was last called."""
    caplog.set_level(logging.INFO, "ouvol")
    return lambda: [json.loads(line) for line in capsys.readouterr().err.splitlines()]
