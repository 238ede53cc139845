"""Every page of the built book, in both themes, before axe-core."""

import re

import pytest

from tests.browser.pages import CHAPTERS, PAGES, serious_findings
from tools.project import OUTPUT
from tools.students import WHEEL


def brightness(page, selector, part="backgroundColor"):
    colour = page.locator(selector).first.evaluate(f"e => getComputedStyle(e).{part}")
    return sum(map(int, re.findall(r"\d+", colour)[:3])) / 3 / 255


def first_chapter():
    return OUTPUT / "chapters" / "01-markov-chains.html"


def test_there_is_a_book():
    assert all(page.exists() for page in PAGES), "Run `make book` first"


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_no_page_has_a_serious_finding(visit, path, scheme):
    assert serious_findings(visit(path, served=True, color_scheme=scheme)) == []


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_nor_has_a_chapter_on_a_phone(visit, scheme):
    assert serious_findings(visit(first_chapter(), width=375, color_scheme=scheme)) == []


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_links_its_notebooks_and_any_published_deck(visit, path):
    links = visit(path).locator(".notebook-link a").all()
    files = [path.parent / link.get_attribute("href") for link in links]
    expected = [f"{path.stem}.ipynb", f"problems-{path.stem}.ipynb", WHEEL]
    if (OUTPUT / "slides").exists():
        expected.append(path.name)
    assert [file.name for file in files] == expected
    assert all(file.is_file() for file in files)


def test_a_planted_fault_is_found(visit):
    page = visit(OUTPUT / "index.html", color_scheme="dark")
    page.add_style_tag(content="main a { color: #0b5c8a !important; }")
    assert any(finding.startswith("color-contrast") for finding in serious_findings(page))


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_theme_follows_the_system_and_figures_keep_a_light_ground(visit, scheme):
    page = visit(first_chapter(), color_scheme=scheme)
    paper, ink = brightness(page, "body"), brightness(page, ".movable .ink", "stroke")
    assert (paper < 0.2, ink > 0.8) == (scheme == "dark",) * 2
    assert brightness(page, "main figure img") == 1


def test_quartos_switch_changes_the_theme_from_the_keyboard(visit):
    page = visit(first_chapter(), color_scheme="light")
    switch = page.locator(".quarto-color-scheme-toggle")
    switch.first.press("Enter")
    page.wait_for_function("getComputedStyle(document.body).color.startsWith('rgb(2')")
    assert brightness(page, ".movable .ink", "stroke") > 0.8
