"""Prometheus metrics. Every label comes from a fixed set, whatever callers send."""

import os
from pathlib import Path

import prometheus_client as prometheus
from prometheus_client import multiprocess

# `ouvol serve` sets this for several workers, which then share their figures through files.
SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 60, 600, 3600)


class Metrics:
    def __init__(self) -> None:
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

    def exposition(self) -> bytes:
        if (folder := os.environ.get(SHARED_FOLDER)) is None:
            return prometheus.generate_latest(self._registry)
        _forget_dead_workers(Path(folder))
        registry = prometheus.CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)
        return prometheus.generate_latest(registry)


def _forget_dead_workers(folder: Path) -> None:
    """A worker that was killed would otherwise keep its requests in the lanes for ever."""
    for file in folder.glob("gauge_livesum_*.db"):
        if not Path("/proc", file.stem.rpartition("_")[2]).exists() and Path("/proc/self").exists():
            file.unlink(missing_ok=True)
