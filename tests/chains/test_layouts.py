"""Each layout, however it was saved, gives the request that it was made from."""

from itertools import product

import pytest

import ouvol
from tests.chains.containers import JSON_TABLES, WORKBOOKS, as_json
from tests.chains.layouts import LAYOUTS, cboe
from tests.chains.saving import WAYS, save
from tests.chains.vendors import DOCUMENTS, TABLES

EVERY_TABLE = LAYOUTS | TABLES


def assert_read_rightly(layout, body):
    chain = ouvol.read_chain(body, **layout.given)
    request = chain.model_dump()["request"]
    for quote in request["quotes"]:
        if "id" in quote:
            quote["id"] = quote["id"].upper()
    quotes = [q | {"id": q["id"].upper()} if "id" in q else q for q in layout.quotes]
    assert request == {"market": layout.market, "quotes": quotes, "term_structure": "full"}
    assert {warning.code for warning in chain.warnings} >= set(layout.warnings)
    return chain


# These ways lose what the layout needs: a ticker's capitals, or the
# difference between a date and a strike.
LOSSY = {("barchart_page", "lower")}
LOSSY |= {("matrix_with_strikes_across", "dates serial")}


@pytest.mark.parametrize(("name", "way"), sorted(set(product(EVERY_TABLE, WAYS)) - LOSSY))
def test_a_layout_is_read_however_it_was_saved(name, way):
    assert_read_rightly(EVERY_TABLE[name], save(EVERY_TABLE[name], WAYS[way]))


@pytest.mark.parametrize(
    "kind", ["xlsx", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("xls", "ods"))]
)
@pytest.mark.parametrize("name", EVERY_TABLE)
def test_a_layout_is_read_from_a_workbook(name, kind):
    sheets = {"Notes": [["Premium", 3.5], ["Delta", 0.5]], "Chain": EVERY_TABLE[name].rows}
    assert_read_rightly(EVERY_TABLE[name], WORKBOOKS[kind](sheets))


@pytest.mark.parametrize("shape", JSON_TABLES)
@pytest.mark.parametrize("name", ["yahoo", "yfinance", "openbb", "deribit", "nse_udiff"])
def test_a_plain_table_is_read_from_json(name, shape):
    header, *rows = EVERY_TABLE[name].rows
    assert_read_rightly(EVERY_TABLE[name], JSON_TABLES[shape](header, rows))


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_vendors_json_is_read_in_any_order_of_keys(name):
    layout = DOCUMENTS[name]
    chain = assert_read_rightly(layout, as_json(layout.rows))
    assert not [w for w in chain.warnings if not w.code.endswith(("_assumed", "_converted"))]
    resaved = ouvol.read_chain(as_json(layout.rows, sort_keys=True, indent=2), **layout.given)
    assert resaved.request.market == chain.request.market
    assert sorted(resaved.request.quotes, key=str) == sorted(chain.request.quotes, key=str)


@pytest.mark.parametrize(
    "when",
    [
        ["Date: March 4, 2025 at 1:40 PM EST"],
        ["Date: March 4", " 2025 at 1:40\u202fPM EST"],
        ["Date: 4 March 2025 at 13:40 GMT-5"],
        ["Date: 4 March 2025 at 01:40 pm GMT-5"],
        ["Date: 4. März 2025 um 13:40 GMT-5"],
        ["Date: 4 mars 2025 à 13:40 UTC\u22125"],
        ["Date: 4 mars 2025 à 13 h 40 HNE"],
        ["Date: 4 de marzo de 2025", " 1:40 p.\xa0m. GMT-5"],
        ["Date: 4 de março de 2025 às 13:40 GMT-5"],
        ["Date: 4 marzo 2025 alle ore 13:40 GMT-5"],
        ["Date: 2025年3月4日 GMT-5 13:40"],
    ],
)
def test_cboes_date_is_read_in_the_browsers_language(when):
    layout = cboe(when)
    assert assert_read_rightly(layout, save(layout)).warnings == []


def test_a_date_in_an_unknown_language_is_asked_for():
    with pytest.raises(ouvol.OuvolError, match=r"valuation_date: is needed, as .*maaliskuuta"):
        ouvol.read_chain(save(cboe(["Date: 4. maaliskuuta 2025 klo 13.40 UTC-5"])))
