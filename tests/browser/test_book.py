"""The explorer's book."""

import csv
import io
import json

import pytest
from playwright.sync_api import expect

from tests.browser.support import MARKUP, columns, field, numbers, screenshot, settled


def book(visit, server):
    page = visit(server, "/#/book", expected_status=422)
    settled(page, "book-form")
    return page


def sent_by(page, button):
    with page.expect_request("**/v1/risk") as sent:
        page.get_by_role("button", name=button, exact=True).click()
    return sent.value.post_data_json


def paste(page, text):
    page.click("#paste-positions")
    page.fill("#pasted", text)
    return sent_by(page, "Add to the book")["positions"]


def test_the_sample_shows_what_the_service_answers(visit, server):
    page = book(visit, server)
    screenshot(page, "book", full_page=True)
    page.fill("#move-days", "30")
    asked = sent_by(page, "Value the book")
    settled(page, "book-form")
    risk = server.client.post("/v1/risk", json=asked).json()
    assert asked["scenarios"]["days"] == [30]
    profit = columns(page, "#profit details")
    assert numbers(profit["move of the spot, %"]) == list(range(-20, 21, 2))
    for label, move in [("volatility -4", -0.04), ("unchanged", 0), ("volatility +2", 0.02)]:
        expected = [each["profit"] for each in risk["scenarios"] if each["volatility"] == move]
        assert numbers(profit[label]) == pytest.approx(expected, rel=1e-5)
    vega = columns(page, "#vega details")
    assert vega["expiry"] == ["1 w", "1 m", "3 m", "6 m", "1 y"]
    expected = [each["vega"] / 100 for each in risk["vega_by_expiry"]]
    assert numbers(vega["vega"]) == pytest.approx(expected, rel=1e-5)
    values = [each["value"] for each in risk["positions"]]
    assert numbers(columns(page, "#positions")["value"]) == pytest.approx(values, rel=1e-3)
    assert numbers([page.text_content("#book-value")]) == [round(risk["value"])]


def test_every_kind_can_be_added_as_it_is_offered(visit, server):
    page = book(visit, server)
    page.fill("#move-volatility", "0")
    for kind in field(page, "position.kind").locator("option").all_text_contents():
        page.click("#clear-book")
        page.click("#add-position")
        field(page, "position.kind").select_option(kind)
        field(page, "position.quantity").fill("-3")
        screenshot(page, f"position_{kind}")
        [position] = sent_by(page, "Save")["positions"]
        assert (position["kind"], position["quantity"]) == (kind, -3)
        settled(page, "book-form")
        assert numbers(columns(page, "#positions")["value"])


def test_pasted_rows_can_be_mended_and_their_text_stays_text(visit, server):
    page = book(visit, server)
    rows = [
        "ID\tKind\tType\tStrike\tMaturity\tQuantity\tbarrier.upper\tRate",
        f"{MARKUP}\tbarrier\tC\t100\t0.5\t2\t130\t0.05",
        '"=1+1\t""é"""\t\tput\t9,5\t1\t-1',
        "007\tstock\t\t\t\t10\t\t\n",
    ]
    barrier = {"id": MARKUP, "kind": "barrier", "type": "C", "strike": 100, "maturity": 0.5}
    barrier |= {"quantity": 2, "barrier": {"upper": 130}, "rate": 0.05}
    assert paste(page, "\n".join(rows)) == [
        barrier,
        {"id": '=1+1\t"é"', "type": "put", "strike": "9,5", "maturity": 1, "quantity": -1},
        {"id": "007", "kind": "stock", "quantity": 10},
    ]
    expect(page.locator("#positions tr:nth-child(2) .error")).to_contain_text("strike")
    screenshot(page, "book_error")
    page.click("#positions tr:nth-child(2) [title=Edit]")
    field(page, "position.strike").fill("95")
    assert sent_by(page, "Save")["positions"][1]["strike"] == 95
    page.click("#positions tr:nth-child(1) [title=Edit]")
    assert sent_by(page, "Save")["positions"][0].items() >= barrier.items()
    assert len(sent_by(page, "Remove position 3")["positions"]) == 2
    settled(page, "book-form")
    assert columns(page, "#positions")["id"][0] == MARKUP
    assert page.locator("img, b").count() == 0
    with page.expect_download() as download:
        page.click("#save-book")
    saved = csv.DictReader(io.StringIO(download.value.path().read_text("utf-8-sig")))
    assert [row["id"] for row in saved] == [MARKUP, '\'=1+1\t"é"']


def test_json_is_pasted_too_and_what_cannot_be_read_is_explained(visit, server):
    page = book(visit, server)
    stock = {"kind": "stock", "quantity": 1}
    assert paste(page, json.dumps({"positions": [stock]})) == [stock]
    assert paste(page, "kind;quantity\nstock;1") == [stock, stock]
    page.click("#paste-positions")
    for text, says in [
        ("strike,qty\n1,2", '"qty" is not a field'),
        ("strike,quantity\n1,000,2", "more cells"),
        ("[1]", "JSON object"),
        ("strike,quantity", "no positions"),
    ]:
        page.fill("#pasted", text)
        page.get_by_role("button", name="Add to the book").click()
        expect(page.locator("#paste-error")).to_contain_text(says)
    screenshot(page, "paste")
