"""A fit's jumps and alternatives, from the Fit view to the others."""

import pytest
from playwright.sync_api import expect

import ouvol
from tests.browser.support import columns, field, go_to, numbers, screenshot, settled
from tests.browser.test_chains import choose, csv, fitted, priced, saved

CRASHES = {
    "alpha": 3,
    "k": 0.9,
    "y0": 0,
    "correlation": -0.6,
    "sigma": {"kind": "scott", "scale": 0.15},
    "jumps": [{"intensity": 0.3, "mean": -0.25, "deviation": 0.15}],
}


def chain_with_crashes():
    options = [
        {"type": "put" if strike < 1000 else "call", "strike": strike, "maturity": expiry}
        for expiry in ("2025-07-18", "2025-12-19")
        for strike in range(600, 1125, 25)
    ]
    market = {"spot": 1000, "valuation_date": "2025-06-02"}
    results = ouvol.price({"market": market, "model": CRASHES, "options": options}).results
    rows = [
        ["2025-06-02", 1000, 0, *option.values(), 0.98 * result.price, 1.02 * result.price]
        for option, result in zip(options, results, strict=True)
    ]
    return csv("date,spot,rate,type,strike,expiry,bid,ask", rows)


def test_jumps_and_alternatives_are_fitted_shown_and_carried(visit, server):
    page = visit(server, "/#/fit")
    expect(field(page, "jumps")).to_be_checked()
    field(page, "alternatives").check()
    field(page, "sigma").select_option("scott")
    choose(page, chain_with_crashes())
    fitted(page)
    _, fit = saved(page)
    share = float(page.text_content("#jump-share").rstrip("%"))
    assert share == pytest.approx(100 * fit["jump_share"], rel=0.01)
    means = [jump["mean"] for jump in fit["model"]["jumps"]]
    assert numbers(columns(page, "#jumps")["mean"]) == pytest.approx(means, rel=0.01)
    assert len(columns(page, "#alternatives")["alpha"]) == len(fit["alternatives"]) > 0
    assert 600 in numbers(columns(page, "#fit details")["strike"])
    screenshot(page, "jumps_fitted", full_page=True)

    request = priced(page, lambda: page.click("#use-model"))
    assert (request["model"], request["alternatives"]) == (fit["model"], fit["alternatives"])
    settled(page)
    ends = server.client.post("/v1/price", json=request).json()["results"][0]["model_range"]
    low, _, high, *_ = page.text_content("#price-range").split()
    assert {"low": float(low), "high": float(high)} == pytest.approx(ends, abs=1e-3)
    screenshot(page, "jumps_priced")

    for view, path in [("surface", "surface"), ("book", "risk")]:
        with page.expect_request(f"**/v1/{path}") as sent:
            go_to(page, view)
        assert sent.value.post_data_json["model"] == fit["model"]
        assert "alternatives" not in sent.value.post_data_json

    go_to(page, "price")
    request = priced(page, page.locator("#carried").get_by_label("Jumps").uncheck)
    assert any("intensities" in period for period in fit["model"]["periods"])
    assert not any("intensities" in period for period in request["model"]["periods"])
    assert "jumps" not in request["model"]
    assert "alternatives" not in request
    expect(page.locator("#price-range")).to_contain_text("changed since the fit")
