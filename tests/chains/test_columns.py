"""Headers that are unknown, repeated or misleading, and the `columns` that settles them."""

import pytest

import ouvol
from tests.chains.containers import as_json, xlsx
from tests.chains.support import KNOWN, ROW, TABLE, errors, read

GIVEN = KNOWN | {"expiry": "2025-06-20"}
FOREIGN = "IV,收市,行使價,收市,IV", "34,12,90,2,34", "28,3,110,13,28"
PAIRS = [("call", 90, 12), ("put", 90, 2), ("call", 110, 3), ("put", 110, 13)]


def prices(*lines, columns):
    quotes = read(*lines, columns=columns, **GIVEN)[1]
    return [(quote["type"], quote["strike"], quote["price"]) for quote in quotes]


def test_a_refusal_shows_the_headers_in_their_own_script_and_names_the_parameter():
    message = errors("期權報價", *FOREIGN)["body"]
    assert '1 "IV", 2 "收市", 3 "行使價", 4 "收市", 5 "IV"' in message
    assert "`columns`" in message
    assert '"a\\u001b[2J\\u202e"' in errors("a\x1b[2J\u202e,b", "1,2")["body"]


@pytest.mark.parametrize(
    "columns",
    [
        "strike=行使價,call_price=2,put_price=4",
        " Strike = 3 , CALL_PRICE=收市, put_price=收市,",
        "k=行使價,price=收市",
    ],
)
@pytest.mark.parametrize("separator", ",;\t ")
def test_columns_go_by_header_or_by_number(columns, separator):
    lines = ("Quotes of the day", *(line.replace(",", separator) for line in FOREIGN))
    assert prices(*lines[separator == " " :], columns=columns) == PAIRS


def test_columns_serve_a_file_with_no_header_and_any_container():
    columns = "strike=3,call_price=2,put_price=4"
    assert prices(*FOREIGN[1:], columns=columns) == PAIRS
    assert "has no header, and starts with" in errors(*FOREIGN[1:])["body"]
    rows = [["", "收市", "行使價", "收市"], ["", 12, 90, 2], ["", 3, 110, 13]]
    assert prices(xlsx({"一": rows}), columns=columns) == PAIRS
    records = as_json({"数据": [{"价": k, "类": "甲乙"[t == "put"], "收": p} for t, k, p in PAIRS]})
    assert '1 "价", 2 "类", 3 "收"' in errors(records)["body"]
    assert prices(records, columns="strike=价,type=类,price=收") == PAIRS


def test_columns_override_what_the_headers_suggest():
    lines = 'strike,"Level, USD",price,bid,ask,weight', "1,90,12,5,6,-1", "2,110,3,5,6,-1"
    found = prices(*lines, columns="strike=level, usd,price=price,ignore=weight")
    assert found == [("call", 90, 12), ("call", 110, 3)]
    [quote] = read(f"{TABLE},Geboten", f"{ROW},4", columns="bid=Geboten", **KNOWN)[1]
    assert (quote["bid"], quote["ask"]) == (4, 6)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ("strike", "must be field=header pairs"),
        ("colour=1", "the fields are strike, expiry"),
        ("strike=6", "run from 1 to 5"),
        ("strike=價", '3 "行使價"'),
        ("strike=3,price=3", "two meanings"),
    ],
)
def test_faulty_columns_are_explained(columns, words):
    assert words in errors(*FOREIGN, columns=columns)["columns"]


def test_a_repeated_column_matters_only_if_it_is_needed():
    assert read(f"{TABLE},last,last", f"{ROW},1,2", **KNOWN)[1][0]["bid"] == 5
    lines = f"{TABLE},bid", f"{ROW},4"
    assert "in columns 4 and 6" in errors(*lines, **KNOWN)["body"]
    assert read(*lines, columns="bid=6", **KNOWN)[1][0]["bid"] == 4


@pytest.mark.parametrize(
    "header",
    ["Price of Underlying", "stock_price_close", "Index Spot", "UndPx", "Current Price", "Close"],
)
def test_the_spot_goes_by_many_names(header):
    rows = (f"1,{strike},{bid},{bid + 1},101.5" for strike, bid in ((90, 14), (100, 8), (110, 4)))
    assert read(f"T,strike,bid,ask,{header}", *rows)[0]["spot"] == 101.5


@pytest.mark.parametrize(
    "symbol",
    [
        *("ABC_062025P102.5", "ABC 06/20/2025 102.50 P", ".ABC250620P102.5"),
        *("ABC US 06/20/25 P102.5 Equity", "ABC 6/20/25 P102.5", "ABC|20250620|102.50P"),
        "ABC\xa06/20/25\xa0P102.5",
        "25 Jun 102.50 (ABC2520R102.5-E)",
    ],
)
def test_brokers_symbols(symbol):
    [quote] = read("x,bid,ask", f"{symbol},5,6", **KNOWN)[1]
    assert (quote["type"], quote["strike"], quote["maturity"][:10]) == ("put", 102.5, "2025-06-20")


