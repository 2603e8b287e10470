"""What the reader assumes, what it asks for, and what it refuses."""

import gzip
from datetime import UTC, date, datetime

import pytest

import ouvol
from ouvol.chains import reader
from ouvol.chains.parameters import ChainParameters
from ouvol.operations.examples import CHAIN
from ouvol.wire.limits import Limits
from scripts import sample_chain
from tests.chains.layouts import LAYOUTS
from tests.chains.saving import save
from tests.chains.support import KNOWN, ROW, TABLE, errors, read


def lines_of(name):
    return save(LAYOUTS[name]).decode().splitlines()


def test_all_that_is_missing_is_asked_for_at_once():
    assert list(errors("strike,iv", "100,0.2")) == ["expiry", "valuation_date", "spot"]
    assert list(errors(*lines_of("nse"))) == ["expiry", "valuation_date"]


def test_the_choices_are_listed():
    assert '"ABC", "XYZ", "^VIX"' in errors(*lines_of("yahoo"))["underlying"]
    assert '"ABC", "XYZ"' in errors(*lines_of("yahoo"), underlying="QQQ")["underlying"]
    for given in ({}, {"valuation_date": "2025-03-06"}):
        days = errors(*lines_of("datashop"), **given)["valuation_date"]
        assert '"2025-03-03", "2025-03-04", "2025-03-05"' in days
    assert '"2025-04-11", "2025-12-19"' in errors(*lines_of("cboe"), expiry="2025-05-01")["expiry"]


def test_parameters_override_the_file():
    given = {"spot": 5001, "rate": 0.05, "valuation_date": datetime(2025, 3, 5, 12, tzinfo=UTC)}
    market, quotes, _ = read(*lines_of("cboe"), expiry=date(2025, 12, 19), **given)
    assert market == given | {"valuation_date": "2025-03-05T12:00:00+00:00"}
    assert {q["maturity"] for q in quotes} == {
        f"2025-12-19T{t}:00-05:00" for t in ("09:30", "16:00")
    }
    assert read(TABLE, ROW, expiry="1 July 2025", **KNOWN)[1][0]["maturity"] == "2025-07-01"


def test_the_files_own_day_keeps_its_time():
    market, _, warnings = read(*lines_of("cboe"), valuation_date="2025-03-04")
    assert (market["valuation_date"], warnings) == ("2025-03-04T13:40:00-05:00", {})


def test_one_of_several_times_in_a_day_is_chosen():
    rows = [f"date,time,{TABLE}", f"2025-03-04,10:00,{ROW}", f"2025-03-04,11:00,{ROW}.5"]
    assert "2025-03-04T11:00:00" in errors(*rows, **KNOWN)["valuation_date"]
    _, [quote], _ = read(*rows, spot=100, valuation_date="2025-03-04T11:00")
    assert quote["ask"] == 6.5


def test_a_date_that_could_be_in_either_order_is_asked_about():
    rows = TABLE, "06/05/2025,100,call,5,6"
    assert "2025-05-06 or 2025-06-05" in errors(*rows, **KNOWN)["date_order"]
    assert read(*rows, date_order="MDY", **KNOWN)[1][0]["maturity"] == "2025-06-05"
    told = *rows, "20/06/2025,100,call,5,6"
    assert read(*told, **KNOWN)[1][0]["maturity"] == "2025-05-06"
    assert "written dmy" in errors(*told, date_order="mdy", **KNOWN)["date_order"]
    assert "date_order" in errors(*told, "06/20/2025,100,call,5,6", **KNOWN)
    assert "2025-05-06" in read(TABLE, "6.5.2025,100,c,5,6", **KNOWN)[2]["date_order_assumed"]
    assert "valuation_date" in errors(TABLE, ROW, spot=100, valuation_date="03/04/2025")


@pytest.mark.parametrize("text", ["June 2025", "20 June", "2025-06-31", "soon", "1 2 3 4"])
def test_part_of_a_date_is_not_filled_in(text):
    assert "is no expiry" in errors(TABLE, f"{text},100,call,5,6", **KNOWN)["body"]


