"""A small invented chain in each layout, and what it must be read as.

Cells keep their types until a file is saved, so that it can be saved in many ways.
"""

import math
from datetime import date
from typing import NamedTuple

from tests.support import black_scholes

AMERICAN = {"kind": "american"}
TODAY = date(2025, 3, 4)
# The first could be read in either order, and daylight saving time holds on it.
EXPIRIES = (date(2025, 4, 11), date(2025, 12, 19))
SIDES = ("call", "put")


class Listed(NamedTuple):
    expiry: date
    strike: float
    type: str
    bid: float
    ask: float

    def occ(self, root):
        return f"{root}{self.expiry:%y%m%d}{self.type[0].upper()}{round(self.strike * 1000):08}"


class Layout(NamedTuple):
    rows: list
    market: dict
    quotes: list
    given: dict = {}  # noqa: RUF012
    dates: str = "%Y-%m-%d"
    warnings: tuple = ()


def listed(spot, expiries=EXPIRIES, strikes=(0.9, 0.95, 1, 1.05, 1.125)):
    options = []
    for expiry in expiries:
        for strike in (round(spot * share, 2) for share in strikes):
            for side, sign in zip(SIDES, (1, -1), strict=True):
                price = black_scholes(spot, strike, (expiry - TODAY).days / 365, 0.25, sign=sign)
                bid = math.floor(20 * 0.99 * price) / 20
                options.append(Listed(expiry, strike, side, bid, round(1.01 * price + 0.05, 2)))
    return options


def pairs(options):
    return zip(options[::2], options[1::2], strict=True)


def quote(option, clock="", symbol=None):
    named = {"id": symbol} if symbol else {}
    fields = {key: getattr(option, key) for key in ("type", "strike", "bid", "ask")}
    return {**named, **fields, "maturity": f"{option.expiry}{clock}"}


def new_york(option, hour="16:00"):
    return f"T{hour}:00{'-04:00' if option.expiry.month == 4 else '-05:00'}"


def _cboe(titles, volume, interest, dates, time):
    side = ["Last Sale", "Net", "Bid", "Ask", volume, "IV", "Delta", "Gamma", interest]
    rows, quotes = [*titles, ["Expiration Date", "Calls", *side, "Strike", "Puts", *side]], []
    for root, hour in (("SPXW", "16:00"), ("SPX", "09:30")):
        for pair in pairs(listed(5000.0)):
            call, put = (
                [o.occ(root), 3.3, -0.125, o.bid, o.ask, 7, 0.02, 0.5, 0, 1200] for o in pair
            )
            rows.append([pair[0].expiry, *call, pair[0].strike, *put])
            quotes += [quote(o, new_york(o, hour), o.occ(root)) for o in pair]
    market = {"spot": 5000.25, "valuation_date": f"2025-03-04T{time}:00-05:00"}
    return Layout(rows, market, quotes, dates=dates)


def cboe_old():
    titles = [
        ["^SPX (Standard & Poors 500 Index)", 5000.25, 0.0001],
        ["Mar 04 2025 @ 10:47 ET", "Bid", 4999.5, "Ask", 5001.5, "Size", "1x1", "Vol", ""],
    ]
    return _cboe(titles, "Vol", "Open Int", "%m/%d/%Y", "10:47")


def cboe(when=("Date: 4 March 2025", " 1:40 PM EST")):
    titles = [
        [],
        ["Standard & Poors 500 Index", "Last: 5000.25", "Change:  6.0798"],
        [*when, "Bid: 4999.5", "Ask: 5001.5", "Size: 1*1", "Volume: 0"],
    ]
    return _cboe(titles, "Volume", "Open Interest", "%a %b %d %Y", "13:40")


def yahoo():
    header = "ticker expiration timeToMaturity strike optionType lastPrice bid ask volume"
    header += " impliedVolatility inTheMoney spotPrice interestRate"
    rows = [["", *header.split()]]
    for ticker, spot in (("ABC", 130.0), ("XYZ", 600.0), ("^VIX", 16.0)):
        for o in listed(spot):
            years = round((o.expiry - TODAY).days / 365, 6)
            cells = [o.expiry, years, o.strike, o.type.title(), 99.5, o.bid, o.ask, "", 1e-5]
            rows.append([len(rows) - 1, ticker, *cells, "True", spot + 0.125, 4.23])
    market = {"spot": 600.125, "rate": 0.0423, "valuation_date": "2025-03-04"}
    warnings = ("valuation_date_assumed", "percent_assumed", "exercise_assumed")
    quotes = [quote(o) | AMERICAN for o in listed(600.0)]
    return Layout(rows, market, quotes, {"underlying": "xyz"}, warnings=warnings)


