"""The explorer and Swagger UI in headless Chromium. `make browser-test` runs these."""

import json
import shlex

import pytest
from playwright.sync_api import expect

from ouvol.operations.catalogue import OPERATIONS
from tests.browser.proxy import Proxy
from tests.browser.support import KEY, MARKUP, field, go_to, screenshot, settled
from tests.processes import Server
from tests.support import PATHS, REFERENCE


def test_every_preset_shows_a_price_a_smile_and_a_series(visit, server):
    page = visit(server)
    settled(page)
    screenshot(page, "price", clip={"x": 0, "y": 0, "width": 1200, "height": 850})
    known = {"The paper: |y| + 0.2": "abs_slow", "The paper: exp(y) + 0.2": "exp_slow"}
    for name in page.locator("#preset option:not([hidden])").all_text_contents():
        page.select_option("#preset", name)
        settled(page)
        expect(page.locator("#price-error")).to_contain_text("error bound")
        assert page.locator("#smile details tr").count() > 25
        if name in known:
            price = float(page.text_content("#price"))
            assert price == pytest.approx(REFERENCE[known[name]]["calls"][2], abs=1e-8)
    page.select_option("#series", "paths")
    expect(page.locator("#convergence details th").first).to_have_text("paths")


@pytest.mark.parametrize(
    ("name", "text", "beside", "says"),
    [
        ("market.rate", "2%", "market.rate", "0.02"),
        ("model.correlation", "1", "model.correlation", "less than 1"),
        ("options[0].strike", "", "options[0].strike", "required"),
        ("model.sigma.scale", "-1", "model.sigma.scale", "greater than 0"),
        ("model.y0", "800", "model.sigma.kind", "overflows"),
    ],
)
def test_an_error_shows_beside_its_field_until_it_is_mended(
    visit, server, name, text, beside, says
):
    page = visit(server)
    settled(page)
    before = field(page, name).input_value()
    field(page, name).fill(text)
    page.keyboard.press("Enter")
    expect(page.locator(f'[name="{beside}"] + .error')).to_contain_text(says)
    expect(field(page, beside)).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#price-output")).to_have_class("stale")
    screenshot(page, "error")
    field(page, name).fill(before)
    page.keyboard.press("Enter")
    settled(page)
    expect(page.locator(".error")).to_have_count(0)


def test_markup_stays_text_and_the_curl_command_repeats_the_price(visit, server):
    page = visit(server)
    page.select_option("#preset", "Your own expression")
    field(page, "options[0].id").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator("#price-details")).to_contain_text(MARKUP)
    page.click("#price-form .copy")
    expect(page.locator("#price-form .status")).to_have_text("Copied.")
    command = shlex.split(page.evaluate("navigator.clipboard.readText()"))
    assert command[:2] == ["curl", f"{server.url}/v1/price"]
    [result] = server.price(json.loads(command[-1])).json()["results"]
    assert result["id"] == MARKUP
    assert result["price"] == pytest.approx(float(page.text_content("#price")), abs=1e-6)
    field(page, "model.sigma.variance").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator("#variance .error")).to_contain_text("'<' at character 1")
    assert page.locator("img, b").count() == 0
    assert page.title() == "ouvol explorer"


def test_a_polynomial_and_a_signed_expression_price_alike(visit, server):
    page = visit(server)
    page.select_option("#preset", "A polynomial")
    for power, text in enumerate(["0.1", "0.2", "", "x"]):
        field(page, f"model.sigma.coefficients[{power}]").fill(text)
    page.keyboard.press("Enter")
    for power in (2, 3):
        expect(page.locator(f'[name="model.sigma.coefficients[{power}]"] + .error')).to_be_visible()
    field(page, "model.sigma.coefficients[3]").fill("")
    page.keyboard.press("Enter")
    settled(page)
    polynomial = float(page.text_content("#price"))

    field(page, "model.sigma.kind").select_option("expression")
    page.select_option("#gives select", "volatility")
    expect(field(page, "model.sigma.variance")).to_be_hidden()
    field(page, "model.sigma.volatility").fill("low + 0.2*y")
    field(page, "model.sigma.parameters.low").fill("0.1")
    page.keyboard.press("Enter")
    settled(page)
    assert float(page.text_content("#price")) == pytest.approx(polynomial, abs=1e-5)

    # The constant kind has a number of the same name as that formula.
    field(page, "model.sigma.kind").select_option("constant")
    page.locator("#sigma-numbers input").fill("-1")
    page.keyboard.press("Enter")
    expect(page.locator("#sigma-numbers .error")).to_be_visible()


