"""The reading checked against itself, and against the market's hours."""

import pytest

from tests.chains.support import errors, priced, read

DAY = {"valuation_date": "2025-03-04"}


def table(options, strikes=1, prices=1, **columns):
    extra = "".join(f",{value}" for value in columns.values())
    rows = (
        f"{e},{k * strikes:.10g},{side},{p * prices:.10g},{p * prices:.10g}{extra}"
        for e, k, side, p in options
    )
    return ",".join(["expiry,strike,type,bid,ask", *columns]), *rows


def findings(warnings):
    return {code for code in warnings if not code.endswith("_assumed")}


def assert_restored(quotes, options):
    assert [quote["strike"] for quote in quotes] == [strike for _, strike, _, _ in options]
    assert [quote["ask"] for quote in quotes] == pytest.approx([o[3] for o in options], rel=1e-4)


@pytest.mark.parametrize("sides", [("call", "put"), ("call",), ("put",)])
@pytest.mark.parametrize("spot", [4.0, 80.0, 5000.0])
@pytest.mark.parametrize("volatility", [0.05, 0.3, 2.5])
def test_a_sound_chain_is_left_alone(spot, volatility, sides):
    options = priced(spot, (1, 45, 700), volatility, sides)
    _, quotes, warnings = read(*table(options, spot=spot, iv=volatility), **DAY)
    assert_restored(quotes, options)
    assert findings(warnings) - {"options_repeated"} == set()


@pytest.mark.parametrize("sides", [("call", "put"), ("call",)])
@pytest.mark.parametrize(
    ("strikes", "prices", "cause"),
    [(1000, 1, "thousandths"), (100, 1, "strikes are in hundredths"), (1, 100, "100 shares")],
)
def test_a_unit_that_is_certain_is_converted(strikes, prices, cause, sides):
    options = priced(sides=sides)
    _, quotes, warnings = read(*table(options, strikes, prices), spot=80, **DAY)
    assert_restored(quotes, options)
    assert cause in warnings["units_converted"]


@pytest.mark.parametrize(("spot", "sides"), [(80, ("call", "put")), (60000, ("put",))])
def test_prices_in_units_of_the_underlying_are_converted(spot, sides):
    options = priced(spot, sides=sides)
    market, quotes, warnings = read(*table(options, prices=1 / spot), spot=spot, **DAY)
    assert_restored(quotes, options)
    assert [point["forward"] for point in market["curve"]] == pytest.approx([spot] * 2, rel=1e-4)
    assert findings(warnings) == {"prices_converted"}


def test_the_spot_is_asked_for_where_it_would_tell_the_unit():
    lines = table(priced(), strikes=100)
    assert "strikes are in hundredths, or prices" in errors(*lines, **DAY)["spot"]
    assert read(*lines, spot=8000, **DAY)[1][0]["ask"] == pytest.approx(100 * priced()[0][3])


def test_a_unit_that_is_not_known_is_named_and_left():
    _, quotes, warnings = read(*table(priced(), prices=7), spot=80, **DAY)
    assert quotes[0]["ask"] == pytest.approx(7 * priced()[0][3])
    assert "falls by 7 for each unit of strike" in warnings["scale_mismatch"]
    assert "forward of 80" in read(*table(priced()), spot=800, **DAY)[2]["scale_mismatch"]


def test_a_volatility_beyond_belief_is_named():
    lines = table(priced(days=(400,), volatility=0.8))
    _, _, warnings = read(*lines, expiry="2025-03-05", **DAY)
    assert "volatility of 1.6e+03%" in warnings["scale_mismatch"]


def test_a_wrong_date_is_found_from_the_files_volatilities():
    lines = table(priced(days=(10, 200)), iv=0.3)
    message = read(*lines, valuation_date="2025-03-11")[2]["volatility_mismatch"]
    assert "54.8% and the file says 30.0%" in message
    assert "date near 2025-03-04" in message
    assert "volatility_mismatch" not in read(*lines, valuation_date="2025-03-05")[2]
    assert "units" in read(*table(priced(), iv=0.6), **DAY)[2]["volatility_mismatch"]


def test_parity_is_compared_with_the_files_spot_and_forwards():
    assert "imply a forward of 80" in read(*table(priced(), spot=84), **DAY)[2]["stale_spot"]
    assert "the file says 83" in read(*table(priced(), forward=83), **DAY)[2]["forward_mismatch"]
    assert findings(read(*table(priced(), spot=80.5, forward=80.2), **DAY)[2]) == set()
    assert findings(read(*table(priced(), spot=60, underlying="^VIX"), **DAY)[2]) == set()


def test_bids_in_percent_may_be_volatilities_but_cheap_options_are_not():
    def lines(bids):
        rows = (f"1,{4000 + 500 * i},{bid},{bid + 0.5}" for i, bid in enumerate(bids))
        return "T,strike,bid,ask", *rows

    _, quotes, warnings = read(*lines([31, 24, 18, 14, 15]), spot=5000)
    assert (quotes[0]["bid_volatility"], quotes[0]["ask_volatility"]) == (0.31, 0.315)
    assert "volatilities_assumed" in warnings
    assert read(*lines([1000, 500, 18, 0.1, 0.05]), spot=5000)[1][2]["bid"] == 18


