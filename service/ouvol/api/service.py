"""What the requests to one app share."""

from typing import NamedTuple

from starlette.requests import Request

from ouvol.api.admission import Lane
from ouvol.api.metrics import Metrics
from ouvol.runtime.settings import Settings


class Service(NamedTuple):
    settings: Settings
    small: Lane
    large: Lane
    metrics: Metrics

    @staticmethod
    def of(request: Request) -> "Service":
        return request.app.state.service
