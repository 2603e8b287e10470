"""The work and the time that one calibration may spend on fitting."""

from ouvol.runtime.job import Job


class Budget:
    def __init__(self, work: float, job: Job) -> None:
        """`work` is in path-steps. The job raises OutOfTime once the time for fitting is over."""
        self._work, self.job = work, job

    def spend(self, work: float) -> None:
        self._work -= work

    @property
    def is_spent(self) -> bool:
        return self._work < 0 or bool(self.job.stop[0])