def test_a_number_that_could_have_either_mark_is_asked_about():
    rows = "maturity;strike;type;price", "1;1.250;call;40"
    assert "1.25 or 1250" in errors(*rows, spot=1200)["decimal_mark"]
    assert read(*rows, spot=1200, decimal_mark="comma")[1][0]["strike"] == 1250
    assert read(*rows, "1;1.300;call;20,5", spot=1200)[1][0]["strike"] == 1250


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *(("$1,234.50", 1234.5), ("1.234,5 €", 1234.5), ("1 234,500", 1234.5), ("1'234.5", 1234.5)),
        *(
            ("1,23,456.5", 123456.5),
            ("1,5E-2", 0.015),
            (".5", 0.5),
            ("(2.5)", -2.5),
            ("\u22122", -2),
        ),
        *(("1,2,3", None), ("1_000", None), ("inf", None), ("1e999", None), ("5 6", None)),
    ],
)
def test_numbers(cell, value):
    _, quotes, warnings = read(TABLE, ROW, f'2025-06-20,90,put,"{cell}",6', **KNOWN)
    assert quotes[1].get("bid") == value
    assert ("cells_unread" in warnings) == (value is None)


@pytest.mark.parametrize(
    ("header", "cell", "is_assumed"),
    [("iv", "0.25", False), ("iv", "25%", False), ("IV (%)", "25", False), ("vol", "25", True)],
)
def test_percentages(header, cell, is_assumed):
    _, [quote], warnings = read(f"T,K,{header}", f"1,100,{cell}", spot=100)
    assert (quote["implied_volatility"], "percent_assumed" in warnings) == (0.25, is_assumed)


def test_maturities_may_be_years_days_or_tenors():
    for header, cell in (("maturity", "0.2"), ("Maturity (days)", "73"), ("tenor", "73D")):
        assert read(f"{header},strike,iv", f"{cell},100,0.2", spot=100)[1][0]["maturity"] == 0.2
    assert "name its unit" in errors("maturity,strike,iv", "90,100,0.2", spot=100)["body"]


def test_a_headers_words_and_remarks_count():
    header = "Strike (USD),Time to expiry in months,Is call,Bid (size),Market bid,Ask [$]"
    _, [quote], _ = read(header, "100,6,False,10,5,6", spot=100)
    assert quote == {"type": "put", "strike": 100, "maturity": 0.5, "bid": 5, "ask": 6}
    assert "in percent" in errors("Strike (%),T,iv", "90,1,0.2", spot=100)["body"]
    assert "years_assumed" in read("strike,expiry,iv", "90,6,0.2", spot=100)[2]
    assert "2020-06-25" in read(TABLE, "25-06-20,100,c,5,6", **KNOWN)[2]["date_assumed"]


def test_a_column_of_symbols_may_name_underlyings_or_options():
    def rows(*names):
        return f"symbol,{TABLE}", *(f"{name},{ROW}" for name in names)

    assert '"ABC", "XYZ"' in errors(*rows("ABC", "XYZ"), **KNOWN)["underlying"]
    assert [quote["id"] for quote in read(*rows("<b>1", "=2"), **KNOWN)[1]] == ["<b>1", "=2"]


def test_placeholders_and_stale_prices_are_no_quotes():
    header = "expiry,strike,type,lastPrice,bid,ask,impliedVolatility"
    rows = [
        f"2025-06-20,{cells}" for cells in ("90,c,9,,,0.5", "95,c,7,0,0,1e-5", "99,c,4,5,6,0.2")
    ]
    _, quotes, _ = read(header, *rows, **KNOWN)
    assert [list(quote.values())[3:] for quote in quotes] == [[], [0, 0], [5, 6]]
    _, quotes, warnings = read(header, *rows[:2], **KNOWN)  # as out of hours
    assert [list(quote.items())[3:] for quote in quotes] == [[("price", 9)], [("price", 7)]]
    assert "last_prices_used" in warnings
    _, quotes, _ = read("T,strike,iv", "1,90,1e-5", "1,100,0.2", spot=100)
    assert [quote.get("implied_volatility") for quote in quotes] == [None, 0.2]


def test_types_come_from_headings_or_else_from_prices():
    header, falling, rising = "T,strike,price", ["1,90,12", "1,110,3"], ["1,90,2", "1,110,13"]
    _, quotes, warnings = read("Puts", header, *rising, "", "Calls", header, *falling, spot=100)
    assert [quote["type"] for quote in quotes] == ["put", "put", "call", "call"]
    assert warnings.keys().isdisjoint({"type_assumed", "rows_skipped"})
    _, quotes, warnings = read("T,price,strike,price", "1,2,90,12", "1,13,110,3", spot=100)
    assert [(q["type"], q["price"]) for q in quotes[:2]] == [("put", 2), ("call", 12)]
    assert "type_assumed" in warnings
    assert "which options are calls" in errors(header, *falling, *rising, spot=100)["body"]


def test_sides_that_were_swapped_under_their_titles_are_refused():
    _, *table = lines_of("nse")
    assert "swapped" in errors("PUTS,,CALLS", *table, **LAYOUTS["nse"].given)["body"]


