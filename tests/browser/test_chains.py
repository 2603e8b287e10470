"""The explorer's way from a chain's file to a price."""

import json
import shlex

import pytest
from playwright.sync_api import expect

from ouvol.operations.examples import CHAIN
from tests.browser.support import KEY, MARKUP, columns, field, go_to, numbers, screenshot, settled
from tests.chains.containers import as_json, xlsx
from tests.chains.vendors import DOCUMENTS

_, *ROWS = (line.split(",") for line in CHAIN.splitlines())


def csv(header, rows):
    quoted = (",".join('"{}"'.format(str(cell).replace('"', '""')) for cell in row) for row in rows)
    return "\n".join([header, *quoted])


def choose(page, text, name="quotes.csv"):
    body = text if isinstance(text, bytes) else text.encode()
    go_to(page, "fit")
    with page.expect_file_chooser() as chooser:
        page.click("#choose")
    chooser.value.set_files({"name": name, "mimeType": "text/csv", "buffer": body})


def drop(page, text, name):
    make = """([text, name]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([text], name));
        return transfer;
    }"""
    page.dispatch_event("h1", "drop", {"dataTransfer": page.evaluate_handle(make, [text, name])})


def fitted(page):
    expect(page.locator("#fit-output")).to_have_class("")
    expect(page.locator("#chain-form .status")).to_have_text("")
    expect(page.locator("#fit canvas")).to_be_visible()


def saved(page):
    with page.expect_download() as download:
        page.click("#save-fit")
    return download.value.suggested_filename, json.loads(download.value.path().read_text())


def priced(page, press):
    """The request that `press` sends for the form's own option."""
    with page.expect_request(
        lambda sent: "/batch" in sent.url and len(sent.post_data_json["requests"]) == 1
    ) as sent:
        press()
    return sent.value.post_data_json["requests"][0]


def test_the_sample_shows_what_the_service_answers(visit, server):
    page = visit(server)
    go_to(page, "fit")
    page.click("#sample")
    fitted(page)
    name, fit = saved(page)
    page.click("#chain-form .copy")
    _, url, _, header, _, body = shlex.split(page.input_value("#chain-form .curl"))
    answer = server.client.post(url, content=body, headers=[header.split(": ")])
    assert (name, fit) == ("sample-fit.json", answer.json())

    assert float(page.text_content("#core-rmse")) == pytest.approx(100 * fit["core_rmse"], abs=1e-3)
    expiries = columns(page, "#expiries")
    assert expiries["expiry"] == ["2025-07-18", "2025-12-19"]
    levels = [period["level"] for period in fit["model"]["periods"]]
    assert numbers(expiries["level"]) == pytest.approx(levels[:2], abs=1e-3)
    chart = columns(page, "#level details")
    assert numbers(chart["years from now"])[1:3] == pytest.approx([46 / 365, 200 / 365], rel=1e-5)
    assert numbers(chart["level"])[1:] == pytest.approx(levels, rel=1e-5)

    page.click("#expiries tbody tr:last-child")
    expect(page.locator("#expiry")).to_have_value("2025-12-19")
    used = [quote for quote in fit["quotes"] if quote["used"] and quote["maturity"] > 0.5]
    smile = columns(page, "#fit details")
    assert numbers(smile["strike"]) == [850, 925, 1000, 1075, 1150]
    for side in ("bid", "ask", "model"):
        for strike, shown in zip(numbers(smile["strike"]), numbers(smile[side]), strict=True):
            given = [100 * q[f"{side}_volatility"] for q in used if q["strike"] == strike]
            assert pytest.approx(shown, rel=1e-5) in given

    field(page, "sigma").select_option("scott")
    field(page, "term_structure").select_option("none")
    page.click("#chain-form button:not([type])")
    expect(page.locator("#fit-details")).to_contain_text("scott")
    expect(page.locator("#level")).to_contain_text("no term structure")
    expect(page.locator("#expiry")).to_have_value("2025-12-19")


