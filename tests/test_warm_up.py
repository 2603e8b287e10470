"""The first request pays no compilation. A fresh process shows it, free of other tests' work."""

import subprocess
import sys

from tests.support import ROOT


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
        before = count_compiled()
        for method in {**METHODS, "qmc": {"kind": "qmc", "tolerance": 0.1}}.values():
            corners = [{"k": 0}, {"sigma": constant(0.2)}, {"options": [(1, 0)]}]
            bodies = [reference_request(name, method) for name in REFERENCE]
            for body in bodies + [request(method=method, **corner) for corner in corners]:
                for greeks in (False, True):
                    client.post("/v1/price", json={**body, "greeks": greeks}).raise_for_status()
        print(before, count_compiled())


def test_no_kernel_is_compiled_or_loaded_after_start_up():
    code = "from tests.test_warm_up import *; price_everything_after_start_up()"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    before, after = map(int, output.split()[-2:])
    assert before == after > 5
