"""More invented chains: those with blocks, headings, odd units, or a vendor's JSON."""

import math
from datetime import UTC, date, datetime, time

from tests.chains.layouts import (
    AMERICAN,
    EXPIRIES,
    TODAY,
    Layout,
    listed,
    new_york,
    pairs,
    quote,
)
from tests.support import black_scholes

OPTIONS = listed(80.0)
FIRST = listed(80.0, EXPIRIES[:1])
CLOSE = "2025-03-04T16:00:00-05:00"
DAY = {"valuation_date": "2025-03-04"}


def days_to(expiry):
    return (expiry - TODAY).days


def of(expiry, side=None, options=OPTIONS):
    return [o for o in options if o.expiry == expiry and side in (None, o.type)]


def thinkorswim():
    rows = [["Stock quote and option quote for ABC on 3/4/25 15:30:00"], [], ["UNDERLYING"]]
    rows += [["LAST", "LX", "Net Chng", "BID", "BX", "ASK"], [80.0, "N", "+.10", 79.5, "P", 80.5]]
    rows += [[], ["UNDERLYING EXTRA INFO"], ["Yield", "PE", "Ex Div.Date"], ["1%", 31.5, "2/10/25"]]
    figures, market = ["Impl Vol", "LAST", "LX", "Last"], ["BID", "BX", "ASK", "AX"]
    header = ["", "", *figures, *market, "Exp", "Strike", *market, *figures, "", ""]
    for expiry in EXPIRIES:
        day = f"{expiry:%d %b %y}".upper()
        rows += [[], [f"{day}  ({days_to(expiry)})  100 (Weeklys)"], header]
        for pair in pairs(of(expiry)):
            call, put = ([o.bid, "X", o.ask, "X"] for o in pair)
            stale = ["25.00%", "<empty>", "X", 1.5]
            rows.append(["", "", *stale, *call, day, pair[0].strike, *put, *stale, "", ""])
    market = {"spot": 80.0, "valuation_date": "2025-03-04T15:30:00-05:00"}
    return Layout(rows, market, [quote(o, new_york(o)) | AMERICAN for o in OPTIONS])


def _ticker(o):
    return f"ABC {o.expiry.month}/{o.expiry.day}/{o.expiry:%y} {o.type[0].upper()}{o.strike:g}"


def _heading(expiry):
    return f"{expiry:%d-%b-%y} ({days_to(expiry)}d); CSize 100; IBrw .25; R .15; IFwd 80.10"


def _bloomberg(rows, options):
    quotes = [quote(o, symbol=_ticker(o)) | AMERICAN | {"forward": 80.1} for o in options]
    return Layout(rows, DAY | {"rate": 0.0015}, quotes, warnings=("valuation_date_assumed",))


def bloomberg_stacked():
    rows = [["Calls", *[""] * 5, "Puts"], ["Ticker", "Strike", "Bid", "Ask", "Last", "IVM"] * 2]
    for expiry in EXPIRIES:
        rows.append([_heading(expiry)])
        for pair in pairs(of(expiry)):
            rows.append(
                [cell for o in pair for cell in (_ticker(o), o.strike, o.bid, o.ask, 0, 25.1)]
            )
    return _bloomberg(rows, OPTIONS)


def bloomberg_expiries_side_by_side():
    """The right block has other strikes, and fewer."""
    left, right = of(EXPIRIES[0], "call"), listed(80.0, EXPIRIES[1:], (0.85, 1, 1.2))[::2]
    rows = [["Calls", *[""] * 4, "Calls"], ["Strike", "Ticker", "Bid", "Ask", ""] * 2]
    rows.append([_heading(EXPIRIES[0]), *[""] * 4, _heading(EXPIRIES[1])])
    lines = [[o, *right[i : i + 1]] for i, o in enumerate(left)]
    rows += [[c for o in line for c in (o.strike, _ticker(o), o.bid, o.ask, "")] for line in lines]
    return _bloomberg(rows, [o for line in lines for o in line])


