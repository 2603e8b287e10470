"""/v1/surface, its command and its function: defaults, refusals, warnings and CSV."""

import csv
import io
import json

import pytest

import ouvol
from ouvol.__main__ import main
from ouvol.operations.catalogue import SURFACE
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from tests.support import refusal
from tests.surface.test_figures import BLACK, FLAT, SCOTT

CSV = {"Accept": "text/csv"}
DATED = {
    "market": FLAT | {"valuation_date": "2025-01-02", "valuation_time": 3},
    "model": SCOTT | {"quoted_until": "2025-06-01"},
}
BEYOND = DATED | {"maturities": ["2025-06-01", 4], "strikes": [1, 100]}


def test_default_maturities_count_from_now_and_end_with_the_quotes():
    answer = ouvol.surface(DATED)
    lives = [expiry.maturity - 3 for expiry in answer.expiries]
    assert lives == pytest.approx([7 / 365, 1 / 12, 0.25, 150 / 365])
    assert answer.warnings == []
    strikes = [point.strike for point in answer.expiries[0].points]
    assert len(strikes) == 7
    assert strikes == sorted(strikes)


@pytest.mark.parametrize(
    ("changes", "code", "field"),
    [
        (BEYOND, "beyond_quotes", "maturities[1]"),
        ({"maturities": [30, 60]}, "looks_like_days", "maturities[0], maturities[1]"),
        ({"moneyness": [90, 100]}, "looks_like_price", "moneyness"),
        ({"market": {"spot": 100, "rate": 3}}, "looks_like_percentage", "market.rate"),
    ],
)
def test_a_warning_names_its_field(changes, code, field):
    [warning] = ouvol.surface({"market": FLAT, "model": BLACK} | changes).warnings
    assert (warning.code, warning.message.partition(":")[0]) == (code, field)


@pytest.mark.parametrize(
    ("changes", "field", "says"),
    [
        ({"strikes": [100], "deltas": [0.5]}, "deltas", "one of"),
        ({"strikes": [100], "moneyness": [1]}, "moneyness", "one of"),
        ({"strikes": []}, "strikes", "1"),
        ({"strikes": [100, 1e-300]}, "strikes[1]", "factor"),
        ({"deltas": [0.5, 0]}, "deltas[1]", "no strike"),
        ({"deltas": [25]}, "deltas[0]", "less than 1"),
        ({"maturities": [1, 0]}, "maturities[1]", "after now"),
        ({"maturities": ["2025-06-20"]}, "maturities[0]", "valuation_date"),
        ({"maturities": [1] * 300, "strikes": [1] * 300}, "strikes", "90,000 points"),
        ({"model": SCOTT | {"y0": 800}}, "model.sigma", "overflows"),
    ],
)
def test_a_refusal_names_its_field_and_is_never_csv(client, changes, field, says):
    body = {"market": FLAT, "model": BLACK} | changes
    named, message = refusal(client.post("/v1/surface", json=body, headers=CSV))
    assert named == field
    assert says in message


def test_work_is_limited_first_and_can_be_stopped_and_threads_change_nothing():
    body = json.dumps(DATED).encode()
    with pytest.raises(ouvol.OuvolError, match=r"maturities: .* path-steps"):
        SURFACE.plan(body, Limits(max_path_steps=10**6))
    plan, stopped = SURFACE.plan(body, Limits()), Job(Threads(1))
    assert plan.run(Job(Threads(1))) == plan.run(Job(Threads(3)))
    stopped.cancel()
    with pytest.raises(ouvol.OuvolError, match="stopped"):
        plan.run(stopped)


def test_csv_has_the_json_answer_s_figures_and_names_its_warnings(client):
    answer = client.post("/v1/surface", json=BEYOND).json()
    assert ouvol.surface(BEYOND).model_dump() == answer
    response = client.post("/v1/surface", json=BEYOND, headers=CSV)
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    assert response.headers["x-warnings"] == "beyond_quotes"
    expected = [
        {name: "" if value is None else str(value) for name, value in (expiry | point).items()}
        for expiry in answer["expiries"]
        for point in expiry.pop("points")
    ]
    assert list(csv.DictReader(io.StringIO(response.text))) == expected
    assert expected[0]["date"] == "2025-06-01"
    assert "x-warnings" not in client.post("/v1/surface", json=DATED, headers=CSV).headers


def test_the_command_writes_csv_or_json_by_the_output_s_name(client, tmp_path, capsys):
    (request := tmp_path / "request.json").write_text(json.dumps(BEYOND))
    assert main(["surface", str(request), "--output", str(table := tmp_path / "out.CSV")]) == 0
    assert table.read_bytes() == client.post("/v1/surface", json=BEYOND, headers=CSV).content
    assert capsys.readouterr().err.startswith("warning: maturities[1]: is after")
    assert main(["surface", str(request)]) == 0
    assert json.loads(capsys.readouterr().out) == client.post("/v1/surface", json=BEYOND).json()
