"""Every page of the built book, in both themes, before axe-core."""

import re

import pytest

from make import VENV
from tools.project import OUTPUT

PAGES = sorted([*OUTPUT.glob("*.html"), *OUTPUT.glob("chapters/*.html")])
AXE = VENV / "node_modules" / "axe-core" / "axe.min.js"
SERIOUS = """async () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  const { violations } = await axe.run({ resultTypes: ["violations"], preload: false });
  return violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .map(({ id, nodes }) => `${id}, ${nodes.length} times: ${nodes[0].html.slice(0, 200)}`);
}"""


def serious_findings(page):
    page.add_script_tag(path=AXE)
    return page.evaluate(SERIOUS)


def brightness(page, selector, part="backgroundColor"):
    colour = page.locator(selector).first.evaluate(f"e => getComputedStyle(e).{part}")
    return sum(map(int, re.findall(r"\d+", colour)[:3])) / 3 / 255


def first_chapter():
    (path,) = [page for page in PAGES if page.stem in ("01-markov-chains", "sec-chains")]
    return path


def test_there_is_a_book():
    assert len(PAGES) > 10, "Run `make book` first"


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_no_page_has_a_serious_finding(visit, path, scheme):
    assert serious_findings(visit(path, served=True, color_scheme=scheme)) == []


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_nor_has_a_chapter_on_a_phone(visit, scheme):
    assert serious_findings(visit(first_chapter(), width=375, color_scheme=scheme)) == []


def test_a_chapter_links_the_three_files_that_a_student_needs(visit):
    path = first_chapter()
    links = visit(path).locator(".notebook-link a").all()
    files = [path.parent / link.get_attribute("href") for link in links]
    assert [file.name[:10] for file in files] == ["01-markov-", "problems-0", "bayestreat"]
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
    if not switch.count():
        pytest.skip("The preview has no switch")
    switch.first.press("Enter")
    page.wait_for_function("getComputedStyle(document.body).color.startsWith('rgb(2')")
    assert brightness(page, ".movable .ink", "stroke") > 0.8


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_quartos_search_results_can_be_read(visit, scheme):
    page = visit(OUTPUT / "index.html", served=True, color_scheme=scheme)
    if not page.locator("#quarto-search").count():
        pytest.skip("The preview has no search")
    page.locator("#quarto-search input").fill("resistance")
    page.wait_for_selector(".aa-Item mark")
    # Each result is a link inside an option, which is Quarto's design: docs/reproducibility.md.
    assert {finding.split(",")[0] for finding in serious_findings(page)} <= {"nested-interactive"}
