"""Runs the app under uvicorn."""

import logging.config
import signal
import sys
from typing import Any

import uvicorn
from uvicorn.supervisors import Multiprocess

from ouvol.api.lingering import LingeringProtocol
from ouvol.api.logs import log_config
from ouvol.api.metric_files import shared_folder
from ouvol.operations.warm_up import warm_up, warm_up_on_two_cores
from ouvol.runtime.runners import runner_for
from ouvol.runtime.settings import Settings, unknown_variables

logger = logging.getLogger("ouvol")


class _Supervisor(Multiprocess):
    def terminate_all(self) -> None:
        # While any process holds the socket, the system accepts connections that nobody will serve.
        for socket in self.sockets:
            socket.close()
        super().terminate_all()


def serve(host: str, port: int, workers: int, settings: Settings) -> None:
    logs = log_config(settings.log_level)
    logging.config.dictConfig(logs)
    logging.captureWarnings(True)
    # uvicorn passes the signal on after draining, and a stop that was asked for is no failure.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    for complaint in unknown_variables():
        logger.warning(complaint)
    runner_for(settings)  # refuses a cluster without Dask before any time is spent
    options: dict[str, Any] = {
        "app": "ouvol.api.app:create_app",
        "factory": True,
        "host": host,
        "port": port,
        "workers": workers,
        "http": LingeringProtocol,
        "ws": "none",
        "lifespan": "on",
        "log_config": logs,
        "access_log": False,
        "timeout_graceful_shutdown": settings.drain_seconds,
        # Longer than load balancers keep an idle connection, or they would reuse a closed one.
        "timeout_keep_alive": 75,
        "timeout_worker_healthcheck": 60,
    }
    with shared_folder(workers):
        logger.info("loading kernels; a machine's first start compiles them, for up to a minute")
        # Here too, so that workers find the cache filled.
        (warm_up_on_two_cores if settings.threads > 1 else warm_up)()
        if workers == 1:
            uvicorn.run(**options)
        else:
            config = uvicorn.Config(**options)
            _Supervisor(config, [config.bind_socket()]).run()
