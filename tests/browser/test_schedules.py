"""Contracts with schedules, in the explorer's price form and in its book."""

import json

import pytest
from playwright.sync_api import expect

from tests.browser.support import MARKUP, columns, field, numbers, screenshot, settled
from tests.browser.test_book import book, paste, sent_by

COMMON = {"autocall": 1, "coupon": 0.02, "coupon_barrier": 0.8}
CALL = {"type": "call", "strike": 100}
# In turn: a kind, what is typed, and what is sent.
CASES = [
    ("asian", {}, CALL | {"fixings": {"count": 12}, "average": "arithmetic"}),
    (
        "asian",
        {"fixings": "1.0", "past_fixings": "98, 101.5;103"},
        CALL | {"fixings": [1], "past_fixings": [98, 101.5, 103], "average": "arithmetic"},
    ),
    (
        "cliquet",
        {"resets": "0.5,1", "last_fixing": "97", "accrued": "0.01", "local_floor": ""},
        {"resets": [0.5, 1], "last_fixing": 97, "accrued": 0.01}
        | {"local_cap": 0.03, "global_floor": 0},
    ),
    (
        "barrier",
        {"monitoring": "4", "touched": True},
        CALL
        | {"barrier": {"lower": 90}, "knock": "out", "monitoring": {"count": 4}, "touched": True},
    ),
    (
        "touch",
        {"touched": False},
        {"barrier": {"lower": 90}, "pays": "at_touch", "monitoring": {"count": 4}},
    ),
    (
        "autocallable",
        {"memory": True, "missed_coupons": "0.04"},
        {"initial": 100, "knock_in": 0.7, "memory": True, "missed_coupons": 0.04}
        | {"observations": [{"time": i / 4, **COMMON} for i in (1, 2, 3, 4)]},
    ),
]


def type_in(page, owner, typed):
    for name, text in typed.items():
        control = field(page, f"{owner}.{name}")
        if not control.is_visible():
            page.get_by_text("If it has begun", exact=True).locator("visible=true").click()
        control.set_checked(text) if isinstance(text, bool) else control.fill(text)


def priced(page):
    """The request, and the result that the page got."""
    with page.expect_response("**/v1/price/batch") as answered:
        page.get_by_role("button", name="Price", exact=True).click()
    [asked], [answer] = (
        answered.value.request.post_data_json["requests"],
        answered.value.json()["responses"],
    )
    expect(page.locator("#price-form .status")).not_to_contain_text("Working")
    return asked["options"][0], answer.get("result", {}).get("results", [None])[0]


def test_each_kind_sends_its_schedule_and_shows_its_errors_of_simulation(visit, server):
    page = visit(server)
    settled(page)
    for kind, typed, sent in CASES:
        field(page, "options[0].kind").select_option(kind)
        type_in(page, "options[0]", typed)
        option, result = priced(page)
        assert option == {"kind": kind, "maturity": 1, **sent}
        screenshot(page, f"scheduled_{kind}", full_page=True)
        shown = float(page.text_content("#price"))
        assert shown == pytest.approx(result["price"], abs=result["error_estimate"] + 1e-12)
        details = page.text_content("#price-details")
        assert ("standard error" in details) == (result["std_error"] > 0)
        assert page.locator("#calls").is_visible() == (kind == "autocallable")
    assert f"expected life {result['expected_life']:.3g} years" in details
    calls, expected = columns(page, "#calls details"), result["call_probabilities"]
    assert calls["observation"] == ["3 m", "6 m", "9 m", "1 y", "never"]
    expected = [100 * each for each in (*expected, 1 - sum(expected))]
    assert numbers(calls["probability, %"]) == pytest.approx(expected, rel=1e-5)


def test_observations_take_dates_and_levels_that_step(visit, server):
    page = visit(server)
    settled(page)
    field(page, "market.valuation_date").fill("2025-01-01")
    field(page, "options[0].kind").select_option("autocallable")
    typed = {"maturity": "2025-01-31", "observations": "3", "autocall": "none 1.05 1"}
    type_in(page, "options[0]", typed | {"coupon": "0.01 0.02", "coupon_barrier": ""})
    assert priced(page)[0]["observations"] == [
        {"time": "2025-01-11", "coupon": 0.01},
        {"time": "2025-01-21", "autocall": 1.05, "coupon": 0.02},
        {"time": "2025-01-31", "autocall": 1, "coupon": 0.02},
    ]
    page.set_viewport_size({"width": 340, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 340")
    screenshot(page, "autocallable_narrow", full_page=True)


def test_a_faulty_list_is_explained_beside_it(visit, server):
    page = visit(server)
    settled(page)
    for kind, typed, name, says in [
        ("autocallable", {"autocall": "1 1 1 1 1"}, "observations", "[4].time: is required"),
        ("asian", {"fixings": "0.5 0.25"}, "fixings", "put them in order"),
        ("asian", {"fixings": "2", "past_fixings": "4,300.25"}, "past_fixings", '"4,300.25"'),
        ("cliquet", {"resets": MARKUP}, "resets", "<img"),
    ]:
        field(page, "options[0].kind").select_option(kind)
        type_in(page, "options[0]", typed)
        priced(page)
        expect(page.locator(f'[name="options[0].{name}"] + .error')).to_contain_text(says)
    assert page.locator("img, b").count() == 0


def test_a_position_s_lists_outlast_an_edit_and_can_be_pasted_as_they_are_typed(visit, server):
    page = book(visit, server)
    page.fill("#move-spot", "0")
    page.fill("#move-volatility", "0")
    steps = [{"time": 0.1}, {"time": 0.2, **COMMON}, {"time": 0.5, **COMMON, "autocall": 0.9}]
    note = {"kind": "autocallable", "initial": 105, "observations": steps, "knocked_in": True}
    touch = {"kind": "touch", "barrier": {"upper": 120}, "pays": "at_maturity", "touched": True}
    asian = {"kind": "asian", "average": "geometric", "fixings": [1], "past_fixings": 9 * [99]}
    positions = [note, touch | {"monitoring": []}, asian | CALL]
    positions = [each | {"maturity": 1, "quantity": 2} for each in positions]
    paste(page, json.dumps(positions))
    for row, begun in enumerate(["knocked_in", "touched", "past_fixings"], 1):
        page.click(f"#positions tr:nth-child({row}) [title=Edit]")
        expect(field(page, f"position.{begun}")).to_be_visible()
        screenshot(page, f"edit_{begun}")
        assert sent_by(page, "Save")["positions"] == positions
    rows = "kind,initial,maturity,quantity,observations,autocall,coupon,memory\n"
    assert paste(page, rows + "autocallable,100,1,5,2,none 1,0.03,TRUE")[-1] == {
        **{"kind": "autocallable", "initial": 100, "maturity": 1, "quantity": 5, "memory": True},
        "observations": [{"time": 0.5, "coupon": 0.03}, {"time": 1, "autocall": 1, "coupon": 0.03}],
    }
    settled(page, "book-form")
    screenshot(page, "book_scheduled", full_page=True)
    listed = columns(page, "#positions")
    assert len(numbers(listed["value"])) == 4
    assert "past fixings 99 … 99 (9)" in listed["contract"][2]