def yfinance():
    header = "contractSymbol lastTradeDate strike lastPrice bid ask change percentChange volume"
    header += " openInterest impliedVolatility inTheMoney contractSize currency"
    rows, options = [header.split()], listed(220.0)
    for i, o in enumerate(options):
        traded = "2025-03-04 20:59:00+00:00" if i == 7 else "2025-02-27 15:01:02+00:00"
        cells = [o.strike, 1.5, o.bid, o.ask, 0.0, 0.0, "", 5, 0.500005]
        rows.append([o.occ("ABC"), traded, *cells, "False", "REGULAR", "USD"])
    quotes = [quote(o, new_york(o), o.occ("ABC")) | AMERICAN for o in options]
    market = {"valuation_date": "2025-03-04T15:59:00-05:00"}
    warnings = ("valuation_date_assumed", "spot_assumed", "exercise_assumed")
    return Layout(rows, market, quotes, warnings=warnings)


def openbb():
    header = "underlying_symbol underlying_price contract_symbol eod_date expiration dte strike"
    header += " option_type open_interest last_trade_price bid bid_size ask ask_size close"
    rows, options = [[*header.split(), "implied_volatility"]], listed(220.0)
    for o in options:
        cells = [TODAY, o.expiry, (o.expiry - TODAY).days, o.strike, o.type, 3, 1.5]
        rows.append(["ABC", 220.5, o.occ("ABC"), *cells, o.bid, 10, o.ask, 20, 1.5, 0.25])
    quotes = [quote(o, new_york(o), o.occ("ABC")) | AMERICAN for o in options]
    market = {"spot": 220.5, "valuation_date": "2025-03-04T16:00:00-05:00"}
    return Layout(rows, market, quotes, warnings=("time_assumed", "exercise_assumed"))


def nse():
    side = ["OI", "CHNG IN OI", "VOLUME", "IV", "LTP", "CHNG"]
    market = ["BID QTY", "BID", "ASK", "ASK QTY"]
    rows = [["CALLS", "", "PUTS"], ["", *side, *market, "STRIKE", *market, *side[::-1], ""]]
    options, figures = listed(22000.0, EXPIRIES[:1]), ["1,23,456", "-", 43, 20.63, 2506.1, -175.9]
    for call, put in pairs(options):
        calls, puts = ([25, o.bid, o.ask, "1,000"] for o in (call, put))
        rows.append(["", *figures, *calls, call.strike, *puts, *figures[::-1], ""])
    given = {
        "valuation_date": "2025-03-04",
        "filename": "option-chain-ED-NIFTY-11-Apr-2025 (1).csv",
    }
    quotes = [quote(o, "T15:30:00+05:30") for o in options]
    market = {"valuation_date": "2025-03-04T15:30:00+05:30"}
    return Layout(rows, market, quotes, given, warnings=("expiry_assumed", "spot_assumed"))


def deribit():
    header = "Instrumento,Volume,Open,Δ|Delta,Last,Cantidad,IV Bid,Bid,Mark,Ask,IV Ask,Cantidad"
    rows, quotes, curve = [header.split(",")], [], []
    for expiry, forward in zip(EXPIRIES, (50000.0, 62500.0), strict=True):
        curve.append({"maturity": f"{expiry}T08:00:00+00:00", "forward": forward, "discount": 1})
        for o in listed(forward, [expiry], (0.8, 0.96, 1, 1.04, 1.2)):
            name = f"BTC-{expiry:%d%b%y}-{o.strike:.0f}-{o.type[0]}".upper()
            life, sign = (expiry - TODAY).days / 365, 1 if o.type == "call" else -1
            mark = round(black_scholes(1, o.strike / forward, life, 0.6, sign=sign), 4)
            bid, ask = round(mark - 0.001, 4), round(mark + 0.0015, 4)
            rows.append([name, "-", 4.5, 0.5, 0.846, 5, "-", bid, mark, ask, 61.5, 5])
            in_dollars = o._replace(bid=round(bid * forward, 4), ask=round(ask * forward, 4))
            quotes.append(quote(in_dollars, "T08:00:00+00:00", name))
    market = {"valuation_date": "2025-03-04T12:00:00+00:00", "curve": curve}
    given = {"valuation_date": "2025-03-04T12:00Z"}
    return Layout(rows, market, quotes, given, warnings=("prices_converted",))


