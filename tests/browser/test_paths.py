"""The explorer's fan of paths."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.support import columns, field, numbers, screenshot, settled


def test_the_fan_shows_and_saves_the_quantiles_and_paths_of_its_seed(visit, server):
    page = visit(server, "/#/paths", expected_status=422)
    settled(page, "paths-form")
    screenshot(page, "paths", full_page=True)
    field(page, "model.sigma.kind").select_option("schobel_zhu")
    field(page, "count").fill("8")
    field(page, "paths").fill("1e6")
    page.keyboard.press("Enter")
    expect(page.locator('[name="paths"] + .error')).to_contain_text("the limit is")
    field(page, "paths").fill("250")
    with page.expect_request("**/v1/simulate") as sent:
        page.keyboard.press("Enter")
    expect(page.locator("#paths-details")).to_contain_text("250 paths")
    seed = int(re.search(r"seed (\d+)", page.text_content("#paths-details"))[1])
    asked = sent.value.post_data_json | {"seed": seed}
    answer = server.client.post("/v1/simulate", json=asked).json()
    for chart, paths in [
        ("stock", np.insert(answer["stock"], 0, 100, axis=1)),
        ("volatility", 100 * np.abs(answer["volatility"])),
    ]:
        shown = columns(page, f"#{chart}-fan details")
        assert numbers(shown["path 2"]) == pytest.approx(paths[2], rel=1e-5)
        for label, share in [("5%", 0.05), ("median", 0.5), ("75%", 0.75)]:
            assert numbers(shown[label]) == pytest.approx(np.quantile(paths, share, 0), rel=1e-5)
    with page.expect_download() as download:
        page.click("#save-paths")
    table = server.client.post("/v1/simulate", json=asked, headers={"Accept": "text/csv"})
    assert download.value.path().read_bytes().decode("utf-8-sig") == table.text


def test_a_fit_s_paths_run_to_the_expiry_that_was_shown(visit, server):
    page = visit(server, "/#/fit")
    page.click("#sample")
    with page.expect_request("**/v1/simulate") as sent:
        page.click("#see-paths")
    settled(page, "paths-form")
    screenshot(page, "paths_fitted", full_page=True)
    asked = sent.value.post_data_json
    assert asked["model"]["periods"]
    assert asked["maturity"] in page.text_content("#expiry option:checked")
