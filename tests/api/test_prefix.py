"""The service behind a proxy that serves it under a path."""

import re

import pytest
from fastapi.testclient import TestClient

from ouvol.api.app import create_app
from ouvol.runtime.settings import Settings
from tests.support import constant, refusal, request


@pytest.mark.parametrize("strips", [True, False])
@pytest.mark.parametrize("prefix", ["/quant/ouvol", "/v", "/v1", "/explorer", "/metrics"])
def test_everything_is_right_under_a_prefix(logged, prefix, strips):
    app = create_app(Settings(root_path=prefix, api_keys="k"))
    base = "http://upstream" + ("" if strips else prefix)
    client, key = TestClient(app, follow_redirects=False), {"Authorization": "Bearer k"}
    body = request(sigma=constant(0.2))
    assert client.post(f"{base}/v1/price", json=body).status_code == 401
    assert client.get(f"{base}/metrics").status_code == 401
    assert client.post(f"{base}/v1/price", json=body, headers=key).status_code == 200
    assert [line["path"] for line in logged()] == ["/v1/price", "/metrics", "/v1/price"]
    assert 'route="/v1/price",status="200"} 1' in client.get(f"{base}/metrics", headers=key).text

    redirect = client.post(f"{base}/v1/price/?a=1", json=body, headers=key)
    assert (redirect.status_code, redirect.headers["Location"]) == (307, f"{prefix}/v1/price?a=1")
    assert f"see {prefix}/docs" in refusal(client.get(f"{base}/explorer/nothing"), 404)[1]
    assert client.get(f"{base}/openapi.json").json()["servers"] == [{"url": prefix}]
    assert f'<base href="{prefix}/">' in client.get(f"{base}/").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', client.get(f"{base}/docs").text)
    assert len(assets) >= 2
    for asset in [*assets, f"{prefix}/explorer/main.js"]:
        assert asset.startswith(f"{prefix}/")
        assert client.head(base + asset.removeprefix(prefix)).status_code == 200


def test_keys_hold_under_a_root_path_that_the_server_sets():
    client = TestClient(create_app(Settings(api_keys="k")), root_path="/ouvol")
    assert {client.get(path).status_code for path in ("/ouvol/v1/info", "/v1/info")} == {401}
    assert client.get("/ouvol/healthz").status_code == 200
