"""The manual's commands run, and its links lead somewhere."""

import re
import shutil

import pytest

from ouvol.__main__ import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_walkthrough_gives_the_prices_that_it_states(tmp_path, monkeypatch):
    text = (ROOT / "docs/walkthrough.md").read_text()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    assert [main(line.split()) for line in re.findall(r"bin/ouvol (.*)", text)] == [0, 0]
    variables = {}
    exec(re.search(r"<<'END'\n(.*?)\nEND", text, re.DOTALL)[1], variables)
    results = variables["answer"].results
    stated = re.findall(r"^\| [\w -]+ \| (?:about |near )?([\d.]+) \|", text, re.MULTILINE)
    prices = [result.price for result in results]
    assert prices == pytest.approx(list(map(float, stated)), rel=0.04, abs=0.01)