def test_thinkorswims_headings_tell_an_indexs_two_series_apart():
    lines = ["Stock quote and option quote for SPX on 3/4/25 10:00:00"]
    for series in ("", " (Weeklys)"):
        lines += [f"20 JUN 25  (108)  100{series}", ",,BID,ASK,Exp,Strike,BID,ASK,,"]
        lines += [",,5,6,20 JUN 25,100,5,6,,"]
    quotes = read(*lines, spot=100)[1]
    assert [quote["maturity"][11:16] for quote in quotes] == ["09:30", "09:30", "16:00", "16:00"]


def test_grains_are_priced_in_eighths():
    lines = "Strike,Last,Open Int,Premium", "450-0C,23-4s,1,1175", "460-0C,18-1s,1,906.25"
    quotes = read(*lines, **GIVEN | {"spot": 455})[1]
    assert [(quote["strike"], quote["price"]) for quote in quotes] == [(450, 23.5), (460, 18.125)]


def test_a_matrix_may_hold_prices_or_have_tenors():
    _, quotes, warnings = read("K,3M,1Y", "90,11,14", "100,4,8", "110,1,4", spot=100)
    assert quotes[1] == {"type": "call", "strike": 90, "maturity": 1, "price": 14}
    assert "one price" in warnings["matrix_assumed"]
    [quote, *_] = read("Strike\\Days,73,365", "90,25,24", "100,22,23", spot=100)[1]
    assert (quote["maturity"], quote["implied_volatility"]) == (0.2, 0.25)


def test_a_matrix_may_have_other_columns_and_strikes_in_percent():
    lines = "Expiry,ImpFwd,90%,100%", "3M,81,25,22", "1Y,84,24,23"
    quote = read(*lines, spot=80)[1][2]
    assert (quote["strike"], quote["forward"], quote["implied_volatility"]) == (72, 84, 0.24)
    assert "strikes are in percent" in errors(*lines)["spot"]


def test_another_table_below_the_options_is_skipped():
    _, quotes, warnings = read(TABLE, ROW, "Ticker,Bid,Ask", "ABC,99,101", **KNOWN)
    assert (len(quotes), warnings["rows_skipped"][:7]) == (1, "line 4:")
    assert "too many rows with no strike" in errors(TABLE, *["a,b,c,d,e"] * 10_001)["body"]


def test_a_total_is_no_option():
    lines = "Calls", "Name,Strike,Bid,Ask", "a,100,5,6", "b,110,2,3", "Total,210,7,9"
    assert [quote["strike"] for quote in read(*lines, **GIVEN)[1]] == [100, 110]


def test_titles_are_no_matrix():
    lines = "ABC,80.0,1.2", "Mar 04 2025,Bid,79.9", "A,B,C", "x,1,2"
    assert "has no column known" in errors(*lines, **KNOWN)["body"]


def test_a_heading_gives_the_year_that_a_column_lacks():
    lines = "Exp. Date,Strike,Bid,Ask,Type", '"June 20, 2025"', "Jun 20,100,5,6,call"
    lines += '"June 18, 2026"', "Jun 18,100,9,10,call"
    assert [q["maturity"] for q in read(*lines, **KNOWN)[1]] == ["2025-06-20", "2026-06-18"]


def test_a_titles_forward_is_for_one_expiry_only():
    lines = "Forward: 101", "T,strike,iv", "1,100,0.2"
    assert read(*lines)[1][0]["forward"] == 101
    assert "forward" not in read(*lines, "2,100,0.2", spot=100)[1][0]


def test_a_date_with_no_label_is_placed_by_the_others():
    lines, spot = ("strike,iv", "100,0.2"), {"spot": 100}
    market, [quote], _ = read(*lines, filename="abc_2025-06-20_2025-03-04.csv", **spot)
    assert (market["valuation_date"], quote["maturity"]) == ("2025-03-04", "2025-06-20")
    assert read("ABC June 20, 2025", *lines, **KNOWN)[1][0]["maturity"] == "2025-06-20"
    assert list(errors("ABC June 20, 2025", *lines, **spot)) == ["expiry", "valuation_date"]
    assert list(errors(*lines, filename="saved 2025-03-05.csv", **KNOWN)) == ["expiry"]


def test_a_preview_shows_what_columns_needs():
    body = "\n".join(["A title", *FOREIGN]).encode()
    preview = ouvol.preview(body)
    assert preview.headers == FOREIGN[0].split(",")
    assert preview.rows == [line.split(",") for line in FOREIGN[1:]]
    assert preview.fields == ["implied_volatility", None, None, None, "implied_volatility"]
    assert ouvol.preview(body, columns="put_price=4").fields[3] == "put_price"
