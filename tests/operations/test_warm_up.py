"""Compilation, seen from fresh processes that are free of other tests' work."""

import hashlib
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def count_compiled():
    import gc

    from numba.core.dispatcher import Dispatcher

    gc.unfreeze()  # start-up hides its objects from the collector
    return sum(len(o.signatures) for o in gc.get_objects() if issubclass(type(o), Dispatcher))


def price_everything_after_start_up():
    from fastapi.testclient import TestClient

    from ouvol.api.app import create_app
    from tests.support import METHODS, REFERENCE, constant, reference_request, request

    with TestClient(create_app()) as client:
        before, answers = count_compiled(), hashlib.sha256()
        for method in {**METHODS, "qmc": {"kind": "qmc", "tolerance": 0.1, "seed": 1}}.values():
            corners = [{"k": 0}, {"sigma": constant(0.2)}, {"options": [(1, 0)]}]
            bodies = [reference_request(name, method) for name in REFERENCE]
            for body in bodies + [request(method=method, **corner) for corner in corners]:
                for greeks in (False, True):
                    response = client.post("/v1/price", json={**body, "greeks": greeks})
                    answers.update(response.raise_for_status().content)
        for kind in ({"kind": "american"}, {"kind": "barrier", "barrier": {"lower": 0.8}}, {}):
            market = {"spot": 1, "rate": 0.02, "dividends": [{"time": 0.5, "amount": 0.02}]}
            options = [{**kind, "type": "put", "strike": 1, "maturity": life} for life in (0, 1)]
            body = request(options, market, {"kind": "pde", "tolerance": 0.01})
            for jumps in ([], [{"intensity": 1, "mean": -0.1, "deviation": 0.1}]):
                model = {**body["model"], "jumps": jumps}
                response = client.post("/v1/price", json={**body, "model": model, "greeks": True})
                answers.update(response.raise_for_status().content)
        print(before, count_compiled(), answers.hexdigest())


def start_on_two_cores():
    from numba.core import event

    from ouvol.operations.warm_up import warm_up_on_two_cores

    with event.install_recorder("numba:compile") as recorder:
        warm_up_on_two_cores()
    print(*{each.data["dispatcher"].py_func.__module__ for _, each in recorder.buffer})


def output_of(function, kernels):
    code = f"from tests.operations.test_warm_up import *; {function.__name__}()"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(kernels)}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=ROOT, env=environment, text=True).split()


@pytest.fixture(scope="module")
def kernels(tmp_path_factory):
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture(scope="module")
def runs(kernels):
    """The first compiles every kernel, and the second finds them in the cache."""
    return [output_of(price_everything_after_start_up, kernels) for _ in range(2)]


def test_no_kernel_is_compiled_or_loaded_after_start_up(runs):
    for before, after, _ in runs:
        assert int(before) == int(after) > 5


def test_fresh_and_cached_kernels_give_the_same_bytes(runs):
    assert runs[0][-1] == runs[1][-1]


def test_a_second_process_compiles_the_simulations(runs, kernels):
    """Only two small files' kernels are missing, one of each half."""
    for pattern in ("schobel_zhu.*", "regression.*"):
        assert [file.unlink() for file in list(kernels.rglob(pattern))]
    compiled = output_of(start_on_two_cores, kernels)
    assert "ouvol.methods.fourier.schobel_zhu" in compiled
    assert not any("qmc" in module for module in compiled)
    assert list(kernels.rglob("regression.*"))
