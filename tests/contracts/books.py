"""Markets, models and contracts for the tests of the kinds."""

import json

import ouvol
from tests.support import ROOT

CASES = {
    case["name"]: case for case in json.loads((ROOT / "tests/data/contracts.json").read_text())
}
SCOTT, TWIN, CUBIC = (
    CASES[name]["model"] for name in ("scott_skew", "heston_twin", "cubic_with_periods")
)
MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
CURVED = {
    **MARKET,
    "curve": [{"maturity": 0.3, "discount": 0.995}, {"maturity": 2, "discount": 0.92}],
    "dividends": [{"time": 0.1, "amount": 2}],
}
EUROPEAN = {"strike": 100, "maturity": 0.9}
DIGITAL = {"kind": "digital", "strike": 104, "maturity": 0.9}
FORWARD_START = {"kind": "forward_start", "strike": 1.05, "start": 0.4, "maturity": 0.9}
VARIANCE_SWAP = {"kind": "variance_swap", "strike": 0.2, "maturity": 0.9}
VOLATILITY_SWAP = {**VARIANCE_SWAP, "kind": "volatility_swap"}
BY_FOURIER = [DIGITAL, FORWARD_START, VARIANCE_SWAP, VOLATILITY_SWAP]


def body(options, model=SCOTT, market=MARKET, **more):
    return {"market": market, "model": model, "options": options, **more}


def answer(*arguments, **more):
    return ouvol.price(body(*arguments, **more))


def priced(*arguments, **more):
    return answer(*arguments, **more).results


def codes(response):
    return [warning.code for warning in response.warnings]