@pytest.mark.parametrize(
    ("name", "maturity", "is_american"),
    [
        ("SPX   250620C00100000", "2025-06-20T09:30:00-04:00", False),
        ("O:NDXP251219C00100000", "2025-12-19T16:00:00-05:00", False),
        ("VIXW250312C00100000", "2025-03-12T09:30:00-04:00", False),
        ("SPY250307C00100000", "2025-03-07T16:00:00-05:00", True),
        ("OEX250620C00100000", "2025-06-20T16:00:00-04:00", True),
        ("SPX140621C00100000", "2014-06-20T09:30:00-04:00", False),
        ("SOL_USDC-7MAR25-100-C", "2025-03-07T08:00:00+00:00", False),
    ],
)
def test_a_symbol_tells_settlement_and_exercise(name, maturity, is_american):
    _, [quote], warnings = read("symbol,bid,ask", f"{name},0.5,0.6", **KNOWN)
    fields = {"id": name, "type": "call", "strike": 100, "maturity": maturity}
    kind = {"kind": "american"} if is_american else {}
    assert quote == fields | kind | {"bid": 0.5, "ask": 0.6}
    assert ("exercise_assumed" in warnings) == is_american
    for style in ("american", "european"):
        _, [quote], warnings = read("symbol,bid,ask", f"{name},0.5,0.6", exercise=style, **KNOWN)
        assert (quote.get("kind", "european"), "exercise_assumed" in warnings) == (style, False)


def test_without_symbols_an_index_settles_third_fridays_at_the_open():
    rows = f"ticker,{TABLE}", f"^SPX,{ROW}", "^SPX,2025-06-27,100,call,5,6"
    _, quotes, warnings = read(*rows, **KNOWN)
    assert [quote["maturity"][11:16] for quote in quotes] == ["09:30", "16:00"]
    assert "third Fridays" in warnings["time_assumed"]


def test_a_fund_may_share_its_ticker_with_a_coin():
    assert read("symbol,bid,ask", "BTC250620C00100000,5,6", **KNOWN)[1][0]["kind"] == "american"
    assert "kind" not in read(f"underlying,{TABLE}", f"BTC,{ROW}", **KNOWN)[1][0]


def test_the_day_of_the_quotes_counts_before_a_later_trade():
    rows = f"Effective Date,Last Trade Date,{TABLE}", f"2025-03-03,2025-03-04,{ROW}"
    assert read(*rows, spot=100)[0]["valuation_date"] == "2025-03-03"


def test_a_coins_forward_comes_from_the_strikes_with_a_real_market():
    quotes = {
        "61000": ("0.01,0.06", "0.0001,0.0003"),
        "62000": ("0.005,0.0435", "0.0003,0.0006"),
        "62500": ("0.0036,0.0048", "0.0012,0.0017"),
    }
    rows = [f"BTC-5MAR25-{k}-{t},{q}" for k in quotes for t, q in zip("CP", quotes[k], strict=True)]
    market = read("instrument,bid,ask", *rows, valuation_date="2025-03-04T18:00Z")[0]
    assert market["curve"][0]["forward"] == pytest.approx(62500 / (1 - 0.0042 + 0.00145))


def test_adjusted_options_are_another_underlying():
    rows = "symbol,bid,ask", "XYZ250620C00100000,5,6", "XYZ1250620C00100000,1,2"
    _, [quote], warnings = read(*rows, **KNOWN)
    assert (quote["bid"], '"XYZ1"' in warnings["underlying_assumed"]) == (5, True)
    assert read(*rows, underlying="XYZ1", **KNOWN)[1][0]["bid"] == 1


def test_a_symbol_is_believed_before_its_row():
    _, [quote], warnings = read("symbol,strike,bid,ask", "XYZ250620C00100000,100000,5,6", **KNOWN)
    assert (quote["strike"], "symbol_contradicted" in warnings) == (100, True)


def test_coin_prices_need_a_forward_or_a_spot():
    rows, now = ("instrument,bid,ask", "BTC-4MAR26-50000-C,0.1,0.2"), "2025-03-04T08:00Z"
    assert list(errors(*rows, valuation_date=now)) == ["spot"]
    market, [quote], warnings = read(*rows, valuation_date=now, spot=60000, rate=0.1)
    assert quote["bid"] == pytest.approx(6000 * 0.904837418)
    assert market["curve"][0]["discount"] == pytest.approx(0.904837418)
    assert "forward_assumed" in warnings