@pytest.mark.parametrize(
    ("symbol", "stated", "taken"),
    [
        ("ABC", "2025-06-08T22:35", "2025-06-06T16:00"),  # a Sunday
        ("ABC", "2025-06-07", "2025-06-06T16:00"),
        ("ABC", "2025-06-09T08:00", "2025-06-06T16:00"),
        ("ABC", "2025-06-09T18:55", "2025-06-09T16:00"),
        ("ABC", "2025-06-19T12:00", "2025-06-18T16:00"),  # Juneteenth
        ("ABC", "2025-04-20T12:00", "2025-04-17T16:00"),  # Easter, after Good Friday
        ("ABC", "2025-06-09T16:15", None),
        ("SPXW", "2025-06-09T04:47", None),
        ("SPXW", "2025-06-09T16:18", None),
        ("SPXW", "2025-06-09T21:00", None),
        ("SPXW", "2025-06-09T18:00", "2025-06-09T16:00"),
        ("SPXW", "2025-06-06T21:00", "2025-06-06T16:00"),
        ("SPXW", "2025-06-08T22:35", "2025-06-06T16:00"),
    ],
)
def test_a_time_when_the_market_was_shut_goes_back_to_its_close(symbol, stated, taken):
    lines = "date,symbol,bid,ask", f"{stated},{symbol}250718C00100000,5,6"
    market, _, warnings = read(*lines, spot=100)
    assert market["valuation_date"] == f"{taken or stated}:00-04:00"
    assert ("market_closed" in warnings) == bool(taken)
    market, _, warnings = read(*lines, spot=100, valuation_date=stated)
    assert market["valuation_date"].startswith(stated)
    assert "market_closed" not in warnings


@pytest.mark.parametrize(
    ("underlying", "stated", "taken"),
    [
        ("NIFTY", "2024-08-15 11:00", "2024-08-14T15:30:00+05:30"),  # Independence Day
        ("NESN", "2024-08-18", "2024-08-16"),
        ("BTC", "2024-08-18", "2024-08-18"),
        ("", "2024-08-18", "2024-08-18"),
    ],
)
def test_other_markets_have_their_own_days(underlying, stated, taken):
    lines = "underlying,date,expiry,strike,iv", f"{underlying},{stated},2024-09-26,100,0.2"
    assert read(*lines, spot=100)[0]["valuation_date"] == taken


def test_at_night_the_files_volatilities_show_whether_its_quotes_have_moved():
    def at_night(days):
        lines = table(priced(5000.0, [days], 0.2), underlying="SPXW", iv=0.2)
        return read("Date: 2025-06-09 04:47", *lines, expiry="2025-06-09")

    market, _, warnings = at_night(3)
    assert market["valuation_date"] == "2025-06-06T16:00:00-04:00"
    assert findings(warnings) == {"market_closed"}
    market, _, warnings = at_night(0.47)
    assert (market["valuation_date"], findings(warnings)) == ("2025-06-09T04:47:00-04:00", set())


@pytest.mark.parametrize(
    ("symbol", "stated", "maturity"),
    [
        ("SPX   250620C00100000", "2025-06-20T20:00:00Z", "2025-06-20T09:30:00-04:00"),
        ("ABC250620C00100000", "2025-06-20 23:59:59", "2025-06-20T16:00:00-04:00"),
        ("ABC250703C00100000", "2025-07-03 13:00", "2025-07-03T13:00:00-04:00"),
    ],
)
def test_an_expirys_clock_counts_only_where_it_could_be_the_settlement(symbol, stated, maturity):
    lines = "symbol,expiry,bid,ask", f"{symbol},{stated},5,6"
    assert read(*lines, spot=100, **DAY)[1][0]["maturity"] == maturity
    given = f"{maturity[:10]}T17:00:00-04:00"
    assert read(*lines, spot=100, expiry=given, **DAY)[1][0]["maturity"] == given


def test_yfinances_times_are_in_utc_unless_they_cannot_be():
    def taken(*times):
        rows = (f"ABC250620C0010{i}000,2025-03-04 {clock},5,6" for i, clock in enumerate(times))
        return read("contractSymbol,lastTradeDate,bid,ask", *rows, spot=100)[0]["valuation_date"]

    assert taken("14:31:00", "15:59:49") == "2025-03-04T10:59:49-05:00"
    assert taken("09:31:00", "15:59:49") == "2025-03-04T15:59:49-05:00"


def test_options_on_a_future_have_it_for_their_forward():
    market, quotes, warnings = read(*table(priced(), underlying="CLM25"), rate=0.05, **DAY)
    assert (market["spot"], market["dividend_yield"]) == (pytest.approx(80, abs=1e-3), 0.05)
    assert (quotes[0]["kind"], "futures_assumed" in warnings) == ("american", True)
    for name in ("ABC", "DAX40", "WIG20"):
        assert "dividend_yield" not in read(*table(priced(), underlying=name), rate=0.05, **DAY)[0]