def test_a_fit_is_drawn_over_its_quotes_and_can_be_priced(visit, server):
    page = visit(server, expected_status=422)
    settled(page)
    go_to(page, "fit")
    page.click("#fit-form button:not([type])")
    settled(page, "fit-form")
    assert float(page.text_content("#rmse")) < 0.5
    expect(page.locator("#fit details tr")).to_have_count(6)
    page.click("#use-model")
    expect(page.locator("#price-details")).to_contain_text("implied volatility 21.")
    settled(page)
    screenshot(page, "whole", full_page=True)
    go_to(page, "fit")
    field(page, "request").fill(json.dumps({MARKUP: 1}))
    page.click("#fit-form button:not([type])")
    expect(page.locator("#fit-form .error")).to_contain_text(f"{MARKUP}: is not a known field")
    assert page.locator("img, b").count() == 0


def test_the_keyboard_alone_works_on_a_narrow_screen(visit, server):
    page = visit(server)
    page.set_viewport_size({"width": 340, "height": 700})
    page.reload()
    settled(page)
    before, reached = page.text_content("#price"), []
    while "As a table" not in reached and len(reached) < 60:
        page.keyboard.press("Tab")
        reached.append(
            page.evaluate("document.activeElement.name || document.activeElement.innerText")
        )
        if reached[-1] == "Market and model":
            page.keyboard.press("Enter")
        if reached[-1] == "options[0].strike":
            page.keyboard.type("120\n")
            expect(page.locator("#price")).not_to_have_text(before)
            settled(page)
    assert {"key", "Book", "model.sigma.scale", "Copy as curl", "As a table"} <= set(reached)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    screenshot(page, "narrow", full_page=True)


def test_the_explorer_works_with_keys_on(visit, locked):
    page = visit(locked, expected_status=401)
    expect(page.locator("#key + .error")).to_contain_text("valid key")
    page.fill("#key", KEY)
    page.keyboard.press("Tab")
    settled(page)
    go_to(page, "fit")
    page.click("#fit-form .copy")
    assert "$OUVOL_API_KEY" in (command := page.input_value("#fit-form .curl"))
    assert KEY not in command


def authorize(page):
    page.click("button.authorize")
    page.fill(".modal-ux input", KEY)
    page.click(".modal-ux button.authorize")
    page.click(".modal-ux .btn-done")


def test_every_example_executes_in_swagger_ui_with_a_key(visit, locked):
    page = visit(locked, "/docs")
    authorize(page)
    for operation in OPERATIONS.values():
        block = page.locator(f'.opblock[id$="-{operation.name}"]')
        block.locator(".opblock-summary-control").click()
        for name, example in operation.examples.items():
            block.locator(".examples-select select").first.select_option(name)
            with page.expect_response(f"**{PATHS[operation.name]}") as answer:
                block.locator("button.execute").click()
            assert answer.value.status == 200
            assert answer.value.request.post_data_json == example.request
            expect(block.locator(".live-responses-table tbody .response-col_status")).to_have_text(
                "200"
            )
        screenshot(page, f"swagger_{operation.name}")
        block.locator(".opblock-summary-control").click()


@pytest.fixture(scope="module")
def prefixed(server):
    with Server(api_keys=KEY, root_path="/quant/ouvol", cors_origins=server.url) as prefixed:
        yield prefixed


@pytest.fixture(params=[True, False], ids=["stripped", "kept"])
def proxy(request, prefixed):
    with Proxy(prefixed, "/quant/ouvol", strips=request.param) as proxy:
        yield proxy


@pytest.mark.parametrize("path", ["/", ""])
def test_the_explorer_works_under_a_prefix(visit, proxy, path):
    page = visit(proxy, path, expected_status=401)
    expect(page.locator("#key + .error")).to_contain_text("valid key")
    page.fill("#key", KEY)
    page.keyboard.press("Tab")
    settled(page)
    go_to(page, "fit")
    page.click("#fit-form .copy")
    assert f"'{proxy.url}/v1/calibrate'" in page.input_value("#fit-form .curl")
    assert page.get_by_role("link", name="API").evaluate("a => a.href") == f"{proxy.url}/docs"


def test_swagger_ui_executes_under_a_prefix(visit, proxy):
    page = visit(proxy, "/docs/")
    assert page.url == f"{proxy.url}/docs"
    authorize(page)
    block = page.locator('.opblock[id$="-price"]')
    block.locator(".opblock-summary-control").click()
    with page.expect_response(f"{proxy.url}/v1/price") as answer:
        block.locator("button.execute").click()
    assert answer.value.status == 200


def test_a_page_of_an_allowed_origin_may_call_and_no_other(browser, server, locked, prefixed):
    call = """async ([url, key]) => {
        const headers = { "Content-Type": "application/json", Authorization: `Bearer ${key}` };
        const answer = await fetch(url, { method: "POST", headers, body: "{}" }).catch(() => null);
        return answer && [(await answer.json()).code, answer.headers.has("X-Request-ID")];
    }"""
    with browser.new_page() as page:
        url = f"{prefixed.url}/quant/ouvol/v1/price"
        page.goto(f"{server.url}/healthz")
        assert page.evaluate(call, [url, KEY]) == ["invalid_request", True]
        assert page.evaluate(call, [url, "wrong"]) == ["unauthorized", True]
        page.goto(f"{locked.url}/healthz")
        assert page.evaluate(call, [url, KEY]) is None
