import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.support import KEY
from tests.processes import Server

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="package")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    assert path, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="package")
def server():
    with Server() as server:
        yield server


@pytest.fixture(scope="package")
def locked():
    with Server(api_keys=KEY) as server:
        yield server


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards checks its console and where its requests went."""
    context = browser.new_context(viewport={"width": 1200, "height": 900})
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    faults = []

    def open_page(server, path="/", expected_status=None):
        def on_console(message):
            # Chromium itself logs every refusal, however well the page handles it.
            if message.type == "error" and f"status of {expected_status}" not in message.text:
                faults.append(message.text)

        def on_request(route):
            if route.request.url.startswith(f"{server.url}/") or route.request.url == server.url:
                route.continue_()
            else:
                faults.append(route.request.url)
                route.abort()

        page = context.new_page()
        page.on("console", on_console)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.route("**/*", on_request)
        page.goto(server.url + path)
        return page

    yield open_page
    context.close()
    assert faults == []
