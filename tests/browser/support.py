"""What the browser tests share."""

import os
from pathlib import Path

from playwright.sync_api import expect

KEY = "open-sesame"
MARKUP = "<img src=x onerror=\"document.title='run'\"><b>it's</b>"
LAST_CHARTS = {
    "price-form": "convergence",
    "fit-form": "fit",
    "surface-form": "local",
    "paths-form": "volatility-fan",
    "book-form": "profit",
}


def field(page, name):
    return page.locator(f'[name="{name}"]')


def go_to(page, view):
    page.click(f'nav [data-view="{view}"]')


def columns(page, place):
    read = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    rows = page.locator(f"{place} tr").evaluate_all(read)
    return {heading: cells for heading, *cells in zip(*rows, strict=True)}


def numbers(cells):
    return [float(cell.replace(",", "")) for cell in cells if cell != "\N{EN DASH}"]


def settled(page, form="price-form"):
    expect(page.locator(f"#{LAST_CHARTS[form]} canvas")).to_be_visible()
    expect(page.locator(f"#{form} .status")).to_have_text("")


def screenshot(page, name, **options):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), **options)
