"""Refusals, warnings, repeatability and CSV."""

import csv
import io
import json
import pickle

import pytest

import ouvol
from ouvol.__main__ import main
from ouvol.operations.catalogue import RISK
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from tests.contracts.books import DIGITAL, EUROPEAN, FORWARD_START, MARKET, SCOTT, codes
from tests.risk.books import AMERICAN, BARRIER, DIVIDENDS, KINDS, STOCK, body, risk
from tests.support import refusal

MOVES = {"spot": [-0.1, 0.1], "volatility": [0.02], "days": [0, 10]}
MANY = [i / 1000 for i in range(1000)]


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (body([]), "positions"),
        ({**body([]), "positions": [EUROPEAN]}, "positions[0].quantity"),
        (body([STOCK, {**EUROPEAN, "multiplier": 0}]), "positions[1].multiplier"),
        (body([{**STOCK, "strike": 1}]), "positions[0].strike"),
        (body([{"kind": "stok"}]), "positions[0].kind"),
        (body([STOCK, DIGITAL, {**EUROPEAN, "maturity": -1}]), "positions[2].maturity"),
        (body([STOCK, {**FORWARD_START, "start": -1}]), "positions[1].start"),
        (body([STOCK, AMERICAN], method={"kind": "fourier"}), "positions[1].kind"),
        (body([EUROPEAN], pillars=[0.5, 0.5]), "pillars[1]"),
        (body([EUROPEAN], pillars=[0]), "pillars[0]"),
        (body([EUROPEAN], pillars=["2025-01-01"]), "pillars[0]"),
        (body([EUROPEAN], scenarios={"spot": [0, -10]}), "scenarios.spot[1]"),
        (body([EUROPEAN], scenarios={"days": [-1]}), "scenarios.days[0]"),
        (body([EUROPEAN], scenarios={"spot": []}), "scenarios.spot"),
        (body([EUROPEAN], scenarios={"spots": [0]}), "scenarios.spots"),
        (body([EUROPEAN], market=DIVIDENDS, scenarios={"spot": [0, -0.99]}), "scenarios.spot[1]"),
        (body([STOCK], scenarios=dict.fromkeys(MOVES, MANY)), "scenarios"),
        (body([AMERICAN], scenarios={"days": MANY, "volatility": MANY[:50]}), "scenarios"),
        (body([STOCK] * 50_001), "positions"),
        (body([EUROPEAN], method={"kind": "euler", "paths": 10**9}), "positions"),
    ],
)
def test_a_refusal_names_the_field(client, request_, field):
    assert refusal(client.post("/v1/risk", json=request_))[0] == field


def test_warnings_name_positions():
    touched = {**BARRIER, "barrier": {"lower": 100}}
    positions = [STOCK, touched, {**EUROPEAN, "rate": 3}]
    answer = risk(positions, {**SCOTT, "quoted_until": 0.5}, scenarios={"spot": [0, 10]})
    assert [warning.message.split(":")[0] for warning in answer.warnings] == [
        "positions[2].rate",
        "positions[2].maturity",
        "scenarios.spot[1]",
        "positions[1].barrier",
    ]


def test_a_missed_tolerance_is_reported_for_positions_and_for_scenarios():
    answer = risk([STOCK, EUROPEAN], method={"tolerance": 1e-20}, scenarios={"spot": [0.1]})
    assert codes(answer) == ["tolerance_not_met"] * 2
    assert [w.message.split(":")[0] for w in answer.warnings] == ["positions[1]", "scenarios"]


class Pickling(Threads):
    """Every task makes the journey that it would to a worker."""

    def map(self, tasks, job):
        return super().map((pickle.loads(pickle.dumps(task)) for task in tasks), job)


def test_the_bytes_do_not_depend_on_the_threads_or_on_pickling():
    sent = json.dumps(body([STOCK, *KINDS.values()], pillars=[1], scenarios=MOVES)).encode()
    first, second = (RISK.plan(sent, Limits()).run(Job(r)) for r in (Threads(1), Pickling(3)))
    assert first == second


def test_a_drawn_seed_is_shared_by_all_prices_and_repeats_the_answer():
    moves = {"volatility": [0.001]}
    drawn = risk([EUROPEAN], method={"kind": "euler", "dt": 0.01}, scenarios=moves)
    assert drawn.error_estimate is None
    assert drawn.scenarios[0].profit == pytest.approx(0.001 * drawn.greeks.implied_vega, rel=0.01)
    assert risk([EUROPEAN], method=drawn.method.model_dump(), scenarios=moves) == drawn


def test_a_cancelled_job_stops():
    job = Job(Threads(1))
    job.cancel()
    with pytest.raises(ouvol.OuvolError, match="stopped"):
        RISK.plan(json.dumps(body([EUROPEAN], scenarios=MOVES)).encode(), Limits()).run(job)


def test_csv_has_the_positions_and_keeps_labels_as_text(client, tmp_path):
    sent = body(
        [{**STOCK, "id": "=1+1", "quantity": -2}, {**EUROPEAN, "id": 'a,"b"'}], market=MARKET
    )
    response = client.post("/v1/risk", json=sent, headers={"Accept": "text/csv"})
    stock, option = csv.DictReader(io.StringIO(response.text))
    assert (stock["id"], stock["value"], option["id"]) == ("'=1+1", "-200.0", 'a,"b"')
    assert float(option["implied_vega"]) == ouvol.risk(sent).greeks.implied_vega
    (tmp_path / "book.json").write_text(json.dumps(sent))
    assert main(["risk", str(tmp_path / "book.json"), "-o", str(tmp_path / "book.csv")]) == 0
    assert (tmp_path / "book.csv").read_bytes() == response.content