def bloomberg_fields():
    header = ["Option Ticker", "PX_BID", "PX_ASK", "PX_LAST", "Current Price", "Strike"]
    names = [f"ABC US {o.expiry:%m/%d/%y} {o.type[0].upper()}{o.strike:g} Equity" for o in OPTIONS]
    rows = [[n, o.bid, o.ask, o.ask, 80.0, o.strike] for n, o in zip(names, OPTIONS, strict=True)]
    quotes = [quote(o, new_york(o), n) | AMERICAN for n, o in zip(names, OPTIONS, strict=True)]
    return Layout([header, *rows], {"spot": 80, "valuation_date": CLOSE}, quotes, DAY)


def expiries_over_pairs():
    """One strike, and under each date a call and a put."""
    rows = [["Spot", 80.0], ["", EXPIRIES[0], "", "", "", EXPIRIES[1]]]
    rows += [["", *["Calls", "", "Puts", ""] * 2], ["Strike", *["Bid", "Ask"] * 4]]
    lines = [near + far for near, far in zip(*(pairs(of(e)) for e in EXPIRIES), strict=True)]
    rows += [[line[0].strike, *(x for o in line for x in (o.bid, o.ask))] for line in lines]
    return Layout(rows, DAY | {"spot": 80}, [quote(o) for line in lines for o in line], DAY)


def stacked_under_other_headers():
    """Indented, with calls and puts under each expiry, and the puts' columns in another order."""
    rows, options = [["", "Quotes as of 4 March 2025"], ["", "Last price:", 80.0]], []
    for expiry in EXPIRIES:
        calls, puts = of(expiry, "call"), of(expiry, "put")
        rows += [[], ["", "Expires", expiry], ["", "Calls"], ["", "Strike", "Bid", "Ask"]]
        rows += [["", o.strike, o.bid, o.ask] for o in calls]
        rows += [["", "Puts"], ["", "Ask", "Bid", "Volume", "Strike"]]
        rows += [["", o.ask, o.bid, 7, o.strike] for o in puts]
        options += calls + puts
    return Layout(rows, DAY | {"spot": 80}, [quote(o) for o in options])


def merged_expiries():
    rows = [["Expiry", "Strike", "Call Bid", "Call Ask", "Strike", "Put Bid", "Put Ask"]]
    for call, put in pairs(OPTIONS):
        expiry = call.expiry if call.strike == OPTIONS[0].strike else ""
        rows.append([expiry, *(x for o in (call, put) for x in (o.strike, o.bid, o.ask))])
    return Layout(rows, DAY, [quote(o) for o in OPTIONS], DAY)


def barchart_page():
    rows = [["", "ABC Options 2025-03-04"], ["", "IV: 25%", "38 Days to expiration on 2025-04-11"]]
    header, options = ["", "Strike", "Bid", "Midpoint", "Ask", "Last", "IV", "Time"], []
    for side in ("call", "put"):
        options += (some := of(EXPIRIES[0], side))
        rows += [["", f"{side.title()}s"], header]
        rows += [*(["", o.strike, o.bid, 1.5, o.ask, 0, "25%", "N/A"] for o in some), header]
    return Layout(rows, DAY, [quote(o) | AMERICAN for o in options], warnings=("expiry_assumed",))


def barchart_futures():
    side = ["Type", "Last", "Volume", "Open Int", "Premium"]
    rows = [[*side, "Strike", *side]]
    for pair in pairs(FIRST):
        call, put = ([o.type.title(), f"{o.ask}s", "N/A", 12, 50 * o.ask] for o in pair)
        rows.append([*call, f"{pair[0].strike:.2f}", *put])
    rows.append(["Downloaded from Barchart.com as of 03-04-2025 04:10pm CST"])
    name = "clm25-options-american-options-exp-04_11_25-show-all-side-by-side-03-04-2025 (1).csv"
    given = {"spot": 80, "rate": 0.04}
    market = given | {"dividend_yield": 0.04, "valuation_date": "2025-03-04T16:10:00-06:00"}
    terms = AMERICAN | {"maturity": "2025-04-11"}
    quotes = [terms | {"type": o.type, "strike": o.strike, "price": o.ask} for o in FIRST]
    return Layout(rows, market, quotes, given | {"filename": name}, warnings=("futures_assumed",))


def strikes_with_letters():
    rows = [["Strike", "Bid", "Ask", "Expiry"]]
    rows += [[f"{o.strike:.2f}{o.type[0].upper()}", o.bid, o.ask, o.expiry] for o in OPTIONS]
    return Layout(rows, DAY, [quote(o) for o in OPTIONS], DAY)


