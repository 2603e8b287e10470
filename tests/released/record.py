"""Saves what this checkout promises its callers: `python -m tests.released.record NAME`.

Run it once, on a release. The file that it writes is never edited afterwards.
"""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

from fastapi.testclient import TestClient

import ouvol
from ouvol.api.app import create_app
from ouvol.runtime.settings import Settings
from tests.support import EULER, METHODS, ROOT, constant, expression, request

FOLDER = Path(__file__).parent
_SCOTT = {"sigma": {"kind": "scott", "scale": 0.2}, "k": 0.9, "alpha": 3, "correlation": -0.7}
_BOOK = [(1.1, 2, "put"), (0.9, 1.5), {"id": 7, "strike": 1, "maturity": 2, "rate": 0.05}, (1, 1)]
_MARKET = {"spot": 1, "rate": 0.03, "dividend_yield": 0.01, "valuation_time": 1}
_PRICED = [
    *({**request(_BOOK, _MARKET, m, **_SCOTT), "greeks": True} for m in METHODS.values()),
    request(sigma=constant(20)),
    request(method={**EULER, "rule": "right", "antithetic": True}, alpha=1500),
    request(**{**_SCOTT, "correlation": 0.7}),
    request(method={"tolerance": 1e-18}),
    request(sigma={"kind": "exp_shifted", "c": 0.2}, k=0),
    request(sigma={"kind": "stein_stein"}, method={"kind": " QMC", "seed": "3"}),
]
_REFUSED = [
    request(k=-1),
    request([(1, -1)]),
    request(market={"spot": 1, "rates": 0.02}),
    request(sigma={"kind": "abs_afine"}),
    request(sigma=expression("sin(y)")),
    request(sigma=expression("y")),
    request(method=EULER, alpha=2000),
    request(method={**EULER, "paths": 10**8}),
    request(method={"kind": "fourier"}, convergence={"paths": [10]}),
]


def _calls(schema):
    for path, item in schema["paths"].items():
        if "post" in item:
            examples = item["post"]["requestBody"]["content"]["application/json"]["examples"]
            yield from ({"url": path, "json": example["value"]} for example in examples.values())
    yield from ({"url": "/v1/price", "json": body} for body in _PRICED + _REFUSED)
    yield {"url": "/v1/price/batch", "json": {"requests": [request(), _REFUSED[0]]}}
    yield {"url": "/v1/price", "content": "{", "headers": {"Content-Type": "application/json"}}
    yield {"url": "/v1/price", "content": "{}", "headers": {"Content-Type": "text/plain"}}
    yield from (
        {"method": "GET", "url": url} for url in ("/healthz", "/readyz", "/v2", "/v1/price")
    )


def _exchange(client, call):
    call = {"method": "POST", **call}
    response = client.request(**call)
    return {"call": call, "status": response.status_code, "answer": response.json()}


def exchanges(client):
    saved = [_exchange(client, call) for call in _calls(client.get("/openapi.json").json())]
    for fit in [each for each in saved if each["call"]["url"] == "/v1/calibrate"]:
        body = request([(90, 0.5, "put"), (105, 3)], fit["call"]["json"]["market"])
        saved.append(
            _exchange(
                client, {"url": "/v1/price", "json": {**body, "model": fit["answer"]["model"]}}
            )
        )
    return saved


def _flags(*command):
    text = subprocess.check_output(
        [sys.executable, "-m", "ouvol", *command, "--help"], text=True, cwd=ROOT
    )
    return sorted(set(re.findall(r"--[a-z-]+", text)))


def _members(thing):
    if inspect.isfunction(thing):
        return list(inspect.signature(thing).parameters)
    return list(getattr(thing, "model_fields", ()))


def names(client):
    """Lists of names, by where they are used. A later release may only add to each."""
    schema = client.get("/openapi.json").json()
    objects = schema["components"]["schemas"]
    return {
        "operations": [
            f"{verb} {path} {route['operationId']} {route['tags'][0]} {status}"
            for path, item in schema["paths"].items()
            for verb, route in item.items()
            for status in route["responses"]
        ],
        **{f"schema {name}": list(spec["properties"]) for name, spec in objects.items()},
        "optional fields": [
            f"{name}.{field}"
            for name, spec in objects.items()
            for field in spec["properties"]
            if field not in spec.get("required", ())
        ],
        "python": list(ouvol.__all__),
        **{f"python {name}": _members(getattr(ouvol, name)) for name in ouvol.__all__},
        "flags": _flags(),
        **{f"flags {command}": _flags(command) for command in ("serve", "price", "calibrate")},
        "settings": list(Settings.model_fields),
        "metrics": re.findall(r"# TYPE (ouvol\w+(?<!_created) \w+)", client.get("/metrics").text),
    }


if __name__ == "__main__":
    with TestClient(create_app()) as client:
        lines = ",\n".join(map(json.dumps, exchanges(client)))
        text = f'{{"names": {json.dumps(names(client))},\n"exchanges": [\n{lines}]}}\n'
    (FOLDER / f"{sys.argv[1]}.json").write_text(text)
