"""/v1/simulate, its command and its function: times, refusals, warnings and the three forms."""

import io
import json

import numpy as np
import pytest

import ouvol
from ouvol.__main__ import main
from ouvol.operations.catalogue import SIMULATE
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from tests.simulation.test_paths import EVERYTHING
from tests.support import STREAM, refusal
from tests.surface.test_figures import FLAT, SCOTT

CSV = {"Accept": "text/csv"}
USUAL = {"market": FLAT, "model": SCOTT, "paths": 3}
DATED = FLAT | {"valuation_date": "2025-01-02", "valuation_time": 3}
# Large enough to be written in several pieces.
BEYOND = {"market": DATED, "model": SCOTT | {"quoted_until": 3.5}, "paths": 700, "seed": 5}
BEYOND |= {"maturity": "2026-01-02", "count": 25}


@pytest.mark.parametrize(
    "form",
    [
        {"times": [3.2, "2025-05-28"]},
        {"times": np.array([3.2, 3.4])},
        {"maturity": "2025-05-28", "count": 2},
        {"times": {"maturity": 3.4, "count": 2}},
        {"times": {"count": 2}, "maturity": 3.4},
    ],
)
def test_each_form_of_the_times_gives_the_same_paths(form):
    asked = USUAL | {"market": DATED}
    answer = ouvol.simulate(asked | form)
    assert answer.times == pytest.approx([3.2, 3.4])
    assert answer.stock.shape == answer.y.shape == answer.volatility.shape == (3, 2)
    again = ouvol.simulate(asked | {"times": [3.2, 3.4], "seed": answer.seed})
    assert answer.stock == pytest.approx(again.stock, rel=1e-12)
    assert answer.seed != ouvol.simulate(asked | form).seed


@pytest.mark.parametrize(
    ("changes", "code", "field"),
    [
        (BEYOND, "beyond_quotes", "maturity"),
        ({"model": SCOTT | {"quoted_until": 1}, "times": [1, 2]}, "beyond_quotes", "times[1]"),
        ({"times": {"maturity": 30, "count": 30}}, "looks_like_days", "times.maturity"),
        ({"market": {"spot": 1, "rate": 3}, "times": [1]}, "looks_like_percentage", "market.rate"),
        (
            {"model": SCOTT | {"correlation": 0.5}, "times": [1]},
            "not_a_martingale",
            "model.correlation",
        ),
        ({"model": SCOTT | {"alpha": 1e5}, "times": [1]}, "coarse_time_step", "model"),
    ],
)
def test_a_warning_names_its_field(changes, code, field):
    [warning] = ouvol.simulate(USUAL | changes).warnings
    assert (warning.code, warning.message.partition(":")[0]) == (code, field)


@pytest.mark.parametrize(
    ("changes", "field", "says"),
    [
        ({}, "times", "required"),
        ({"maturity": 1}, "count", "required"),
        ({"times": {"count": 4}}, "maturity", "required"),
        ({"times": [1], "count": 4}, "count", "with times"),
        ({"times": [1], "maturity": 1}, "maturity", "with times"),
        ({"times": []}, "times", "at least 1"),
        ({"times": 12}, "times", "must be a list"),
        ({"times": [1, "soon"]}, "times[1]", "number of years"),
        ({"times": {"maturity": 1, "cuont": 2}}, "times.cuont", "count"),
        ({"times": [-1, 1]}, "times[0]", "past"),
        ({"times": [1, 1]}, "times[1]", "in order"),
        ({"times": ["2025-06-20"]}, "times[0]", "valuation_date"),
        ({"maturity": -1, "count": 2}, "maturity", "past"),
        ({"maturity": 0, "count": 2}, "maturity", "too near"),
        ({"maturity": 1, "count": 10_001}, "count", "at most 10000"),
        ({"times": [1], "paths": 0}, "paths", "at least 1"),
        ({"maturity": 1, "count": 252, "paths": 8000}, "paths", "2,016,000 values"),
        ({"times": [1], "paths": 10**6, "model": SCOTT | {"alpha": 1e3}}, "paths", "path-steps"),
        ({"times": [1], "model": SCOTT | {"y0": 800}}, "model.sigma", "overflows"),
        ({"times": [1], "market": {"spot": 1, "rate": 900}}, "market.rate", "overflow"),
        (
            {"times": [1], "market": {"spot": 1, "dividends": [{"time": 0.5, "amount": 2}]}},
            "market.dividends",
            "times[0] are worth",
        ),
    ],
)
def test_a_refusal_names_its_field(client, changes, field, says):
    named, message = refusal(client.post("/v1/simulate", json=USUAL | changes, headers=CSV))
    assert named == field
    assert says in message


def test_threads_change_nothing_and_the_work_is_counted_and_can_be_stopped():
    asked = USUAL | {"model": EVERYTHING, "times": [0.5, 1], "paths": 20_000}
    plan = SIMULATE.plan(json.dumps(asked).encode(), Limits())
    job = Job(Threads(1), plan.cost)
    assert plan.run(job) == plan.run(Job(Threads(3)))
    assert 0.1 * plan.cost < job.done <= plan.cost
    job.cancel()
    with pytest.raises(ouvol.OuvolError, match="stopped"):
        plan.run(job)


def test_json_csv_and_a_stream_have_the_function_s_numbers(client):
    answer, response = ouvol.simulate(BEYOND), client.post("/v1/simulate", json=BEYOND)
    assert response.text == answer.model_dump_json()
    assert response.json() == answer.model_dump()
    assert np.array_equal(ouvol.SimulationResponse(**response.json()).stock, answer.stock)
    lines = client.post("/v1/simulate", json=BEYOND, headers=STREAM).text.splitlines()
    assert json.loads(lines[-1]) == {"result": response.json()}
    response = client.post("/v1/simulate", json=BEYOND, headers=CSV)
    assert response.headers["x-warnings"] == "beyond_quotes"
    assert response.text.startswith("path,time,stock,y,volatility\r\n0,3.04,")
    table = np.loadtxt(io.StringIO(response.text), delimiter=",", skiprows=1).reshape(700, 25, 5)
    columns = np.arange(700)[:, None], answer.times, answer.stock, answer.y, answer.volatility
    assert np.array_equal(table, np.stack(np.broadcast_arrays(*columns), axis=-1))


def test_the_command_writes_csv_or_json_by_the_output_s_name(client, tmp_path, capsys):
    (request := tmp_path / "request.json").write_text(json.dumps(BEYOND))
    assert main(["simulate", str(request), "--output", str(table := tmp_path / "out.csv")]) == 0
    assert table.read_bytes() == client.post("/v1/simulate", json=BEYOND, headers=CSV).content
    assert capsys.readouterr().err.startswith("warning: maturity: is after")
    expected = client.post("/v1/simulate", json=BEYOND).text + "\n"
    assert main(["simulate", str(request)]) == 0
    assert capsys.readouterr().out == expected
    assert main(["simulate", str(request), "-o", str(saved := tmp_path / "out.json")]) == 0
    assert saved.read_text() == expected