def test_a_name_gives_the_date_unless_that_is_an_expiry():
    market, _, warnings = read(TABLE, ROW, spot=100, filename="C:\\quotes\\xyz_20250304.csv")
    assert market["valuation_date"] == "2025-03-04"
    assert "name" in warnings["valuation_date_assumed"]
    assert list(errors(TABLE, ROW, spot=100, filename="xyz_2025-06-20.csv")) == ["valuation_date"]


def test_damaged_rows_are_named_and_not_misread():
    rows = [f"{TABLE},volume", *(f"2025-06-20,{k},call,5,6.25,1" for k in range(90, 95))]
    shifted, cut = "2025-06-20,96,call,5,5,6,25,1", "2025-06-20,97,call,5,6."
    chain = ouvol.read_chain("\n".join([rows[0], shifted, *rows[1:], cut]).encode(), **KNOWN)
    assert len(chain.request.quotes) == 5
    assert "(and 1 more like it)" in chain.warnings[-1].message
    assert "line 3" in errors(*rows[:2], f'"{rows[2]}', *rows[3:], **KNOWN)["body"]
    assert "line 3" in read(TABLE, ROW, ROW, **KNOWN)[2]["options_repeated"]
    assert "line 2, weight" in errors(f"{TABLE},weight", f"{ROW},-1", **KNOWN)["body"]
    assert "strikes are from 100" in errors(TABLE, ROW, **KNOWN | {"spot": 1})["spot"]


def test_several_expiries_are_not_taken_for_one():
    rows = "strike,iv", "100,0.2", "110,0.2", "100,0.3", "110,0.3"
    assert "several expiries" in errors(*rows, expiry="2025-06-20", **KNOWN)["body"]


@pytest.mark.parametrize(
    "rows",
    [
        ("T    strike  type  price", "0.5  100     call  5.5"),
        ("| T | strike | type | price |", "| 0.5 | 100 | call | 5.5 |"),
        ("T,strike,type,price", '"0.5,100,""call"",5.5"'),
        ("[T],[STRIKE],[C_PRICE],", '="0.5",100,5.5,7'),
    ],
)
def test_odd_tables(rows):
    assert read(*rows, spot=100)[1] == [
        {"type": "call", "strike": 100, "maturity": 0.5, "price": 5.5}
    ]


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1252", "Fällig été"), ("cp1251", "Опцион на индекс"), ("cp932", "日経平均オプション")],
)
def test_labels_survive_an_old_encoding(encoding, label):
    chain = ouvol.read_chain(f"id,{TABLE}\n{label},{ROW}".encode(encoding), **KNOWN)
    assert (chain.request.quotes[0].id, chain.warnings[0].code) == (label, "encoding_assumed")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        *((b" \n", "is empty"), (b"PK\x03\x04...", "workbook"), (b'{"a": 1', "not JSON")),
        *((b"<html>", 'are 1 "<html>"'), (TABLE.encode(), "no options")),
        (b"binary\0" * 99, "is not text"),
    ],
)
def test_what_is_no_chain_is_told_so(body, words):
    with pytest.raises(ouvol.OuvolError, match=words):
        ouvol.read_chain(body)


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("max_chain_rows", 40),
        ("max_chain_columns", 22),
        ("max_cell_length", 26),
        ("max_quotes", 40),
    ],
)
def test_limits(limit, value):
    body = save(LAYOUTS["cboe"])
    assert len(reader.read(body, ChainParameters(), Limits(**{limit: value})).request.quotes) == 40
    with pytest.raises(ouvol.OuvolError, match=f"{value - 1}") as caught:
        reader.read(body, ChainParameters(), Limits(**{limit: value - 1}))
    assert caught.value.code == "limit_exceeded"


def test_a_path_gives_its_name_and_may_be_gzip(tmp_path):
    layout = LAYOUTS["nse"]
    file = tmp_path / f"{layout.given['filename']}.gz"
    file.write_bytes(gzip.compress(save(layout)))
    assert ouvol.read_chain(file, valuation_date=date(2025, 3, 4)) == ouvol.read_chain(
        save(layout), **layout.given
    )
    with pytest.raises(ouvol.OuvolError, match="cannot read"):
        ouvol.read_chain(tmp_path / "absent.csv")


def test_the_samples_are_what_their_script_makes():
    assert (sample_chain.FILE.read_text(), CHAIN) == (
        sample_chain.chain(),
        sample_chain.small_chain(),
    )
    chain = ouvol.read_chain(sample_chain.FILE)
    assert (len(chain.request.quotes), chain.warnings) == (294, [])
