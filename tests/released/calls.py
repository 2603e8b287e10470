"""The calls that a release's record holds."""

import gzip
import json
from datetime import date

import ouvol
from scripts import sample_chain
from tests.chains.layouts import LAYOUTS
from tests.chains.saving import WAYS, save
from tests.released.replay import as_text
from tests.support import EULER, METHODS, constant, expression, request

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
    request([(1, "2025-06-20")]),
    request([{"kind": "american", "strike": 1, "maturity": 1}], method={"kind": "fourier"}),
    request([{"kind": "barrier", "strike": 1, "maturity": 1, "barrier": {}}]),
    request(periods=[{"until": 2}, {"until": 1}]),
]

_DATED_MARKET = {
    "spot": 100,
    "valuation_date": "2025-06-02T10:00-04:00",
    "curve": [
        {"maturity": "2025-09-02", "discount": 0.989},
        {"maturity": "2026-06-02", "discount": 0.96},
    ],
    "dividends": [{"time": "2025-08-11", "amount": 1.5}],
}
_PERIODS = [
    {"until": "2025-07-18", "level": 1.3, "k": 1.2},
    {"until": "2026-06-02", "correlation": -0.5},
]
_AT_THE_MONEY = {"strike": 100, "maturity": "2025-12-19T16:00-05:00"}
_BY_FOURIER = [
    {**_AT_THE_MONEY, "type": "P"},
    {"strike": 105, "maturity": 0.25, "forward": 101},
    {**_AT_THE_MONEY, "kind": "digital"},
    {**_AT_THE_MONEY, "kind": "forward_start", "strike": 1.05, "start": "2025-09-19"},
    {**_AT_THE_MONEY, "kind": "variance_swap", "strike": 0.2},
    {**_AT_THE_MONEY, "kind": "volatility_swap", "strike": 0.2},
]
_BY_PDE = [
    {**_AT_THE_MONEY, "kind": "american", "type": "put"},
    {**_AT_THE_MONEY, "kind": "barrier", "barrier": {"lower": 85}},
    {**_AT_THE_MONEY, "kind": "barrier", "barrier": {"lower": 80, "upper": 125}, "knock": "in"},
    {**_AT_THE_MONEY, "kind": "barrier", "barrier": {"lower": 101}, "knock": "in"},
]


def _dated(options, method=None, greeks=False):
    body = request(options, _DATED_MARKET, method, periods=_PERIODS, **_SCOTT)
    return {**body, "greeks": greeks}


_DATED = [
    _dated(_BY_FOURIER, greeks=True),
    _dated(_BY_PDE[:2], greeks=True),
    _dated([*_BY_PDE[2:], _BY_FOURIER[0]], {"tolerance": 1e-3}),
    _dated(_BY_FOURIER[:1], {"kind": "pde"}),
    *(_dated(_BY_FOURIER[:1], METHODS[name]) for name in ("qmc", "euler")),
]

# How each layout's file is saved.
_WAYS = {
    "cboe_old": "windows",
    "cboe": "plain",
    "yfinance": "utf-8-sig",
    "openbb": "bars",
    "nse": "grouped",
    "deribit": "plain",
    "end_of_day": "all_quoted",
    "datashop": "plain",
    "by_hand": "german",
    "api_fields": "tabs",
}
# It can be read only with the flags that follow it.
_BARE_FILE = "symbol;expiry;strike;type;price\n" + "".join(
    f"{symbol};{expiry};{strike};call;{price}\n"
    for symbol in ("ABC", "XYZ")
    for expiry in ("04/07/2025", "05/09/2025")
    for strike, price in (("95,000", "8,250"), ("100,000", "5,125"))
)
_BARE_FLAGS = (
    "--valuation-date 2025-06-02 --spot 100 --rate 0.03 --expiry 2025-09-05 --underlying XYZ "
    "--exercise european --date-order dmy --decimal-mark comma --filename quotes.csv"
)
_FITTED_EXPIRIES = ("2025-07-18", "2025-09-19", "2026-03-20")


