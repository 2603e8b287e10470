"""API keys."""

from fastapi.testclient import TestClient

from ouvol.api.app import create_app
from ouvol.runtime.settings import Settings
from tests.support import refusal, request


def test_keys_guard_everything_but_probes_and_pages():
    client = TestClient(create_app(Settings(api_keys="first, second")))
    for offered in (None, "Bearer", "Bearer firs", "Basic first", "first", b"Bearer \xff"):
        headers = {"Authorization": offered} if offered else {}
        response = client.post("/v1/price", json=request(), headers=headers)
        assert "Authorization: Bearer" in refusal(response, 401)[1]
        assert response.headers["WWW-Authenticate"] == "Bearer"
    for offered in ("Bearer first", "bearer second"):
        assert client.post(
            "/v1/price", json=request(), headers={"Authorization": offered}
        ).is_success
    assert {client.get(path).status_code for path in ("/v1/info", "/metrics")} == {401}
    open_paths = ("/healthz", "/readyz", "/docs", "/openapi.json")
    assert {client.get(path).status_code for path in open_paths} == {200}