def test_the_price_form_carries_a_whole_fit_until_it_is_dropped(visit, server):
    page = visit(server)
    settled(page)
    go_to(page, "fit")
    page.click("#sample")
    fitted(page)
    _, fit = saved(page)
    page.select_option("#expiry", "2025-12-19")
    request = priced(page, lambda: page.click("#use-model"))
    assert request["model"] == fit["model"]
    assert request["market"] == {name: value for name, value in fit["market"].items() if value} | {
        name: fit["market"][name] for name in ("rate", "dividend_yield")
    }
    option = {"kind": "european", "type": "call", "strike": 1000, "maturity": "2025-12-19"}
    assert request["options"] == [option]
    settled(page)
    assert 52.95 < float(page.text_content("#price")) < 53.35  # the sample's bid and ask
    expect(page.locator("#smile canvas")).to_be_visible()
    screenshot(page, "carried")

    field(page, "market.valuation_date").fill("")
    page.keyboard.press("Enter")
    expect(page.locator("#model-form .error").first).to_contain_text("valuation_date")
    field(page, "market.valuation_date").fill("2025-06-02")
    request = priced(page, page.locator("#carried").get_by_label("periods").uncheck)
    assert "periods" not in request["model"]
    assert "curve" in request["market"]
    request = priced(page, lambda: page.select_option("#preset", "A polynomial"))
    assert request["market"] == {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
    assert len(request["model"]["sigma"]["coefficients"]) == 4
    expect(page.locator("#carried")).to_be_hidden()


def test_a_dropped_file_is_asked_about_and_its_markup_stays_text(visit, server):
    page = visit(server, expected_status=422)
    rows = [[name, MARKUP, *row[3:]] for row in ROWS for name in ("^DEMO", "<b>X</b>")]
    drop(page, csv("underlying,id,expiry,strike,type,bid,ask", rows), f"{MARKUP}.csv")
    asked = page.locator("#asked [name]")
    expect(page.locator('[name="underlying"] + .error')).to_contain_text("<b>X</b>")
    assert set(asked.evaluate_all("all => all.map(x => x.name)")) == {
        "underlying",
        "valuation_date",
    }
    expect(asked.first).to_be_focused()
    expect(field(page, "spot")).to_be_hidden()
    expect(page.locator("#chain-name")).to_have_text(f"{MARKUP}.csv")
    screenshot(page, "asked")
    field(page, "underlying").fill("<b>X</b>")
    field(page, "valuation_date").fill("soon")
    page.keyboard.press("Enter")
    expect(page.locator('[name="valuation_date"] + .error')).to_contain_text("soon")
    field(page, "valuation_date").fill("2025-06-02")
    page.keyboard.press("Enter")
    fitted(page)
    warning = page.locator("#chain-warnings li").first.text_content()
    expect(page.get_by_text(warning)).to_have_count(1)
    page.locator("#left-out summary").first.click()
    expect(page.locator("#left-out td").first).to_have_text(MARKUP)
    page.click("#chain-form .copy")
    assert shlex.split(page.input_value("#chain-form .curl"))[-1] == f"@{MARKUP}.csv"
    assert page.locator("img, b").count() == 0
    assert page.title() == "ouvol explorer"

    choose(page, "no chain at all")
    expect(page.locator("#chain-form .status")).to_contain_text("body: ")
    expect(page.locator("#asked")).to_be_hidden()
    expect(page.locator("#fit-output")).to_be_hidden()
    expect(field(page, "valuation_date")).to_have_value("")


def test_a_sheet_and_unknown_columns_are_picked_over_a_preview(visit, server):
    page = visit(server, expected_status=422)
    header = ["日付", "原資産", "満期", "権利行使価格", "種類", "買気配", "売気配", MARKUP]
    rows = [[*row[1:], MARKUP] for row in ROWS]
    choose(page, xlsx({"Notes": [["a", 1]], "<b>日経": [header, *rows]}), "a.xlsx")
    expect(page.locator("#chain-form .status")).to_contain_text('4 "権利行使価格"')
    expect(page.locator("#picker-table th")).to_have_text(header)
    expect(page.locator("#picker-table tbody tr")).to_have_count(10)
    screenshot(page, "picker_empty", full_page=True)
    page.select_option("#picker-sheet", "Notes")
    expect(page.locator("#picker-table select")).to_have_count(2)
    page.select_option("#picker-sheet", index=1)
    expect(page.locator("#picker-table select")).to_have_count(8)

    fields = ["date", "spot", "expiry", "strike", "type", "bid", "ask"]
    page.get_by_label("Column 1:").select_option("weight")
    for number, name in enumerate(fields, 1):
        page.get_by_label(f"Column {number}:").select_option(name)
    pairs = ",".join(f"{name}={number}" for number, name in enumerate(fields, 1))
    expect(field(page, "columns")).to_have_value(pairs)
    page.click("#picker-fit")
    fitted(page)
    expect(page.locator("#chain-summary")).to_contain_text("20 options · 2 expiries")
    assert page.locator("img, b").count() == 0
    screenshot(page, "picker_fitted", full_page=True)
    page.set_viewport_size({"width": 340, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 340")
    screenshot(page, "picker_narrow", full_page=True)


def test_a_vendors_json_is_fitted_and_its_columns_can_be_seen(visit, server):
    page = visit(server)
    choose(page, as_json(DOCUMENTS["nse_json"].rows), "chain.json")
    fitted(page)
    expect(page.locator("#picker-table")).to_be_hidden()
    page.click("#picker summary")
    expect(page.get_by_label("Column 1: bidprice")).to_have_value("bid")
    expect(page.locator("#picker-sheet")).to_be_hidden()
    screenshot(page, "picker_json", full_page=True)


def test_quotes_left_out_are_grouped_and_wings_are_kept_out_of_the_picture(visit, server):
    page = visit(server)
    crossed = [[*ROWS[0][:4], 100 + i, "put", 2 + i / 100, 1] for i in range(130)]
    go_to(page, "fit")
    field(page, "jumps").uncheck()
    wing = [*ROWS[0][:4], 820, "put", 0.05, 0.15]
    choose(page, csv(CHAIN.splitlines()[0], [*ROWS, wing, *crossed]))
    fitted(page)
    group = page.locator("#left-out details").first
    expect(group.locator("summary")).to_have_text(
        "130 quotes: crossed: the bid … is above the ask …"
    )
    expect(page.locator("#left-out td")).to_have_count(0)
    group.locator("summary").click()
    expect(group.locator("tbody tr")).to_have_count(100)
    group.get_by_text("Show 30 more").click()
    expect(group.locator("tbody tr")).to_have_count(130)
    expect(group.locator("tbody tr").last).to_contain_text("the bid 3.29 is above the ask 1")

    page.select_option("#expiry", "2025-07-18")
    assert numbers(columns(page, "#fit details")["strike"]) == [940, 970, 1000, 1030, 1060]
    page.check("#wings")
    assert 820 in numbers(columns(page, "#fit details")["strike"])


def test_progress_shows_and_a_fit_can_be_stopped(visit, server):
    page = visit(server)
    # A fit that gets a quarter of the way, and then lasts until it is stopped.
    page.evaluate("""() => {
        const real = fetch;
        window.fetch = (path, options) => {
            if (!path.startsWith("v1/calibrate")) return real(path, options);
            window.fetch = real;
            window.signal = options.signal;
            return new Response(new ReadableStream({ start(stream) {
                stream.enqueue(new TextEncoder().encode('{"progress":{"done":1,"total":4}}\\n'));
                signal.onabort = () => stream.error(signal.reason);
            } }));
        };
    }""")
    go_to(page, "fit")
    page.click("#sample")
    expect(page.locator("#chain-form progress")).to_have_attribute("value", "0.25")
    expect(page.locator("#chain-summary")).to_contain_text("20 options · 2 expiries")
    screenshot(page, "progress")
    page.click("#chain-form .stop")
    expect(page.locator("#chain-form .status")).to_have_text("Stopped.")
    expect(page.locator("#chain-form progress")).to_be_hidden()
    assert page.evaluate("signal.aborted")
    page.keyboard.press("Enter")
    fitted(page)


def test_the_keyboard_alone_fits_a_chain_on_a_narrow_screen_with_keys_on(visit, locked):
    page = visit(locked, expected_status=401)
    page.set_viewport_size({"width": 340, "height": 700})
    expect(page.locator("#key + .error")).to_be_visible()

    def reach(selector, key="Tab"):
        for _ in range(60):
            page.keyboard.press(key)
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"the keyboard does not reach {selector}")

    reach('nav [data-view="fit"]')
    page.keyboard.press("Enter")
    reach("#sample")
    page.keyboard.press("Enter")
    expect(page.locator("#chain-form .status")).to_contain_text("API key")
    reach("#key", "Shift+Tab")
    page.keyboard.type(f"{KEY}\n")
    fitted(page)
    reach("#expiry")
    page.keyboard.press("ArrowDown")
    expect(page.locator('#expiries [aria-current="true"]')).to_contain_text("2025-12-19")
    reach("#left-out summary")
    page.keyboard.press("Enter")
    expect(page.locator("#left-out td").first).to_be_visible()
    reach("#use-model", "Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#price-form")).to_be_in_viewport()
    settled(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    screenshot(page, "chain_narrow", full_page=True)


def test_a_fits_dividend_model_and_last_quoted_expiry_go_with_it(visit, server):
    page = visit(server)
    settled(page)
    model = {"alpha": 1, "k": 0, "y0": 0.2, "sigma": {"kind": "stein_stein"}, "quoted_until": 0.5}
    fill = "async (fit) => (await import('./explorer/model.js')).fill(fit, 1)"
    page.evaluate(fill, {"market": {"spot": 100, "dividend_model": "proportional"}, "model": model})
    request = priced(page, lambda: field(page, "market.spot").press("Enter"))
    assert request["model"]["quoted_until"] == 0.5
    assert request["market"]["dividend_model"] == "proportional"
    expect(page.get_by_text("is after model.quoted_until")).to_be_visible()
    request = priced(page, page.locator("#carried").get_by_label("last quoted expiry").uncheck)
    assert "quoted_until" not in request["model"]
