"""The work and the time that one calibration may spend on fitting."""

import time

from ouvol.runtime.job import Job

# The share of a request's time that fitting may take. The rest is for repricing its result.
_SHARE_OF_TIME = 0.6


class Budget:
    def __init__(self, work: float, job: Job) -> None:
        """`work` is in path-steps."""
        self._work, self.job = work, job
        now = time.monotonic()
        self._stop_at = now + _SHARE_OF_TIME * (job.deadline - now)

    def spend(self, work: float) -> None:
        self._work -= work

    @property
    def is_spent(self) -> bool:
        return self._work < 0 or time.monotonic() > self._stop_at
