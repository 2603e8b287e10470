"""Reads files that the project may not hold, and checks what is known about each.

    python -m scripts.check_chains FOLDER

FOLDER is searched, with its subfolders, for the files named below: real downloads, and small
invented ones that each stand for a kind of fault. Forwards and volatilities come from a plain
regression on parity and from Black's formula, so this checks the reader alone.
"""

import math
import sys
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import ouvol


def asked(file, **given):
    try:
        ouvol.read_chain(file, **given)
    except ouvol.OuvolError as error:
        return dict(error.errors)
    return {}


def read(file, **known):
    """With those of the known parameters that the reader asks for, and no others."""
    given = {name: known[name] for name in asked(file) if name in known}
    return ouvol.read_chain(file, **given)


def middle(quote):
    return (quote.bid + quote.ask) / 2 if quote.bid and quote.ask else quote.price


def parity(request, maturity):
    """The forward and the discount, from strikes within 10% of the money."""
    quotes = [q for q in request.quotes if q.maturity.startswith(maturity) and middle(q)]
    calls, puts = ({q.strike: middle(q) for q in quotes if q.type == t} for t in ("call", "put"))
    strikes, gaps = np.array([(k, calls[k] - puts[k]) for k in calls if k in puts]).T
    near = abs(strikes / strikes[np.argmin(abs(gaps))] - 1) < 0.1
    slope, intercept = np.polyfit(strikes[near], gaps[near], 1)
    return -intercept / slope, -slope


def volatility(request, quote, forward, discount=1.0):
    if not middle(quote):
        return quote.implied_volatility or (quote.bid_volatility + quote.ask_volatility) / 2
    sign = 1 if quote.type == "call" else -1

    def miss(deviation):
        d1 = math.log(forward / quote.strike) / deviation + deviation / 2
        price = sign * (forward * ndtr(sign * d1) - quote.strike * ndtr(sign * (d1 - deviation)))
        return discount * price - middle(quote)

    return brentq(miss, 1e-5, 5) / math.sqrt(request.market.years_to(quote.maturity, "maturity"))


def volatilities_at_the_money(request, spot, carry, rate):
    """For each expiry, of the option nearest its true forward."""
    for maturity in sorted({quote.maturity for quote in request.quotes}):
        years = request.market.years_to(maturity, "maturity")
        forward, discount = spot * math.exp(carry * years), math.exp(-rate * years)
        quotes = [quote for quote in request.quotes if quote.maturity == maturity]
        nearest = min(quotes, key=lambda quote: abs(quote.strike - forward))
        yield f"volatility to {maturity[:10]}", volatility(request, nearest, forward, discount)


def is_at(text, moment):
    return datetime.fromisoformat(text) == datetime.fromisoformat(moment)


def warns(chain, code):
    return f"warns {code}", any(warning.code == code for warning in chain.warnings), True, 0


# Real downloads.


def count_and_spot(file, count=None, spot=None):
    request = ouvol.read_chain(file).request
    if count:
        yield "options", len(request.quotes), count, 0
    yield "spot", request.market.spot, spot, 0.001


def spx(file, count, curve):
    request = ouvol.read_chain(file).request
    yield "options", len(request.quotes), count, 0
    for maturity, (forward, discount) in curve.items():
        found = parity(request, maturity)
        yield f"forward to {maturity}", found[0], forward, 0.5
        yield f"discount to {maturity}", found[1], discount, 0.002


def cboe_2019(file):
    curve = {"2019-06-07": (2849.9, 0.998), "2020-01-17T09:30": (2863.0, 0.982)}
    yield from spx(file, 13_944, curve)
    chain = ouvol.read_chain(file)
    yield "spot", chain.request.market.spot, 2881.4, 0
    yield warns(chain, "stale_spot")


def cboe_2023(file):
    curve = {"2023-06-29": (4309.3, 0.997), "2023-11-30": (4384.3, 0.975)}
    yield from spx(file, 17_788, curve | {"2024-05-17": (4465.0, 0.951)})


def yahoo(file):
    yield "asks for the underlying alone", list(asked(file)) == ["underlying"], True, 0
    for name, count, spot in (("NVDA", 1576, 131.69), ("SPY", 935, 603.62)):
        chain = ouvol.read_chain(file, underlying=name)
        yield f"{name} options", len(chain.request.quotes), count, 0
        yield f"{name} spot", chain.request.market.spot, spot, 0.005
        yield f"{name} rate", chain.request.market.rate, 0.0423, 1e-12
        yield f"{name} is American", any("American" in w.message for w in chain.warnings), True, 0