def _post(url, body):
    return {"method": "POST", "url": url, "json": body}


def _upload(url, content, media_type="text/csv", **parameters):
    call = {"method": "POST", "url": url, "content": as_text(content)}
    call["headers"] = {"Content-Type": media_type}
    return call | ({"params": parameters} if parameters else {})


def _command(line, content):
    """The file is the first word after the command."""
    arguments = line.split()
    return {"arguments": arguments, "files": {arguments[1]: as_text(content)}}


def _american_quotes():
    """Of a constant model, at one short expiry, so that the fit is quick."""
    market = {"spot": 100, "rate": 0.05, "valuation_date": "2025-06-02"}
    options = [
        {"kind": "american", "type": side, "strike": strike, "maturity": str(date(2025, 9, 19))}
        for side, strikes in (("put", (85, 90, 95, 100)), ("call", (105, 110, 115)))
        for strike in strikes
    ]
    results = ouvol.price(request(options, market, **_SCOTT)).results
    quotes = [o | {"price": round(r.price, 3)} for o, r in zip(options, results, strict=True)]
    return {"market": market, "sigma": {"kind": "scott"}, "quotes": quotes}


def first_calls(schema):
    for path, item in schema["paths"].items():
        content = item.get("post", {}).get("requestBody", {}).get("content", {})
        for example in content.get("application/json", {}).get("examples", {}).values():
            yield _post(path, example["value"])
    yield from (_post("/v1/price", body) for body in _PRICED + _DATED + _REFUSED)
    yield _post("/v1/price/batch", {"requests": [request(), _REFUSED[0]]})
    yield _upload("/v1/price", b"{", "application/json")
    yield _upload("/v1/price", b"{}", "text/plain")
    yield _upload("/v1/price", gzip.compress(b"{}", mtime=0)[:-3], "application/json")
    for url in ("/healthz", "/readyz", "/v2", "/v1/price"):
        yield {"method": "GET", "url": url}

    for name, way in _WAYS.items():
        yield _upload("/v1/chain", save(LAYOUTS[name], WAYS[way]), **LAYOUTS[name].given)
    yield _upload("/v1/chain", _BARE_FILE.encode())
    chain = sample_chain.chain(_FITTED_EXPIRIES, range(-6, 5, 2)).encode()
    yield _upload("/v1/calibrate", chain)
    yield _post("/v1/calibrate", _american_quotes())

    priced = gzip.compress(json.dumps(request()).encode(), mtime=0)
    yield _command("price request.json.gz --output answer.json", priced)
    yield _command("price request.json", json.dumps(_REFUSED[0]).encode())
    yield _command(f"chain bare.csv {_BARE_FLAGS} -o request.json", _BARE_FILE.encode())
    line = "calibrate chain.csv --sigma scott --term-structure level --rate 0.04"
    yield _command(line, sample_chain.small_chain().encode())


def calls_with_a_fit(call, fit):
    """What a caller does with a saved fit: prices under it, and starts the next fit from it."""
    saved = {"market": fit["market"], "model": fit["model"]}
    spot = fit["market"]["spot"]
    options = [
        {"strike": 0.9 * spot, "maturity": 0.5, "type": "put"},
        {"strike": 1.05 * spot, "maturity": 3},
        {"kind": "variance_swap", "strike": 0.2, "maturity": 0.5},
    ]
    yield _post("/v1/price", {**saved, "options": options})
    if "content" in call:
        american = {"kind": "american", "type": "put", "strike": spot, "maturity": "2025-08-15"}
        yield _post("/v1/price", {**saved, "options": [american]})
        read = ouvol.read_chain(call["content"].encode("latin-1")).model_dump()["request"]
        yield _post("/v1/calibrate", {**read, "start_from": fit["model"]})
