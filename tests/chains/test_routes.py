"""Chains over HTTP."""

import gzip
import json

import pytest

import ouvol
from ouvol.chains.parameters import ChainParameters
from ouvol.operations.chains import ChainFile, ChainPlan
from ouvol.operations.examples import CALIBRATE, CHAIN
from ouvol.runtime.job import Job
from ouvol.runtime.threads import Threads
from ouvol.wire.json_text import decode
from ouvol.wire.limits import Limits
from tests.chains.containers import JSON_TABLES, as_json, xlsx
from tests.chains.layouts import LAYOUTS
from tests.chains.saving import WAYS, save
from tests.chains.vendors import DOCUMENTS
from tests.support import STREAM, refusal

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
CSV = {"Content-Type": "text/csv"}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_route_answers_as_python_does(client, name):
    body, given = save(LAYOUTS[name], WAYS["german"]), LAYOUTS[name].given
    answer = client.post("/v1/chain", content=body, params=given, headers=CSV)
    assert answer.json() == ouvol.read_chain(body, **given).model_dump()


@pytest.mark.parametrize("kind", ["text/csv; charset=utf-8", "application/vnd.ms-excel"])
def test_it_takes_browsers_types_and_gzip_and_streams(client, kind):
    body, headers = gzip.compress(CHAIN.encode()), {"Content-Type": kind, **STREAM}
    last = client.post("/v1/chain", content=body, headers=headers).text.splitlines()[-1]
    assert len(json.loads(last)["result"]["request"]["quotes"]) == 20


@pytest.mark.parametrize("kind", ["application/json", "text/csv", "application/x-ndjson", XLSX])
def test_the_bytes_tell_the_container_whatever_the_media_type(client, kind):
    layout = LAYOUTS["openbb"]
    header, *rows = layout.rows
    for body in (save(layout), xlsx({"Chain": layout.rows}), JSON_TABLES["lines"](header, rows)):
        answer = client.post("/v1/chain", content=body, headers={"Content-Type": kind})
        assert answer.json()["request"]["quotes"] == layout.quotes


def test_a_vendors_json_is_fitted_and_a_request_stays_a_request(client):
    document = json.loads(as_json(DOCUMENTS["terms_in_keys"].rows))
    fit = client.post("/v1/calibrate?sigma=scott&term_structure=none", json=document).json()
    assert fit["quotes"][4]["model_volatility"] == pytest.approx(0.25, abs=0.005)
    quotes = [{"type": "call", "strike": 1, "maturity": 1, "price": 0.1}] * 2
    assert refusal(client.post("/v1/calibrate", json={"quotes": quotes, "spot": 1}))[0] == "spot"
    misspelt = client.post("/v1/calibrate", json={"market": {}, "qoutes": quotes})
    assert "did you mean 'quotes'" in refusal(misspelt)[1]
    for body in (b"", b'{"quotes": [', CHAIN):
        broken = client.post(
            "/v1/calibrate", content=body, headers={"Content-Type": "application/json"}
        )
        assert broken.json()["code"] == "invalid_json"


def test_a_preview_is_as_pythons(client):
    answer = client.post("/v1/preview?columns=weight=1", content=CHAIN, headers=CSV).json()
    assert answer == ouvol.preview(CHAIN.encode(), columns="weight=1").model_dump()
    assert (answer["fields"][0], len(answer["rows"])) == ("weight", 10)


def test_a_plus_sign_and_empty_parameters_do_no_harm(client):
    url = "/v1/chain?valuation_date=2025-06-02T10:00+05:30&spot=&rate=0.04"
    market = client.post(url, content=CHAIN, headers=CSV).json()["request"]["market"]
    assert market == {"spot": 1000, "rate": 0.04, "valuation_date": "2025-06-02T10:00:00+05:30"}


@pytest.mark.parametrize("path", ["/v1/chain", "/v1/calibrate"])
def test_refusals_name_the_parameter(client, path):
    def post(query, body=CHAIN):
        return refusal(client.post(f"{path}?{query}", content=body, headers=CSV))

    assert post("", save(LAYOUTS["yahoo"]))[0] == "underlying"
    assert post("", b"") == ("body", "is empty")
    assert "did you mean 'valuation_date'" in post("valuation-date=2025-06-02")[1]
    for query in ("spot=-1", "spot=1&spot=2", "expiry=soon", "sigma=expression", "exercise=asian"):
        assert post(query)[0] == query.partition("=")[0]
    plain = client.post(path, content=CHAIN, headers={"Content-Type": "text/plain"})
    assert "Content-Type: text/csv" in refusal(plain, 415)[1]


def test_a_json_body_takes_no_parameters(client):
    body = next(iter(CALIBRATE.values())).request
    problem = client.post("/v1/calibrate?sigma=scott&spot=1", json=body).json()
    assert [error["field"] for error in problem["errors"]] == ["spot", "sigma"]


def test_one_step_is_the_two_with_the_readers_warnings_first(client):
    post = {"content": CHAIN.replace("^DEMO", "DEMO"), "headers": CSV}
    chain = client.post("/v1/chain", **post).json()
    choices = {"sigma": {"kind": "scott"}, "term_structure": "none"}
    fit = client.post("/v1/calibrate", json=chain["request"] | choices).json()
    at_once = client.post("/v1/calibrate?sigma=Scott&term_structure=none", **post).json()
    assert chain["warnings"]
    assert at_once == fit | {"warnings": chain["warnings"] + fit["warnings"]}


def test_one_step_warns_of_a_stale_spot_once(client):
    post = {"content": CHAIN, "headers": CSV}
    for url in ("/v1/chain?spot=1100", "/v1/calibrate?spot=1100&sigma=scott&term_structure=none"):
        codes = [warning["code"] for warning in client.post(url, **post).json()["warnings"]]
        assert codes.count("stale_spot") == 1


def test_the_barest_large_request_can_be_sent_back(client):
    rows = "".join(f"1,{strike},\n" for strike in range(2, 8000))
    answer = client.post("/v1/chain?spot=9", content=f"T,K,iv\n1,1,0.2\n{rows}", headers=CSV)
    request = json.dumps(answer.json()["request"], separators=(",", ":"))
    assert "null" not in request
    assert len(decode(request.encode())["quotes"]) == 7999


def test_reading_stops_when_its_job_is_cancelled():
    job = Job(Threads(1))
    job.cancel()
    with pytest.raises(ouvol.OuvolError, match="stopped"):
        ChainPlan(ChainFile(CHAIN.encode(), ChainParameters()), Limits()).run(job)


def test_the_schema_offers_a_chain_on_both_routes(client):
    paths = client.get("/openapi.json").json()["paths"]
    for path in ("/v1/chain", "/v1/calibrate"):
        route = paths[path]["post"]
        assert route["requestBody"]["content"]["text/csv"]["examples"]["chain"]["value"] == CHAIN
        assert {p["name"] for p in route["parameters"]} >= set(ChainParameters.model_fields)
    json_body = paths["/v1/calibrate"]["post"]["requestBody"]["content"]["application/json"]
    assert json_body["schema"]["$ref"].endswith("/CalibrationRequest")