def nifty(file):
    lacks = list(asked(file.read_bytes()))
    yield "with no name, asks for expiry and date", lacks == ["expiry", "valuation_date"], True, 0
    request = ouvol.read_chain(file, valuation_date="2024-05-03").request
    yield "strikes", len({quote.strike for quote in request.quotes}), 90, 0
    yield "forward", parity(request, "2024-05-30")[0], 22_556, 20


def bitcoin(file):
    request = ouvol.read_chain(file, valuation_date="2024-05-02T12:00Z").request
    forward = request.market.curve[0].forward
    call = next(q for q in request.quotes if (q.type, q.strike) == ("call", 65_000))
    yield "options", len(request.quotes), 120, 0
    yield "forward", forward, 59_418, 5
    yield "volatility of the 65000 call", volatility(request, call, forward), 0.56, 0.01


def vxx(file):
    request = ouvol.read_chain(file).request
    days = 365 * request.market.years_to(request.quotes[0].maturity, "maturity")
    yield "options", len(request.quotes), 160, 0
    yield "days to run", days, 1, 1e-9
    yield "spot", request.market.spot, 28.95, 0


def datashop(file):
    questions = asked(file)
    yield "asks for the date alone", list(questions) == ["valuation_date"], True, 0
    yield "days listed", questions["valuation_date"].count("2016-01-0"), 3, 0


def tesla(file):
    yield from count_and_spot(file, 680, 213.88)
    chain = ouvol.read_chain(file)
    yield "at the close", is_at(chain.request.market.valuation_date, "2023-11-10T21:00Z"), True, 0
    yield "American", {quote.kind for quote in chain.request.quotes} == {"american"}, True, 0


def deribit_json(file):
    request = ouvol.read_chain(file).request
    yield "options", len(request.quotes), 868, 0
    yield "at 17:58 UTC", request.market.valuation_date.startswith("2026-08-01T17:58"), True, 0
    yield "first forward, against its future", request.market.curve[0].forward, 62_672.5, 15


def barchart(file):
    quotes = ouvol.read_chain(file).request.quotes
    yield "options of 2020-12-18", sum(q.maturity.startswith("2020-12-18") for q in quotes), 382, 0
    yield "options", len(quotes), 382, 0


# Invented files.

ZQX = {"valuation_date": "2025-03-03", "expiry": "2025-04-17", "spot": 80}
STRIKES = {70, 75, 80, 85, 90}


def zqx(file, count, strikes=STRIKES, spot=None, now=None, warning=None, columns=None):
    """Spot 80, rate 3%, and 30% at the forward."""
    if columns:
        yield "shows its headers", "行使價" in asked(file)["body"], True, 0
        chain = ouvol.read_chain(file, columns=columns, **ZQX)
    else:
        chain = read(file, **ZQX)
    request, date = chain.request, chain.request.market.valuation_date
    expiries = {quote.maturity[:10] for quote in request.quotes}
    yield "options", len(request.quotes), count, 0
    yield "strikes", {quote.strike for quote in request.quotes} == strikes, True, 0
    yield "expiries", expiries <= {"2025-04-17", "2025-09-19"}, True, 0
    yield "date", is_at(date, now) if now else date.startswith("2025-03-03"), True, 0
    for what, found in volatilities_at_the_money(request, 80, 0.03, 0.03):
        yield what, found, 0.3, 0.01
    if spot:
        yield (
            "spot, with no question",
            ouvol.read_chain(file, valuation_date=date).request.market.spot,
            spot,
            0,
        )
    if warning:
        yield warns(chain, warning)


def sunday(file):
    chain = ouvol.read_chain(file)
    yield "Friday's close", is_at(chain.request.market.valuation_date, "2025-06-06T20:00Z"), True, 0
    yield warns(chain, "market_closed")
    for what, found in volatilities_at_the_money(chain.request, 5000, 0, 0):
        yield what, found, 0.2, 0.002


def deribit_api(file):
    request = ouvol.read_chain(file).request
    yield "spot", request.market.spot, 100_000, 0
    for point in request.market.curve or {q.maturity: q for q in request.quotes}.values():
        forward = 100_000 * math.exp(0.08 * request.market.years_to(point.maturity, "maturity"))
        yield f"forward to {point.maturity[:10]}", point.forward, forward, 1
    for what, found in volatilities_at_the_money(request, 100_000, 0.08, 0):
        yield what, found, 0.5, 0.003


