"""Wherever the time runs out, a fit still answers. The clock here is a count of checks."""

import contextlib
import itertools
import time

import pytest

import ouvol
from ouvol.calibration.plan import CalibrationPlan
from ouvol.runtime.job import Job, OutOfTime
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from tests.calibration.generated import MARKET, known_chain, known_model
from tests.calibration.test_american import chain


def fit_until(monkeypatch, asked, checks):
    """Time is up after so many checks. Returns the answer, the work after, and all the work."""
    job, count, check = Job(Threads(1)), itertools.count(), Job.check
    job.deadline, done_in_time = time.monotonic() + 1e4, []

    def counted(self):
        if self is not job and next(count) >= checks:
            done_in_time.append(job.done)
            self.cancel()
        check(self)

    with monkeypatch.context() as patch:
        patch.setattr(Job, "check", counted)
        answer = CalibrationPlan(ouvol.CalibrationRequest(**asked), Limits()).run(job)
    return answer, job.done - min(done_in_time, default=job.done), job.done


def test_a_european_fit_stops_at_any_stage_and_only_reprices_after(monkeypatch):
    days = (9, 30, 93, 366)
    quotes, _ = known_chain(known_model(0, days), days)
    asked = {"market": MARKET, "quotes": quotes, "term_structure": "full"}
    whole, _, all_work = fit_until(monkeypatch, asked, 10**9)
    errors = []
    for checks in (0, 30, 300):
        answer, late_work, _ = fit_until(monkeypatch, asked, checks)
        assert not answer.converged
        assert "not_converged" in {warning.code for warning in answer.warnings}
        assert late_work < 0.1 * all_work
        errors.append(answer.core_rmse)
    assert 0.05 > errors[0] > errors[-1] > 0.9 * whole.core_rmse


@pytest.mark.parametrize(
    ("checks", "shortfall"),
    [(0, "early exercise is left in the quotes"), (40, "valued at a constant volatility")],
)
def test_an_american_fit_says_what_it_had_no_time_for(monkeypatch, checks, shortfall):
    asked = {"market": {"spot": 100}, "quotes": chain("flat")[0], "term_structure": "full"}
    answer, _, _ = fit_until(monkeypatch, asked, checks)
    messages = [w.message for w in answer.warnings if w.code == "tolerance_not_met"]
    assert shortfall in messages[0]
    assert "`model_price`" in messages[1]
    assert answer.rmse < 0.1


def test_a_part_of_a_job_runs_out_of_time_alone_but_is_cancelled_with_the_whole():
    job = Job(Threads(1))
    job.deadline = time.monotonic() + 0.02
    with job.time_limited(0.5) as part, contextlib.suppress(OutOfTime):
        while time.monotonic() < job.deadline + 30:
            part.check()
    assert (part.stop[0], job.stop[0]) == (1, 0)
    job.deadline = time.monotonic() + 1e4
    with job.time_limited(0.5) as part:
        part.expect(7)
        job.cancel()
        with pytest.raises(ouvol.OuvolError, match="stopped"):
            part.check()
    assert job.total == 7
