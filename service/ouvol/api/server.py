"""Runs the app under uvicorn."""

import contextlib
import logging.config
import os
import signal
import sys
import tempfile

import uvicorn

from ouvol.api.logs import log_config
from ouvol.api.metrics import SHARED_FOLDER
from ouvol.operations.warm_up import warm_up
from ouvol.runtime.runners import runner_for
from ouvol.runtime.settings import Settings, unknown_variables

logger = logging.getLogger("ouvol")


def serve(host: str, port: int, workers: int, settings: Settings) -> None:
    logs = log_config(settings.log_level)
    logging.config.dictConfig(logs)
    logging.captureWarnings(True)
    # uvicorn passes the signal on after draining, and a stop that was asked for is no failure.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    for complaint in unknown_variables():
        logger.warning(complaint)
    runner_for(settings)  # refuses a cluster without Dask before any time is spent
    logger.info("loading kernels; the first start on a machine compiles them, for half a minute")
    warm_up()  # here too, so that workers find the cache filled
    with contextlib.ExitStack() as stack:
        if workers > 1 and SHARED_FOLDER not in os.environ:
            os.environ[SHARED_FOLDER] = stack.enter_context(tempfile.TemporaryDirectory())
        uvicorn.run(
            "ouvol.api.app:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            lifespan="on",
            log_config=logs,
            access_log=False,
            timeout_graceful_shutdown=settings.drain_seconds,
            # Longer than load balancers keep an idle connection, or they would reuse a closed one.
            timeout_keep_alive=75,
            timeout_worker_healthcheck=60,
        )
