"""What the service takes as clean input, and how it refuses the rest."""

import json
from datetime import date, timedelta

import pytest
from fastapi.testclient import TestClient

from ouvol.api.app import create_app
from ouvol.runtime.settings import Settings
from tests.support import EULER, refusal, request

TEXT = json.dumps(request([(1, 1, "call")], method={**EULER, "paths": 1000}))
JSON = {"Content-Type": "application/json"}


def post(client, body, path="/v1/price"):
    return client.post(path, content=body, headers=JSON)


def edited(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1)


@pytest.mark.parametrize(
    "body",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        edited('"call"', '"CALL"'),
        edited("0.02", '"0.02"'),
        edited("0.02", '" 2e-2 "'),
        edited('"euler"', '" Euler"').replace("abs_affine", "ABS_AFFINE"),
        edited("1000", "1e3"),
        edited("1000", '"1000"'),
    ],
    ids=range(10),
)
def test_other_spellings_give_the_same_answer(client, body):
    assert post(client, body).content == post(client, TEXT).raise_for_status().content


@pytest.mark.parametrize(
    ("old", "new", "field", "says"),
    [
        ("0.02", '"2%"', "market.rate", '"2%"'),
        ("0.02", '"0,02"', "market.rate", "point for decimals"),
        ("0.02", '"1_0"', "market.rate", "finite number"),
        ("0.02", "true", "market.rate", "is true"),
        ("0.02", "null", "market.rate", "is null"),
        ("0.02", "NaN", "market.rate", "finite"),
        ("0.02", "-Infinity", "market.rate", "finite"),
        ("0.02", "1e999", "market.rate", "finite"),
        ("0.02", "9" * 5000, "market.rate", "finite"),
        ("0.02", '0.02, "rate": 0.03', "market.rate", "twice"),
        ('"kind": "euler"', '"kind": "euler", "kind": "euler"', "method.kind", "twice"),
        ("1000", "10.5", "method.paths", "whole number"),
        ("1000", "true", "method.paths", "whole number"),
        ("1000", "1", "method.paths", "at least 2"),
        ("1000", '1001, "antithetic": true', "method.paths", "use 1002"),
        ('"seed": 1', f'"seed": {2**53}', "method.seed", f"at most {2**53 - 1}"),
        ('"rate"', '"rates"', "market.rates", "did you mean 'rate'"),
        ('"strike"', '"Strike"', "options[0].Strike", "did you mean 'strike'"),
        ('"b": 0.2', '"b": 0.2, "zzz": 1', "model.sigma.zzz", "kind, a, b"),
        ('"b": 0.2', '"b": -1', "model.sigma.b", "at least 0"),
        ('"k": 0.1', '"k": 0.1, "correlation": 1', "model.correlation", "less than 1"),
        ('"k": 0.1,', "", "model.k", "required"),
        ("abs_affine", "abs_afine", "model.sigma.kind", "did you mean 'abs_affine'"),
        ('"kind": "abs_affine",', "", "model.sigma.kind", "required"),
        ('"call"', '"straddle"', "options[0].type", "'call' or 'put'"),
        ('"call"', '"call", "id": "\\ud800"', "options[0].id", "text"),
        (TEXT, "[]", "body", "must be an object"),
    ],
    ids=lambda value: value[:14],
)
def test_bad_fields_are_refused_by_name(client, old, new, field, says):
    named, message = refusal(post(client, edited(old, new)))
    assert named == field
    assert says in message


def test_a_key_that_is_no_text_is_refused(client):
    assert refusal(post(client, edited('"rate"', '"\\ud800"')))[0].startswith("market")


def test_every_bad_field_is_listed(client):
    problem = client.post("/v1/price", json=request([(0, 1), (1, 1), (1, "x")])).json()
    assert [e["field"] for e in problem["errors"]] == ["options[0].strike", "options[2].maturity"]


def test_a_long_list_names_its_first_bad_item(client):
    problem = client.post("/v1/price", json=request([(1, 1)] * 500 + [(0, 1)] * 500)).json()
    assert [error["field"] for error in problem["errors"]] == ["options[500].strike"]