def optionmetrics(symbol=None, clock=lambda o: "", now="2025-03-04"):
    header = (
        "secid date symbol exdate cp_flag strike_price best_bid best_offer ticker exercise_style"
    )
    rows, quotes = [header.split()], []
    for i, o in enumerate(OPTIONS):
        name = symbol(i, o) if symbol else ""
        terms = [o.expiry, o.type[0].upper(), round(1000 * o.strike)]
        rows.append([100001, TODAY, name, *terms, o.bid, o.ask, "ABC", "E"])
        quotes.append(quote(o, clock(o), name))
    return Layout(
        rows, {"valuation_date": now}, quotes, dates="%Y%m%d", warnings=("units_converted",)
    )


def optionmetrics_old_symbols():
    return optionmetrics(lambda i, o: f"ABQ.{chr(65 + i)}A")


def optionmetrics_new_symbols():
    def symbol(i, o):
        return f"ABC {o.expiry:%y%m%d}{o.type[0].upper()}{round(1000 * o.strike)}"

    return optionmetrics(symbol, new_york, CLOSE)


def _bhavcopy(header, row):
    rows = [header.split(), *(row(o, "CE" if o.type == "call" else "PE") for o in OPTIONS)]
    quotes = [
        {
            "type": o.type,
            "strike": o.strike,
            "maturity": f"{o.expiry}T15:30:00+05:30",
            "price": o.ask,
        }
        for o in OPTIONS
    ]
    return Layout(rows, {"valuation_date": "2025-03-04T15:30:00+05:30"}, quotes, dates="%d-%b-%Y")


def nse_old_bhavcopy():
    return _bhavcopy(
        "INSTRUMENT SYMBOL EXPIRY_DT STRIKE_PR OPTION_TYP CLOSE SETTLE_PR TIMESTAMP",
        lambda o, side: ["OPTSTK", "ABC", o.expiry, o.strike, side, 1.5, o.ask, TODAY],
    )


def nse_udiff():
    layout = _bhavcopy(
        "TradDt FinInstrmTp TckrSymb XpryDt StrkPric OptnTp ClsPric UndrlygPric SttlmPric",
        lambda o, side: [TODAY, "STO", "ABC", o.expiry, o.strike, side, 1.5, 80.0, o.ask],
    )
    return layout._replace(market=layout.market | {"spot": 80})


def _smile(strike):
    return round(0.25 + (strike / 80 - 1.05) ** 2, 4)


def _volatility_quote(strike, expiry):
    terms = {"type": "call", "strike": strike, "maturity": str(expiry)}
    return terms | {"implied_volatility": _smile(strike)}


def matrix():
    strikes, given = [o.strike for o in FIRST[::2]], DAY | {"spot": 80}
    rows = [["Strike", *EXPIRIES], *([k, _smile(k), _smile(k)] for k in strikes)]
    quotes = [_volatility_quote(k, expiry) for k in strikes for expiry in EXPIRIES]
    return Layout(rows, given, quotes, given, warnings=("matrix_assumed",))


def matrix_with_strikes_across():
    strikes, given = [o.strike for o in FIRST[::2]], DAY | {"spot": 80}
    rows = [["", *strikes], *([expiry, *map(_smile, strikes)] for expiry in EXPIRIES)]
    quotes = [_volatility_quote(k, expiry) for expiry in EXPIRIES for k in strikes]
    return Layout(rows, given, quotes, given, warnings=("matrix_assumed",))


def bids_that_are_volatilities():
    rows, quotes = [["", "Expiry", "Texp", "Strike", "Bid", "Ask", "Fwd", "CallMid"]], []
    for i, o in enumerate(OPTIONS[::2]):
        bid, ask, years = (
            _smile(o.strike),
            round(_smile(o.strike) + 0.01, 4),
            days_to(o.expiry) / 365,
        )
        rows.append([i, o.expiry, round(years, 6), o.strike, bid, ask, 80.0, o.ask])
        terms = {"type": "call", "strike": o.strike, "maturity": str(o.expiry), "forward": 80}
        quotes.append(terms | {"bid_volatility": bid, "ask_volatility": ask})
    return Layout(rows, DAY, quotes, dates="%Y%m%d", warnings=("volatilities_assumed",))


