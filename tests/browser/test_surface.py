"""The explorer's views, and the one for the surface."""

import json

import pytest
from playwright.sync_api import expect

from tests.browser.support import columns, field, go_to, numbers, screenshot, settled


def test_a_view_has_an_address_and_is_worked_out_once_for_a_model(visit, server):
    page = visit(server, "/#/surface")
    settled(page, "surface-form")
    expect(page.locator("#price-form")).to_be_hidden()
    screenshot(page, "surface", full_page=True)
    sent = []
    page.on("request", lambda request: sent.append(request.url.rpartition("/")[2]))
    go_to(page, "price")
    settled(page)
    page.go_back()
    expect(page.locator("nav [aria-current]")).to_have_text("Surface")
    assert "surface" not in sent
    go_to(page, "price")
    field(page, "model.sigma.kind").select_option("constant")
    go_to(page, "surface")
    expect(page.locator("#volatilities td").last).to_have_text("20.00")
    assert sent.count("surface") == 1


def test_a_fit_s_surface_shows_and_saves_what_the_service_answers(visit, server):
    page = visit(server, "/#/fit", expected_status=422)
    page.click("#sample")
    page.click("#see-surface")
    settled(page, "surface-form")
    screenshot(page, "surface_fitted", full_page=True)
    page.fill("#maturities", "2025-09-19, 2")
    page.select_option("#points-by", "strikes")
    page.fill("#points", "900 1000 -1")
    page.keyboard.press("Enter")
    expect(page.locator("#points + .error")).to_contain_text("strikes[2]")
    page.fill("#points", "900 1000 1100")
    with page.expect_request("**/v1/surface") as sent:
        page.keyboard.press("Enter")
    expect(page.locator("#surface-warnings")).to_contain_text("maturities[1]: is after")
    asked = sent.value.post_data_json
    assert asked["model"]["periods"]
    points = server.client.post("/v1/surface", json=asked).json()["expiries"][0]["points"]
    for chart, name, scale in [
        ("smiles", "implied_volatility", 100),
        ("local", "local_volatility", 100),
        ("density", "density", 1),
    ]:
        shown = numbers(columns(page, f"#{chart} details")["2025-09-19"])
        assert shown == pytest.approx([scale * point[name] for point in points], rel=1e-5)
    with page.expect_download() as download:
        page.click("#save-surface")
    table = server.client.post("/v1/surface", json=asked, headers={"Accept": "text/csv"})
    assert download.value.path().read_bytes().decode("utf-8-sig") == table.text


@pytest.mark.parametrize("view", ["surface", "paths", "book"])
def test_a_phone_shows_the_job_first_and_opens_the_model_for_an_error(visit, server, view):
    page = visit(server, f"/#/{view}", expected_status=422)
    page.set_viewport_size({"width": 340, "height": 700})
    page.reload()
    settled(page, f"{view}-form")
    expect(page.locator(f"#{view}-title")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    screenshot(page, f"{view}_narrow", full_page=True)
    page.click("#model-panel > summary")
    field(page, "model.k").fill("-1")
    page.click("#model-panel > summary")
    page.click(f"#{view}-form button:not([type])")
    expect(page.locator('[name="model.k"] + .error')).to_be_visible()


def test_a_saved_fit_can_be_opened(visit, server):
    page = visit(server, "/#/surface")
    settled(page, "surface-form")
    model = {"alpha": 1, "k": 0, "y0": 0.3, "mean": 0.3, "sigma": {"kind": "stein_stein"}}
    for content, place, says in [
        ([1], "#open-error", "fit.json is not"),
        ({"market": {"spot": 50}, "model": model}, "#volatilities", "30.00"),
    ]:
        file = {
            "name": "fit.json",
            "mimeType": "text/plain",
            "buffer": json.dumps(content).encode(),
        }
        page.set_input_files("#fit-file", file)
        expect(page.locator(place)).to_contain_text(says)
    expect(page.locator("#open-error")).to_be_empty()
