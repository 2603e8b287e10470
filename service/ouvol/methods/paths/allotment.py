"""The work that an order may take, in path-steps."""

from ouvol.runtime.job import Job


class Allotment:
    """The job already expects the `planned` work, and is told of the rest as it comes."""

    def __init__(self, job: Job, planned: float, spare: float) -> None:
        self._job, self._planned = job, planned
        self.left, self.spent = planned + spare, 0.0

    def spend(self, work: float) -> None:
        self._job.expect(max(work - max(self._planned - self.spent, 0.0), 0.0))
        self.left -= work
        self.spent += work