def foreign_headers():
    rows = [["IV", "收市", "行使價", "收市", "IV"]]
    rows += [[25, call.ask, call.strike, put.ask, 25] for call, put in pairs(FIRST)]
    given = DAY | {"expiry": "2025-04-11", "columns": "strike=3, call_price=2,put_price=4"}
    quotes = [
        {"type": o.type, "strike": o.strike, "maturity": "2025-04-11", "price": o.ask}
        for o in FIRST
    ]
    return Layout(rows, DAY, quotes, given)


TABLES = {
    make.__name__: make()
    for make in (
        *(thinkorswim, bloomberg_stacked, bloomberg_expiries_side_by_side, bloomberg_fields),
        *(expiries_over_pairs, stacked_under_other_headers, merged_expiries, barchart_page),
        *(barchart_futures, strikes_with_letters, optionmetrics, optionmetrics_old_symbols),
        *(optionmetrics_new_symbols, nse_old_bhavcopy, nse_udiff, matrix),
        *(matrix_with_strikes_across, bids_that_are_volatilities, foreign_headers),
    )
}

# From here on, a layout's `rows` are a JSON document.


def _unix(day, hour=0, minute=0):
    return int(datetime.combine(day, time(hour, minute), UTC).timestamp())


def _us_layout(document, now, options=OPTIONS, symbol=lambda o: o.occ("ABC"), **market):
    quotes = [quote(o, new_york(o), symbol(o)) | AMERICAN for o in options]
    return Layout(document, {"spot": 80, "valuation_date": now, **market}, quotes)


def cboe_json():
    stale = {"iv": 0.25, "last_trade_price": 1.5, "last_trade_time": None, "prev_day_close": 1.0}
    options = [{"option": o.occ("ABC"), "bid": o.bid, "ask": o.ask, **stale} for o in OPTIONS]
    stock = {"symbol": "ABC", "current_price": 80, "bid": 79.9, "ask": 80.1, "close": 78, "iv30": 9}
    document = {"timestamp": "2025-03-04 18:40:00", "data": {"options": options, **stock}}
    return _us_layout(document | {"symbol": "ABC"}, "2025-03-04T18:40:00+00:00")


def yahoo_json(number=lambda value: value):
    def record(o):
        numbers = {"strike": o.strike, "lastPrice": 1.5, "bid": o.bid, "ask": o.ask}
        numbers |= {"expiration": _unix(o.expiry), "lastTradeDate": _unix(date(2025, 2, 27), 15)}
        return {"contractSymbol": o.occ("ABC")} | {k: number(v) for k, v in numbers.items()}

    stock = {
        "symbol": "ABC",
        "bid": 79.9,
        "ask": 80.1,
        "dividendYield": 0.03,
        "market": "us_market",
    }
    stock |= {"regularMarketPrice": number(80), "regularMarketTime": number(_unix(TODAY, 20))}
    sides = {f"{side}s": [*map(record, of(EXPIRIES[0], side))] for side in ("call", "put")}
    result = {"underlyingSymbol": "ABC", "strikes": [o.strike for o in FIRST], "quote": stock}
    result["options"] = [{"expirationDate": _unix(EXPIRIES[0]), **sides}]
    document = {"optionChain": {"result": [result], "error": None}}
    return _us_layout(document, "2025-03-04T20:00:00+00:00", FIRST[::2] + FIRST[1::2])


def yahoo_formatted_json():
    return yahoo_json(lambda value: {"raw": value, "fmt": f"{value:,.1f}"})


def schwab_json():
    def symbol(o):
        return f"ABC_{o.expiry:%m%d%y}{o.type[0].upper()}{o.strike:g}"

    document = {"symbol": "ABC", "underlying": None, "interestRate": 0.1, "underlyingPrice": 80}
    document |= {"volatility": 29.0, "daysToExpiration": 0.0}
    options = OPTIONS[::2] + OPTIONS[1::2]
    for i, o in enumerate(options):
        record = {"putCall": o.type.upper(), "symbol": symbol(o), "bid": o.bid, "ask": o.ask}
        record |= {
            "last": 1.5,
            "mark": 1.5,
            "volatility": "NaN" if i else -999.0,
            "tradeDate": None,
        }
        record |= {"strikePrice": o.strike, "daysToExpiration": days_to(o.expiry) - 1}
        record["expirationDate"] = 1000 * _unix(o.expiry, 5)
        record["quoteTimeInLong"] = 1000 * _unix(TODAY if i else date(2025, 2, 28), 20, 59)
        by_expiry = document.setdefault(f"{o.type}ExpDateMap", {})
        by_expiry.setdefault(f"{o.expiry}:{days_to(o.expiry)}", {})[str(o.strike)] = [record]
    return _us_layout(document, "2025-03-04T15:59:00-05:00", options, symbol, rate=0.001)