@pytest.mark.parametrize(
    ("body", "says"),
    [
        (b'{\n "market": ,}', "line 2, column 12"),
        (b"", "line 1, column 1"),
        (b'{"a": "\xff"}', "byte 8"),
        (b"[" * 100_000, "too deep"),
    ],
    ids=range(4),
)
def test_what_is_not_json_is_a_400_that_says_where(client, body, says):
    assert says in refusal(post(client, body), 400)[1]


def test_another_media_type_is_a_415_that_names_the_header(client):
    response = client.post("/v1/price", content=TEXT, headers={"Content-Type": "text/plain"})
    assert "Content-Type: application/json" in refusal(response, 415)[1]


def test_unknown_routes_and_methods_get_problem_documents(client):
    refusal(client.get("/v2/price"), 404)
    refusal(client.get("/v1/price"), 405)


@pytest.mark.parametrize("chunked", [False, True])
def test_an_oversized_body_is_a_413(client, chunked):
    body = b" " * (8 * 2**20 + 1)
    assert "8,388,608" in refusal(post(client, iter([body]) if chunked else body), 413)[1]


HEAVY = {**EULER, "paths": 10**6, "dt": 1e-4}


@pytest.mark.parametrize(
    "asked",
    [
        request(method={**HEAVY, "paths": 10**8}),
        request(method={**EULER, "dt": 5e-324}),
        request(method=EULER, convergence={"dt": [1e-8]}),
        request(method=EULER, convergence={"paths": [10**8]}),
        request([(1, 1), (1, 1.1), (1, 1.2)], method=HEAVY),
        request([(1, 1)] * 10_000, method={**HEAVY, "dt": 1}),
    ],
    ids=["paths", "steps", "by_dt", "by_paths", "maturities", "strikes"],
)
def test_too_much_work_is_refused_with_both_figures(client, asked):
    response = client.post("/v1/price", json=asked)
    assert response.json()["code"] == "limit_exceeded"
    assert "path-steps of work, and the limit is 2e+10" in refusal(response)[1]


def test_a_batch_sums_its_work(client):
    response = client.post("/v1/price/batch", json={"requests": [request(method=HEAVY)] * 3})
    assert refusal(response)[0] == "requests"


def test_limits_are_settings():
    client = TestClient(create_app(Settings(max_options=2, max_batch_items=1)))
    assert client.get("/v1/info").json()["limits"]["max_options"] == 2
    field, message = refusal(client.post("/v1/price", json=request([(1, 1)] * 3)))
    assert (field, message[:31]) == ("options", "has 3 items, and the limit is 2")
    batch = {"requests": [request()] * 2}
    assert refusal(client.post("/v1/price/batch", json=batch))[0] == "requests"


def test_a_bad_batch_item_spoils_no_other(client):
    overflow = json.dumps(request(sigma={"kind": "scott"}, y0=800))
    items = [TEXT, "7", edited("0.02", "NaN"), edited("0.02", '1, "rate": 1'), overflow, TEXT]
    answer = post(client, f'{{"requests": [{",".join(items)}]}}', "/v1/price/batch").json()
    alone = [post(client, item).json() for item in items]
    assert answer["responses"] == [{"error" if "code" in a else "result": a} for a in alone]
    assert [next(iter(item)) for item in answer["responses"]].count("error") == 4


def test_all_the_quotes_of_a_fit_may_be_priced_in_one_request(client):
    """As many as a calibration takes, each as long as a chain's, under a period for each expiry."""
    most = client.get("/v1/info").json()["limits"]["max_quotes"]
    expiries = [f"{date(2025, 9, 4) + timedelta(7 * week)}T16:00:00-04:00" for week in range(50)]
    option = {"id": "SPXW250904C06450000", "kind": "european", "type": "call"}
    options = [
        {**option, "strike": 4000.0 + 5 * (i // 50), "maturity": expiries[i % 50]}
        for i in range(most)
    ]
    market = {"spot": 6450, "valuation_date": "2025-09-03T16:00:00-04:00"}
    periods = [{"until": expiry, "level": 1 + i % 2 / 10} for i, expiry in enumerate(expiries)]
    model = {"sigma": {"kind": "scott", "scale": 0.15}, "k": 0.5, "periods": periods}
    response = client.post("/v1/price", json=request(options, market, **model))
    assert len(response.json()["results"]) == most
