"""What a market refuses, what it hints at, and that every route takes it."""

import datetime as dt
import json
import math

import numpy as np
import pytest

import ouvol
from ouvol.market.curve import Curve
from ouvol.market.market import Market
from tests.support import black_scholes, constant, refusal, request

NOW = {"valuation_date": "2025-01-02"}
POINT, PAID = {"maturity": 1, "forward": 101}, {"time": 0.5, "amount": 1}


def asked(market=(), options=({},)):
    book = [{"strike": 100, "maturity": 1, **option} for option in options]
    return request(book, {"spot": 100, **dict(market)}, sigma=constant(0.2), k=0)


@pytest.mark.parametrize(
    ("market", "option", "field", "says"),
    [
        ({}, {"maturity": "2025-06-20"}, "options[0].maturity", "market.valuation_date"),
        ({"curve": [POINT | {"maturity": "2025-06-20"}]}, {}, "market.curve[0].maturity", "now"),
        ({"dividends": [PAID | {"time": "2025-06-20"}]}, {}, "market.dividends[0].time", "now"),
        (NOW, {"maturity": "2025-02-30"}, "options[0].maturity", "no such day"),
        (NOW, {"maturity": "01/02/2025"}, "options[0].maturity", "ISO 8601"),
        (NOW, {"maturity": "2025-06-20T25:00"}, "options[0].maturity", "ISO 8601"),
        (NOW, {"maturity": 20250620}, "options[0].maturity", "2025-06-20 if it is a date"),
        (NOW, {"maturity": "45828"}, "options[0].maturity", "at most 10000"),
        (NOW, {"maturity": True}, "options[0].maturity", "is true"),
        (NOW, {"maturity": "2025-01-01"}, "options[0].maturity", "before the valuation date"),
        (NOW, {"maturity": "2025-06-20T16:00Z"}, "options[0].maturity", "offset"),
        ({"valuation_date": "20250102"}, {}, "market.valuation_date", "2025-01-02 if"),
        ({"valuation_date": 0.5}, {}, "market.valuation_date", "ISO 8601"),
        ({"curve": [POINT, POINT | {"maturity": 0.5}]}, {}, "market.curve[1].maturity", "order"),
        ({"curve": [POINT, POINT]}, {}, "market.curve[1].maturity", "once"),
        ({"curve": [{"maturity": 1}]}, {}, "market.curve[0]", "forward, a discount"),
        ({"curve": [POINT | {"discount": 0}]}, {}, "market.curve[0].discount", "greater than 0"),
        ({"curve": [{"maturity": 1e-6, "discount": 0.9}]}, {}, "market.curve", "overflow"),
        ({"dividends": [PAID | {"amount": 50}] * 2}, {}, "market.dividends", "as much as"),
        ({"dividends": [PAID | {"amount": -1}]}, {}, "market.dividends[0].amount", "at least 0"),
        ({}, {"forward": 99, "dividend_yield": 0}, "options[0].forward", "not both"),
        ({}, {"forward": 1e-40}, "options[0].forward", "at least"),
    ],
)
def test_bad_markets_are_refused_by_name(client, market, option, field, says):
    named, message = refusal(client.post("/v1/price", json=asked(market, [option])))
    assert named == field
    assert says in message


@pytest.mark.parametrize("field", ["market.curve", "market.dividends", "model.periods"])
def test_long_lists_are_refused_before_they_are_read(client, field):
    body, (part, name) = asked(), field.split(".")
    body[part][name] = [0] * 1001
    [item] = client.post("/v1/price/batch", json={"requests": [body]}).json()["responses"]
    assert item["error"] == client.post("/v1/price", json=body).json()
    assert (item["error"]["code"], item["error"]["errors"][0]["field"]) == ("limit_exceeded", field)


def test_too_many_quotes_are_not_to_be_split(client):
    field, message = refusal(client.post("/v1/calibrate", json={"quotes": [0] * 50_001}))
    assert field == "quotes"
    assert "split" not in message


def test_times_are_written_back_as_they_came():
    times = [0.5, " 0.25", "2025-06-20T16:00Z", dt.date(2025, 6, 20)]
    read = ouvol.PriceRequest(**asked(NOW, [{"maturity": time} for time in times]))
    written = json.loads(json.dumps(read.model_dump()))
    assert [o["maturity"] for o in written["options"]] == [0.5, 0.25, times[2], "2025-06-20"]
    assert ouvol.PriceRequest(**written) == read


def test_one_instant_has_one_life():
    market = Market(spot=1, valuation_time=0.1, valuation_date="2025-01-02T09:30+01:00")
    spellings = ["2025-06-20", "2025-06-20T09:30", "2025-06-20T08:30Z", "2025-06-19T22:30-10"]
    assert {market.years_to(text, "time") for text in spellings} == {169 / 365}


