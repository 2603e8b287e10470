import pytest
from fastapi.testclient import TestClient
from hypothesis import settings

from ouvol.api.app import create_app
from ouvol.operations.warm_up import warm_up_on_two_cores

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_xdist_setupnodes():
    """Before the workers start, or each would compile the same kernels."""
    warm_up_on_two_cores()


@pytest.fixture(scope="session")
def client():
    warm_up_on_two_cores()
    with TestClient(create_app()) as client:
        yield client
