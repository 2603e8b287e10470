"""Workbooks, JSON and zip archives: what is chosen in them, and their limits."""

import io
import json
import zipfile

import psutil
import pytest

import ouvol
from ouvol.chains import reader
from ouvol.chains.parameters import ChainParameters
from ouvol.wire.limits import Limits
from tests.chains.containers import WORKBOOKS, as_json, xlsx
from tests.chains.support import KNOWN, ROW, TABLE, errors, read

ROWS = [["T", "strike", "iv"], [1, 100, 0.2], [1, 110, 0.125]]
RECORDS = [{"T": 1, "strike": strike, "iv": 0.2} for strike in (100, 110)]


def edited(workbook, name, edit):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(file, "w") as new:
        for member in old.infolist():
            content = old.read(member)
            new.writestr(member, edit(content) if name in member.filename else content)
    return file.getvalue()


def zipped(name, text):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return file.getvalue()


def over_limit(body, **limits):
    with pytest.raises(ouvol.OuvolError) as caught:
        reader.read(body, ChainParameters(spot=100), Limits(**limits))
    assert caught.value.code == "limit_exceeded"
    return caught.value.detail


def test_of_several_sheets_with_options_one_is_chosen():
    prices = [["T", "strike", "price"], [1, 100, 8.0]]
    body = xlsx({"Notes": [["x", 1]], "Calls": prices, "Puts": prices})
    assert errors(body, spot=100)["sheet"].endswith('hold options: "Calls", "Puts"')
    assert read(body, spot=100, sheet="puts")[1][0]["type"] == "put"
    assert '"Notes", "Calls", "Puts"' in errors(body, sheet="Other")["sheet"]
    assert ouvol.preview(body).sheets == ["Notes", "Calls", "Puts"]
    assert list(errors(TABLE, ROW, sheet="Calls")) == ["sheet"]


def test_a_workbooks_numbers_have_no_other_reading():
    rows = [["T", "strike", "IV (%)"], [1, "100,5", 0.2], [1, 101.125, 0.125]]
    quotes = read(xlsx({"Chain": rows}), spot=100, decimal_mark="comma")[1]
    assert [(q["strike"], q["implied_volatility"]) for q in quotes] == [
        (100.5, 0.2),
        (101.125, 0.125),
    ]


def test_a_formula_gives_its_saved_value_and_is_not_run():
    body = xlsx({"Chain": [*ROWS, [1, 120, "=0.1+0.1"], [1, 130, "=0.3+0.3"]]})
    body = edited(
        body, "sheet1", lambda xml: xml.replace(b"0.1+0.1</f><v />", b"0.1+0.1</f><v>0.5</v>")
    )
    quotes = read(body, spot=100)[1]
    assert [quote.get("implied_volatility") for quote in quotes[2:]] == [0.5, None]


def test_a_zip_archive_may_hold_one_file():
    assert read(zipped("a.csv", f"{TABLE}\n{ROW}"), **KNOWN)[1][0]["bid"] == 5
    assert "once unzipped" in over_limit(zipped("a.csv", " " * 1001), max_body_bytes=1000)


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_a_workbooks_limits(kind):
    body = WORKBOOKS[kind]({"Chain": ROWS, "Empty": []})
    assert "1 sheets" in over_limit(body, max_chain_sheets=1)
    assert "1 rows" in over_limit(body, max_chain_rows=1)
    assert "2 columns" in over_limit(body, max_chain_columns=2)
    assert "once inflated" in over_limit(body, max_workbook_bytes=50)
    assert "cannot be read as a workbook" in errors(body[: len(body) // 2])["body"]


def test_a_sheet_whose_corners_would_fill_the_memory_is_refused():
    corner = b'<row r="200000"><c r="GR200000"><v>2</v></c></row></sheetData>'
    body = edited(xlsx({"Chain": ROWS}), "sheet1", lambda xml: xml.replace(b"</sheetData>", corner))
    assert len(body) < 10_000
    assert "too far apart" in errors(body)["body"]


def test_a_cancelled_reading_leaves_no_process():
    def cancel():
        raise ouvol.OuvolError("cancelled", "stopped")

    before = set(psutil.Process().children())
    with pytest.raises(ouvol.OuvolError, match="stopped"):
        reader.read(WORKBOOKS["ods"]({"Chain": ROWS}), ChainParameters(), Limits(), cancel)
    assert set(psutil.Process().children()) <= before


def test_the_limits_on_json():
    nested = as_json({"a": {"b": RECORDS}})
    assert reader.read(nested, ChainParameters(spot=100), Limits(max_chain_depth=4)).request.quotes
    assert "3 levels" in over_limit(nested, max_chain_depth=3)
    assert "32 levels" in over_limit(b'{"a":' * 20_000)
    for body in (nested, b"\n".join(map(as_json, RECORDS)), as_json(dict(enumerate(RECORDS)))):
        assert "1 rows" in over_limit(body, max_chain_rows=1)
    assert "3 fields" in over_limit(nested, max_chain_columns=2)
    assert "record 1 has a cell" in over_limit(
        as_json([RECORDS[0] | {"id": "x" * 9}]), max_cell_length=8
    )


def test_short_rows_cannot_fill_the_memory():
    lines = "T,strike,iv" + "," * 100, *["1,100,0.2"] * 3
    assert "250 cells" in over_limit("\n".join([*lines, ""]).encode(), max_chain_rows=10)
    records = [RECORDS[0] | {f"note {i} {j}": 1 for j in range(50)} for i in range(3)]
    assert "250 cells" in over_limit(as_json(records), max_chain_rows=10)


def test_each_line_of_json_may_be_a_snapshot():
    days = [{"date": f"2025-03-0{day}", "spot": 100 + day, "options": RECORDS} for day in (3, 4)]
    body = b"\n".join(map(as_json, days))
    assert '"2025-03-03", "2025-03-04"' in errors(body)["valuation_date"]
    market, quotes, _ = read(body, valuation_date="2025-03-03")
    assert (market["spot"], len(quotes)) == (103, 2)


def test_text_in_json_stays_valid_text():
    body = json.dumps([RECORDS[0] | {"id": "\ud800<b>"}]).encode()
    assert "?<b>" in ouvol.read_chain(body, spot=100).model_dump_json()
    assert "line 1, column 10" in errors(b'[{"a": 1,]')["body"]
    assert "no records" in errors(b'{"status": "FAILED"}')["body"]


def test_a_calibration_request_stays_one():
    quote = {"type": "put", "strike": 90.0, "maturity": 1.0, "price": 3.0}
    request = {"market": {"spot": 100.0}, "quotes": [quote], "screen": False}
    assert ouvol.read_chain(as_json(request)).model_dump()["request"] == request
    assert list(errors(as_json(request), spot=101)) == ["spot"]
