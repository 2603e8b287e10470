"""The choice of contract in the explorer's price form."""

import json
import shlex

import pytest
from playwright.sync_api import expect

from tests.browser.support import field, screenshot, settled

LEVELS = {"lower": 90, "upper": 130}
KINDS = {
    "digital": ({"strike": "105"}, {"type": "call", "strike": 105}),
    "forward_start": ({"start": "0.4"}, {"type": "call", "strike": 1, "start": 0.4}),
    "variance_swap": ({}, {"strike": 0.2}),
    "volatility_swap": ({"strike": "0.25"}, {"strike": 0.25}),
    "american": ({}, {"type": "call", "strike": 105}),
    "barrier": (
        {"barrier.upper": "130", "rebate": "2"},
        {"type": "call", "strike": 105, "barrier": LEVELS, "knock": "out", "rebate": 2},
    ),
    "touch": ({}, {"barrier": LEVELS, "pays": "at_touch"}),
}


def test_each_kind_sends_its_own_fields_and_shows_its_price(visit, server):
    page = visit(server)
    settled(page)
    for kind, (typed, sent) in KINDS.items():
        field(page, "options[0].kind").select_option(kind)
        for name, text in typed.items():
            field(page, f"options[0].{name}").fill(text)
        page.click("#price-form .copy")
        expect(page.locator("#price-form .status")).to_have_text("Copied.")
        asked = json.loads(shlex.split(page.evaluate("navigator.clipboard.readText()"))[-1])
        assert asked["options"] == [{"kind": kind, "maturity": 1, **sent}]
        field(page, "options[0].maturity").press("Enter")
        expect(page.locator("#price-form .status")).to_have_text("")
        expect(page.locator("#smile canvas")).to_be_visible()
        expect(page.locator("#convergence")).to_be_hidden()
        screenshot(page, kind, full_page=True)
        [result] = server.price(asked).json()["results"]
        shown = float(page.text_content("#price"))
        assert shown == pytest.approx(result["price"], abs=result["error_estimate"] + 1e-12)
        details = page.text_content("#price-details")
        assert f"method {result['method']}" in details
        assert ("fair strike" in details) == kind.endswith("swap")
        assert ("implied" in details) == (result["implied_volatility"] is not None)
    field(page, "options[0].kind").select_option("european")
    field(page, "options[0].maturity").press("Enter")
    settled(page)


def test_a_contract_s_errors_show_beside_its_fields(visit, server):
    page = visit(server)
    settled(page)
    for kind, name, text, says in [
        ("forward_start", "start", "2", "before the maturity"),
        ("barrier", "barrier.lower", "", "required"),
    ]:
        field(page, "options[0].kind").select_option(kind)
        field(page, f"options[0].{name}").fill(text)
        page.keyboard.press("Enter")
        expect(page.locator(f'[name="options[0].{name}"] + .error')).to_contain_text(says)


def test_a_preset_leaves_a_swap_s_strike_a_volatility(visit, server):
    page = visit(server)
    settled(page)
    field(page, "options[0].kind").select_option("volatility_swap")
    page.select_option("#preset", "The paper: |y| + 0.2")
    expect(page.locator("#price-details")).to_contain_text("fair strike")
    expect(field(page, "options[0].strike")).to_have_value("0.2")
    field(page, "options[0].kind").select_option("digital")
    expect(field(page, "options[0].strike")).to_have_value("1")
