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


@pytest.fixture
def search(visit):
    """The first page, after each of some searches in turn has shown its results."""

    def searched(*queries, **settings):
        page = visit(OUTPUT / "index.html", served=True, **settings)
        if not page.locator("#quarto-search").count():
            pytest.skip("The preview has no search")
        if not page.locator("#quarto-search input").is_visible():  # as on a phone
            page.locator(".quarto-search-button").click()
        for query in queries:
            page.locator(".aa-Input").fill(query)
            page.locator(".aa-Item mark", has_text=query).first.wait_for()
        return page

    return searched


@pytest.mark.parametrize("width", [1300, 375])
@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_quartos_search_results_have_no_serious_finding(search, scheme, width):
    assert serious_findings(search("resistance", color_scheme=scheme, width=width)) == []


@pytest.mark.parametrize("way", ["keys", "click"])
def test_a_result_of_the_latest_search_opens_its_page(search, way):
    page = search("resistance", "Metropolis")
    title = page.locator(".aa-Item .search-result-title").first
    wanted = " ".join(title.inner_text().split()[1:])  # without the chapter's number
    with page.expect_navigation() as arrival:
        page.keyboard.press("Enter") if way == "keys" else title.click()
    assert "q=Metropolis" in arrival.value.url
    assert wanted in page.locator("h1.title").last.inner_text()


@pytest.mark.parametrize("how", [{"button": "middle"}, {"modifiers": ["ControlOrMeta"]}], ids=str)
def test_a_result_can_open_in_a_new_tab(search, how):
    page = search("resistance")
    with page.context.expect_page() as tab:
        page.locator(".aa-Item .search-result-title").first.click(**how)
    tab.value.wait_for_url(re.compile("/chapters/"))
    assert page.url.endswith("/index.html")
