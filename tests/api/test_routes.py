import json
import re

import pytest
from fastapi.testclient import TestClient

import ouvol
from ouvol.api.app import create_app
from ouvol.operations.catalogue import OPERATIONS
from ouvol.runtime.settings import Settings
from scripts.write_openapi import FOLDER, documents
from tests.support import EULER, METHODS, PATHS, ROOT, request

EXAMPLES = sorted(FOLDER.glob("examples/*/*.json"))


def test_the_committed_schema_and_examples_are_current():
    committed = {path: json.loads(path.read_text()) for path in FOLDER.rglob("*.json")}
    assert committed == dict(documents()), "run `make openapi`"


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_succeeds(client, path):
    response = client.post(PATHS[path.parent.name], json=json.loads(path.read_text()))
    assert response.status_code == 200
    assert '"error"' not in response.text
    assert response.json().get("warnings", []) == []
    assert "dur=" in response.headers["Server-Timing"]


def test_every_field_has_a_description_and_every_number_a_unit(client):
    units = "year|annual|currency|unit|fraction|number of|integer|bytes|characters|levels|"
    units += "path-steps|status|label|seconds"
    for name, schema in client.get("/openapi.json").json()["components"]["schemas"].items():
        for field, spec in schema["properties"].items():
            assert spec.get("description"), f"{name}.{field}"
            if re.search(r'"type": "(number|integer)"', json.dumps(spec)):
                assert re.search(units, spec["description"], re.IGNORECASE), f"{name}.{field}"


def test_swagger_ui_needs_no_other_host(client):
    page = client.get("/docs").text
    assert "//" not in page
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) >= 2
    assert all(client.get(asset).status_code == 200 for asset in assets)


def test_the_readmes_first_request(client):
    body = re.search(r"-d '(.*?)'", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    [result] = client.post("/v1/price", json=json.loads(body)).json()["results"]
    assert abs(result["price"] - 0.213565) < 4 * result["std_error"] < 0.002
    assert result["average_volatility"] == result["average_variance"] ** 0.5
    assert [point["steps"] for point in result["convergence"]["by_dt"]] == [100, 1000, 10_000]


@pytest.mark.parametrize("kind", [*METHODS, "auto"])
def test_the_method_sent_back_gives_the_same_bytes(client, kind):
    first = client.post("/v1/price", json=request(method={"kind": kind}))
    assert None not in first.json()["method"].values()
    again = client.post("/v1/price", json=request(method=first.json()["method"]))
    assert again.content == first.content


def test_without_a_seed_each_request_draws_its_own():
    assert len({ouvol.price(request(method={"kind": "euler"})).method.seed for _ in range(3)}) == 3


def test_the_same_bytes_on_1_2_and_5_threads():
    options = [(0.9, 1), (1.1, 0.5, "put")]
    series = {"dt": [0.01, 0.0007], "paths": [77, 30_000]}
    prices = [request(options, method=method, correlation=-0.5) for method in METHODS.values()]
    prices.append(request(options, method={**EULER, "paths": 20_001}, convergence=series))
    study = OPERATIONS["study_discretization_error"]
    calls = [("/v1/price", body) for body in prices] + [("/v1/price/batch", {"requests": prices})]
    calls.append(("/v1/calibrate", OPERATIONS["calibrate"].examples["scott"].request))
    calls.append((PATHS[study.name], study.examples["strong_order"].request))
    answers = []
    for threads in (1, 2, 5):
        client = TestClient(create_app(Settings(threads=threads)))
        answers.append([client.post(path, json=b).raise_for_status().content for path, b in calls])
    assert answers[0] == answers[1] == answers[2]


def test_labels_come_back_as_sent(client):
    labels = ["<b>é</b>\n", 7, "7", None]
    options = [{"id": label, "strike": 1, "maturity": 1} for label in labels]
    answer = client.post("/v1/price", json=request(options)).json()
    assert [result["id"] for result in answer["results"]] == labels


def test_info_and_health(client):
    info = client.get("/v1/info").json()
    assert info["version"] == ouvol.__version__
    assert len(info["sigma_kinds"]) == 8
    assert info["sigma_kinds"][0]["formula"] == "sigma^2 = a*abs(y) + b"
    assert client.get("/healthz").json() == {"status": "ok"}


def test_python_raises_one_kind_of_error():
    with pytest.raises(ouvol.OuvolError, match=r"model\.k: is -1") as raised:
        ouvol.price(request(k=-1))
    assert (raised.value.code, raised.value.errors[0].field) == ("invalid_request", "model.k")


def test_every_reference_in_the_schema_resolves(client):
    schema = client.get("/openapi.json")
    names = set(re.findall(r'"#/components/schemas/([^"]+)"', schema.text))
    assert names == set(schema.json()["components"]["schemas"])


def test_the_schema_makes_the_key_optional_on_just_the_routes_that_check_it():
    client = TestClient(create_app(Settings(api_keys="secret")))
    for path, item in client.get("/openapi.json").json()["paths"].items():
        [(method, route)] = item.items()
        is_guarded = client.request(method, path).status_code == 401
        assert route.get("security") == ([{"apiKey": []}, {}] if is_guarded else None)
        assert ("401" in route["responses"]) == is_guarded