def test_dividends_count_once_where_only_some_points_have_forwards():
    points = [{"maturity": 0.6, "discount": 1}, POINT]
    curve = Curve(Market(spot=100, curve=points, dividends=[PAID, PAID | {"time": 0.9}]))
    forwards = curve.forward(np.array([0.4, 0.5, 0.6, 0.8, 1]))
    assert forwards == pytest.approx([100, 99, 99, math.sqrt(99 * 101), 101], 1e-14)


def test_a_future_has_black_76s_rho():
    body = asked({"spot": 49, "rate": 0.05}, [{"strike": 50, "maturity": 0.4, "forward": 49}])
    [result] = ouvol.price(body | {"greeks": True}).results
    assert result.greeks.rho == pytest.approx(-0.795, abs=5e-4)


def codes(market=(), options=({},)):
    return [notice.code for notice in ouvol.price(asked(market, options)).warnings]


@pytest.mark.parametrize(
    ("maturities", "hinted"),
    [
        *((days, True) for days in ([23], [30], [7, 14], [0.5, 91.5])),
        *((years, False) for years in ([10], [5, 15, 20], [0.5, 30], [22.5], ["2075-01-02"])),
    ],
)
def test_days_get_a_hint_and_long_lives_do_not(maturities, hinted):
    assert ("looks_like_days" in codes(NOW, [{"maturity": m} for m in maturities])) == hinted


def test_the_hint_leaves_the_price_alone():
    [result] = ouvol.price(asked({}, [{"maturity": 23}])).results
    assert result.price == pytest.approx(black_scholes(100, 100, 23, 0.2))


@pytest.mark.parametrize(
    ("rates", "maturity", "warned"),
    [
        ({"dividend_yield": -3.6}, "2025-01-03", False),
        ({"dividend_yield": 2}, 0.1, True),
        ({"rate": 5}, 1, True),
        ({"rate": 5}, 0.001, True),
    ],
)
def test_a_yield_is_judged_by_its_effect_too(rates, maturity, warned):
    for market, option in ((NOW | rates, {}), (NOW, rates)):
        found = codes(market, [{"maturity": maturity, **option}])
        assert ("looks_like_percentage" in found) == warned


def test_the_studies_and_calibration_take_dates_curves_and_dividends(client):
    market = NOW | {"curve": [{"maturity": "2026-01-02", "discount": 0.9}]}
    market["dividends"] = [{"time": "2026-01-02", "amount": 5}]
    body = asked(market, [{"maturity": "2026-01-02", "type": "c"}])
    [option], shared = body["options"], {"market": body["market"], "model": body["model"]}
    price = black_scholes(95.5, 90, 1, 0.2)

    def answer(path, **body):
        return client.post(f"/v1/{path}", json=body).raise_for_status().json()

    [row] = answer("studies/deterministic", **shared, options=[option])["results"]
    assert (row["maturity"], row["exact_price"]) == (1, pytest.approx(price))
    steps = {"dt": [0.1], "reference_dt": 0.01, "paths": 8}
    [level] = answer("studies/discretization-error", **shared, option=option, **steps)["levels"]
    assert level["steps"] == 10
    quotes = [option | {"price": price}]
    fit = answer("calibrate", market=body["market"], sigma=constant(0.3), quotes=quotes)
    assert fit["model"]["sigma"]["volatility"] == pytest.approx(0.2, 1e-4)


@pytest.mark.filterwarnings("error")
def test_extreme_markets_are_priced_within_bounds_or_refused_by_name():
    random = np.random.default_rng(9)

    def draw(usual, *extremes):
        return float(random.choice(extremes)) if random.random() < 0.15 else usual

    def time():
        return draw(random.uniform(0, 3), -1e4, 0, 5e-324, 1e-15, 1.0000001e-15, 1e-9, 1, 1e4)

    def money(usual=100):
        return draw(usual * random.uniform(0.9, 1.1), 5e-324, 1e-30, 1e-9, 100, 1e9, 1e30)

    def rate():
        return draw(random.normal(0, 0.05), -1000, -50, 0, 50, 1000)

    def some(**fields):
        return {name: value for name, value in fields.items() if random.random() < 0.5}

    priced = 0
    for _ in range(1500):
        curve = [
            {"maturity": t, **(some(forward=money(), discount=money(1)) or {"discount": 1})}
            for t in sorted({time() for _ in range(3)})
        ]
        paid = [{"time": time(), "amount": money(1)} for _ in range(3)]
        market = some(spot=money(), rate=rate(), dividend_yield=rate(), curve=curve, dividends=paid)
        own = some(rate=rate()) | (some(forward=money()) or some(dividend_yield=rate()))
        body = asked(market, [{"strike": money(), "maturity": time(), **own}])
        try:
            [result] = ouvol.price(body | {"greeks": True}).results
        except ouvol.OuvolError as error:
            outcome = error.code, error.errors[0].field.startswith(("market.", "options[0]."))
        else:
            priced, outcome = priced + 1, None
            assert 0 <= result.price < math.inf, body
            assert result.maturity == 0 or None not in dict(result.greeks).values(), body
        assert outcome in (None, ("invalid_request", True)), body
    assert priced > 700
