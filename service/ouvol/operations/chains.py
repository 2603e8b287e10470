"""The operations whose body is a chain's file. They read it as work, so that it can be stopped."""

from typing import NamedTuple

from ouvol.calibration.plan import CalibrationPlan
from ouvol.chains import reader
from ouvol.chains.parameters import ChainParameters
from ouvol.chains.preview import preview
from ouvol.chains.response import ChainResponse
from ouvol.runtime.job import Job
from ouvol.wire.limits import Limits

# Reading one byte of a file, in path-steps.
_BYTE_COST = 150


class ChainFile(NamedTuple):
    body: bytes
    parameters: ChainParameters


class ChainPlan:
    def __init__(self, file: ChainFile, limits: Limits) -> None:
        self._file, self._limits = file, limits
        self.cost: float = _BYTE_COST * len(file.body)

    def _read(self, job: Job) -> ChainResponse:
        chain = reader.read(self._file.body, self._file.parameters, self._limits, job.check)
        job.done += self.cost
        return chain

    def run(self, job: Job) -> bytes:
        return self._read(job).model_dump_json().encode()


class PreviewPlan(ChainPlan):
    def run(self, job: Job) -> bytes:
        answer = preview(self._file.body, self._file.parameters, self._limits, job.check)
        job.done += self.cost
        return answer.model_dump_json().encode()


class ChainFitPlan(ChainPlan):
    def run(self, job: Job) -> bytes:
        chain = self._read(job)
        plan = CalibrationPlan(chain.request, self._limits)
        job.expect(plan.cost)
        fit = plan.run(job)
        # Both may notice a stale spot, and the fit also says what it did about it.
        codes = {warning.code for warning in fit.warnings} & {"stale_spot"}
        warnings = [w for w in chain.warnings if w.code not in codes] + fit.warnings
        return fit.model_copy(update={"warnings": warnings}).model_dump_json().encode()