def nse_json():
    def record(o):
        market = {"bidprice": o.bid, "askPrice": o.ask, "lastPrice": 0, "impliedVolatility": 0}
        return market | {"underlying": "ABC", "underlyingValue": 80}

    data = [
        {
            "strikePrice": c.strike,
            "expiryDate": f"{c.expiry:%d-%b-%Y}",
            "CE": record(c),
            "PE": record(p),
        }
        for c, p in pairs(OPTIONS)
    ]
    records = {"data": data, "timestamp": "04-Mar-2025 11:00:00", "index": {"last": 1, "pe": "17"}}
    document = {"records": records, "filtered": {"data": data[:5], "CE": {"totOI": 1, "totVol": 2}}}
    market = {"spot": 80, "valuation_date": "2025-03-04T11:00:00+05:30"}
    return Layout(document, market, [quote(o, "T15:30:00+05:30") for o in OPTIONS])


def deribit_json():
    """At midnight, with only the options out of the money, so that parity gives no forward."""
    result = [{"instrument_name": "BTC-PERPETUAL", "bid_price": 5e4, "ask_price": 50001}]
    quotes, curve = [], []
    for expiry, forward in zip(EXPIRIES, (50500.0, 52500.0), strict=True):
        curve.append({"maturity": f"{expiry}T08:00:00+00:00", "forward": forward, "discount": 1})
        for strike, side in ((45000, "put"), (50000, "put"), (55000, "call"), (60000, "call")):
            name, sign = (
                f"BTC-{expiry:%d%b%y}-{strike}-{side[0]}".upper(),
                1 if side == "call" else -1,
            )
            price = black_scholes(1, strike / forward, days_to(expiry) / 365, 0.5, sign=sign)
            bid, ask = math.floor(price * 2000) / 2000, math.ceil(price * 2000) / 2000
            record = {"instrument_name": name, "bid_price": bid, "ask_price": ask, "last": None}
            record |= {"underlying_price": forward, "estimated_delivery_price": 5e4, "mark_iv": 50}
            result.append(record | {"creation_timestamp": 1000 * _unix(TODAY)})
            in_dollars = {"bid": round(bid * forward, 4), "ask": round(ask * forward, 4)}
            terms = {"id": name, "type": side, "strike": strike, "maturity": curve[-1]["maturity"]}
            quotes.append(terms | in_dollars)
    market = {"spot": 5e4, "valuation_date": "2025-03-04T00:00:00+00:00", "curve": curve}
    return Layout({"jsonrpc": "2.0", "id": 7, "result": result}, market, quotes)


def records_in_parts():
    """Each record keeps its terms, its quote and its underlying in objects of their own."""
    results = [
        {
            "details": {
                "ticker": o.occ("O:ABC"),
                "strike_price": o.strike,
                "contract_type": o.type,
            },
            "day": {"close": 1.5, "volume": 3},
            "last_quote": {"bid": o.bid, "ask": o.ask},
            "underlying_asset": {"price": 80, "ticker": "ABC"},
        }
        for o in OPTIONS
    ]
    layout = _us_layout({"results": results}, CLOSE, symbol=lambda o: o.occ("O:ABC"))
    return layout._replace(given=DAY)


def terms_in_keys():
    chain = {}
    for o in OPTIONS:
        by_strike = chain.setdefault(str(o.expiry), {})
        by_strike.setdefault(str(o.strike), {})[o.type] = {"bid": o.bid, "ask": o.ask}
    document = {"as_of": TODAY, "price": 80, "chain": chain}
    return Layout(document, DAY | {"spot": 80}, [quote(o) for o in OPTIONS])


DOCUMENTS = {
    make.__name__: make()
    for make in (
        *(cboe_json, yahoo_json, yahoo_formatted_json, schwab_json, nse_json, deribit_json),
        *(records_in_parts, terms_in_keys),
    )
}
