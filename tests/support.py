"""Requests and reference figures that many tests use."""

import json
import math
from pathlib import Path

from scipy.special import ndtr

import ouvol

ROOT = Path(__file__).parents[1]
REFERENCE = {
    case["name"]: case for case in json.loads((ROOT / "tests/data/prices.json").read_text())
}
# The path of each POST route, by its operation's name.
PATHS = {
    item["post"]["operationId"]: path
    for path, item in json.loads((ROOT / "openapi/openapi.json").read_text())["paths"].items()
    if "post" in item
}

ABS_AFFINE = {"kind": "abs_affine", "a": 1, "b": 0.2}
EULER = {"kind": "euler", "seed": 1}
FOURIER = {"kind": "fourier"}
QMC = {"kind": "qmc", "seed": 1}
METHODS = {"euler": EULER, "fourier": FOURIER, "qmc": QMC}
JSON = {"Content-Type": "application/json"}
STREAM = {"Accept": "application/x-ndjson"}


def request(options=((1, 1),), market=None, method=None, convergence=None, **model):
    """The paper's example, with changes. An option is (strike, maturity), then perhaps a type."""
    keys = ("strike", "maturity", "type")
    return {
        "market": market or {"spot": 1, "rate": 0.02},
        "model": {"alpha": 1, "k": 0.1, "y0": 0.1, "sigma": ABS_AFFINE, **model},
        "options": [
            o if isinstance(o, dict) else dict(zip(keys, o, strict=False)) for o in options
        ],
        "method": method,
        "convergence": convergence,
    }


def reference_request(name, method=None):
    case = REFERENCE[name]
    options = [(strike, case["maturity"]) for strike in case["strikes"]]
    return request(options, case["market"], method, **case["model"])


def results(*arguments, **changes):
    return ouvol.price(request(*arguments, **changes)).results


def constant(volatility):
    return {"kind": "constant", "volatility": volatility}


def expression(variance, **parameters):
    return {"kind": "expression", "variance": variance, "parameters": parameters}


def uncertainty(result):
    """How far a result may be from the right price, a small time step's bias aside."""
    return 4 * result.std_error if result.error_estimate is None else result.error_estimate


def black_scholes(spot, strike, life, volatility, rate=0.0, dividend_yield=0.0, sign=1):
    discounted_forward, discounted_strike = (
        spot * math.exp(-dividend_yield * life),
        strike * math.exp(-rate * life),
    )
    deviation = volatility * math.sqrt(life)
    d1 = math.log(discounted_forward / discounted_strike) / deviation + deviation / 2
    return sign * (
        discounted_forward * ndtr(sign * d1) - discounted_strike * ndtr(sign * (d1 - deviation))
    )


def refusal(response, status=422):
    """The first field and message of a problem document."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    if not problem["errors"]:
        return "", problem["detail"]
    return problem["errors"][0]["field"], problem["errors"][0]["message"]
