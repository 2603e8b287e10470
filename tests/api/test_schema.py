"""The OpenAPI document, as other people's tools read it."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import Server
from tests.support import REFERENCE, ROOT, reference_request

pytestmark = pytest.mark.slow
TOOLS = Path(sys.executable).parent
# Set FUZZ_EXAMPLES for a long run.
EXAMPLES = os.environ.get("FUZZ_EXAMPLES", "40")


@pytest.fixture(scope="module")
def server():
    with Server(max_path_steps=3e8, max_seconds=5) as server:
        yield server


def test_schemathesis_finds_no_500_and_nothing_outside_the_schema(server, tmp_path):
    # A deadline's 504 is in the contract; a 500 is not, so the status check catches it.
    checks = "status_code_conformance,content_type_conformance,response_schema_conformance"
    options = ["--checks", f"{checks},response_headers_conformance", "--max-examples", EXAMPLES]
    options += ["--seed", "1", "--generation-database", "none", "--suppress-health-check", "all"]
    command = [TOOLS / "schemathesis", "run", f"{server.url}/openapi.json", *options]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    print(run.stdout[-6000:])
    assert run.returncode == 0
    assert server.metric('ouvol_requests_total{route="/v1/price",status="200"}') > 0
    assert '"status": 500' not in server.log()


def test_a_generated_client_prices_an_option(server, tmp_path, monkeypatch):
    options = [
        "--path",
        ROOT / "openapi/openapi.json",
        "--meta",
        "none",
        "--output-path",
        "generated",
    ]
    command = [TOOLS / "openapi-python-client", "generate", *options, "--fail-on-warning"]
    # The generator knows no text/csv, and would warn that it offers chains as files only.
    overrides = "content_type_overrides: {text/csv: application/octet-stream}"
    (tmp_path / "config.yaml").write_text(f"post_hooks: []\n{overrides}\n")
    subprocess.run([*command, "--config", "config.yaml"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    generated, models, route = (
        importlib.import_module(f"generated{name}")
        for name in ("", ".models", ".api.pricing.price")
    )
    asked = {key: value for key, value in reference_request("scott_skew").items() if value}
    with generated.Client(server.url, httpx_args={"trust_env": False}) as client:
        answer = route.sync(client=client, body=models.PriceRequest.from_dict(asked))
    assert [r.price for r in answer.results] == pytest.approx(
        REFERENCE["scott_skew"]["calls"], abs=1e-6
    )
