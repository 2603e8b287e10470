"""What the browser tests share."""

import os
from pathlib import Path

from playwright.sync_api import expect

KEY = "open-sesame"
MARKUP = "<img src=x onerror=\"document.title='run'\"><b>it's</b>"


def field(page, name):
    return page.locator(f'[name="{name}"]')


def settled(page, form="price-form"):
    expect(
        page.locator("#convergence canvas" if form == "price-form" else "#fit canvas")
    ).to_be_visible()
    expect(page.locator(f"#{form} .status")).to_have_text("")


def screenshot(page, name, **options):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), **options)