def end_of_day():
    """Its dates could be in either order, but for the symbols."""
    header = "underlying,underlying_last, exchange,optionroot,optionext,type,expiration,quotedate"
    header += ",strike,last,bid,ask,volume,impliedvol,optionalias"
    rows, options = [header.split(",")], listed(28.0, EXPIRIES[:1])
    for o in options:
        cells = [o.type, o.expiry, TODAY, o.strike, 7.96, o.bid, o.ask, 0, 0.01, ""]
        rows.append(["ABC", 28.05, "W", o.occ("ABC"), "", *cells])
    quotes = [quote(o, new_york(o), o.occ("ABC")) | AMERICAN for o in options]
    market = {"spot": 28.05, "valuation_date": "2025-03-04T16:00:00-05:00"}
    return Layout(rows, market, quotes, dates="%m/%d/%Y", warnings=("exercise_assumed",))


def datashop():
    header = "underlying_symbol quote_date root expiration strike option_type close bid_1545"
    header += " ask_1545 underlying_bid_1545 underlying_ask_1545 active_underlying_price_1545"
    rows, options = (
        [[*header.split(), "implied_volatility_1545", "bid_eod", "ask_eod"]],
        listed(5e3),
    )
    for day, shift in ((date(2025, 3, 3), 1), (TODAY, 0), (date(2025, 3, 5), 2)):
        for o in options:
            cells = [o.expiry, o.strike, o.type[0], 0.0, o.bid + shift, o.ask + shift]
            rows.append(["^SPX", day, "SPXW", *cells, 5000.0 + shift, 5000.5, 0.0, 0.0, 1.0, 2.0])
    market = {"spot": 5000.25, "valuation_date": "2025-03-04T15:45:00-05:00"}
    quotes = [quote(o, new_york(o)) for o in options]
    return Layout(rows, market, quotes, {"valuation_date": "2025-03-04"}, "%m/%d/%Y 0:00:00")


def by_hand():
    rows = [["Spot", 1500.5], ["Valuation date", TODAY], ["Rate: 3%"], []]
    rows.append(["Expiry date", "Strike (€)", "Call bid", "Call ask", "Put bid", "Put ask"])
    options = listed(1500.0)
    rows += [[c.expiry, c.strike, c.bid, c.ask, p.bid, p.ask] for c, p in pairs(options)]
    market = {"spot": 1500.5, "rate": 0.03, "valuation_date": "2025-03-04"}
    return Layout(rows, market, [quote(o) for o in options], warnings=("exercise_assumed",))


def api_fields():
    quotes = [
        {"id": "a", "type": "put", "strike": 90.0, "maturity": 0.5, "implied_volatility": 0.25},
        {"id": "b", "type": "call", "strike": 100.0, "maturity": 0.5, "bid": 5.5, "ask": 5.75},
        {"id": "c", "type": "call", "strike": 110.0, "maturity": 1.0, "price": 4.125, "weight": 2},
        {"id": "d", "type": "call", "strike": 1200.0, "maturity": 1.0, "forward": 101.5},
    ]
    quotes[-1] |= {"bid_volatility": 0.2, "ask_volatility": 0.21}
    header = list(dict.fromkeys(key for fields in quotes for key in fields))
    rows = [header, *([fields.get(key, "") for key in header] for fields in quotes)]
    return Layout(rows, {"spot": 100}, quotes, {"spot": 100}, warnings=("rate_assumed",))


LAYOUTS = {
    make.__name__: make()
    for make in (
        *(cboe_old, cboe, yahoo, yfinance, openbb, nse, deribit, end_of_day, datashop),
        *(by_hand, api_fields),
    )
}