def terms(file, kind, clock):
    quotes = read(file, valuation_date="2025-06-06").request.quotes
    yield kind, {quote.kind for quote in quotes} == {kind}, True, 0
    yield f"settles at {clock}", {quote.maturity[11:16] for quote in quotes} == {clock}, True, 0


SHIFTED = STRIKES | {strike + 2 for strike in STRIKES}
FUTURES = (
    "zqm25-options-american-options-exp-04_17_25-show-all-side-by-side-intraday-03-03-2025.csv"
)
CHECKS = {
    "cboe_spx_2019-05-13.dat": cboe_2019,
    "cboe_spx_2023-06-09.csv": cboe_2023,
    "yahoo_three_tickers_2025-02-13.csv": yahoo,
    "option-chain-ED-NIFTY-30-May-2024.csv": nifty,
    "BTC-28JUN24-export.csv": bitcoin,
    "vxx_2016-12-01.csv": vxx,
    "datashop_spx_several_days.csv": datashop,
    "cboe_spx_2025-09-03.csv": partial(count_and_spot, spot=6448.28),
    "cboe_tsla_2023-11-10.csv": tesla,
    "ameritrade_msft_2021-05-17.json": partial(count_and_spot, count=380, spot=245.375),
    "nse_banknifty_2023-05-03.json": partial(count_and_spot, count=1170, spot=43_312.7),
    "deribit_btc.json.gz": deribit_json,
    "barchart_tsla_2020-10-14.xlsx": barchart,
    "cboe_sunday.csv": sunday,
    "omon_two_expiries_side_by_side.csv": partial(zqx, count=10, strikes=SHIFTED),
    "two_strike_columns_differ.csv": partial(zqx, count=10, strikes=SHIFTED),
    "optionmetrics_new_symbols.csv": partial(zqx, count=20),
    "optionmetrics_no_symbols.csv": partial(zqx, count=20),
    "optionmetrics_old_symbols.csv": partial(zqx, count=20),
    "bid_ask_are_vols_20250303.csv": partial(zqx, count=10, warning="volatilities_assumed"),
    "deribit_api_otm.csv": deribit_api,
    "deribit_api_iv.csv": deribit_api,
    "deribit_midnight.csv": deribit_api,
    "yfinance_naive_utc.csv": partial(zqx, count=20, now="2025-03-03T20:59:49Z"),
    "effective_date_ignored.csv": partial(zqx, count=20),
    "spx_with_clock.csv": partial(terms, kind="european", clock="09:30"),
    "cboe_btc_fund.csv": partial(terms, kind="american", clock="16:00"),
    "nse_old_bhavcopy.csv": partial(terms, kind="european", clock="15:30"),
    "nse_udiff.csv": partial(count_and_spot, count=52, spot=5000),
    "2025-03-03-StockAndOptionQuoteForZQX.csv": partial(zqx, count=20, spot=80),
    "omon_stacked.csv": partial(zqx, count=20),
    "cboe_delayed.json": partial(zqx, count=20, spot=80),
    FUTURES: partial(zqx, count=10, warning="futures_assumed"),
    "futures_strike_with_letter.csv": partial(zqx, count=10, warning="futures_assumed"),
    "calls_puts_headings_in_column_b.csv": partial(zqx, count=10),
    "last_and_last_usd.csv": partial(zqx, count=10, warning="prices_converted"),
    "matrix.csv": partial(zqx, count=10),
    "spot_column.csv": partial(zqx, count=10, spot=80),
    "bloomberg_px_last.csv": partial(zqx, count=20, spot=80),
    "chinese_headers.csv": partial(zqx, count=10, columns="strike=行使價,call_price=2,put_price=4"),
}


def misses_in(file):
    print(file.name)
    misses = 0
    try:
        for what, found, known, tolerance in CHECKS[file.name](file):
            is_right = abs(found - known) <= tolerance
            misses += not is_right
            print(f"  {what:<40} {found:>10.6g} {known:>10.6g}  {'ok' if is_right else 'WRONG'}")
    except ouvol.OuvolError as error:
        print(f"  REFUSED: {error.detail}")
        misses += 1
    return misses


def main(folder):
    files = {file.name: file for file in folder.rglob("*") if file.name in CHECKS}
    wrong = sum(bool(misses_in(files[name])) for name in CHECKS if name in files)
    print(f"{len(files)} of {len(CHECKS)} files were found, and {wrong} were not read rightly")
    return int(wrong > 0 or not files)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
