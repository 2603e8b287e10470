"""Prometheus metrics. Every label comes from a fixed set, whatever callers send."""

import logging
from pathlib import Path

import prometheus_client as prometheus
from prometheus_client import multiprocess

from ouvol.api.metric_files import own_files

logger = logging.getLogger("ouvol")

_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 60, 600, 3600)


class Metrics:
    def __init__(self) -> None:
        self._files = own_files()
        self._registry = registry = prometheus.CollectorRegistry()
        self.requests = prometheus.Counter(
            "ouvol_requests", "Requests answered.", ["route", "status"], registry=registry
        )
        self.seconds = prometheus.Histogram(
            "ouvol_request_seconds",
            "Time to answer.",
            ["route"],
            registry=registry,
            buckets=_SECONDS,
        )
        self.present = prometheus.Gauge(
            "ouvol_requests_in_lane",
            "Requests running or queued.",
            ["lane"],
            registry=registry,
            multiprocess_mode="livesum",
        )
        self.work_done = prometheus.Counter(
            "ouvol_path_steps", "Work done, in path-steps.", registry=registry
        )
        # Opens the histograms' file now, so that no request has to.
        self.seconds.labels("other")

    def exposition(self) -> bytes:
        if self._files is not None:
            try:
                self._files.renew_if_lost()
                self.work_done.inc(0)  # any use opens the renewed files
                _forget_dead_workers(self._files.folder)
                registry = prometheus.CollectorRegistry()
                multiprocess.MultiProcessCollector(registry)
                return prometheus.generate_latest(registry)
            except Exception as error:  # noqa: BLE001 - a damaged file can raise anything
                logger.warning("metrics are of this process alone: %r", error)
        return prometheus.generate_latest(self._registry)


def _forget_dead_workers(folder: Path) -> None:
    """A worker that was killed would otherwise keep its requests in the lanes for ever."""
    for file in folder.glob("gauge_livesum_*.db"):
        process = file.stem.rpartition("_")[2].partition("-")[0]
        if not Path("/proc", process).exists() and Path("/proc/self").exists():
            file.unlink(missing_ok=True)
