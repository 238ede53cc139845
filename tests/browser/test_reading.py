"""Formulas, figures, code and contents, on a laptop and on a phone."""

import pytest
from playwright.sync_api import expect

from tests.browser.pages import CHAPTERS, PAGES
from tests.support.sample_book import SampleBook
from tools import numbering

PHONE = {"width": 390, "is_mobile": True, "has_touch": True}
every_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)

# Opens the solutions, and waits for the fonts and for the scripts that fit formulas and tables.
SETTLE = """async () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
  for (let frame = 0; frame < 6; frame++) {
    await document.fonts.ready;
    await new Promise(requestAnimationFrame);
  }
}"""
FORMULA_FAULTS = """() => {
  const page = document.querySelector("main").getBoundingClientRect(), faults = [];
  for (const formula of document.querySelectorAll("main .math")) {
    const note = (fault) => faults.push(`${fault}: ${formula.textContent.slice(-70)}`);
    if (!formula.querySelector(".katex-html")) note("not set");
    if (formula.querySelector("[style*='color:#cc0000'], [style*='204, 0, 0']")) note("unknown");
    if (parseFloat(formula.style.fontSize) < 75) note(`shrunk to ${formula.style.fontSize}`);
    for (const part of formula.querySelectorAll(".base, .tag")) {
      const { left, right, width } = part.getBoundingClientRect();
      if (width && (left < page.left - 1 || right > page.right + 1)) note("cut");
    }
  }
  for (const span of document.querySelectorAll("main .unbroken")) {
    const after = new Range(), end = [...span.querySelectorAll(".base")].at(-1);
    after.selectNode(span.lastChild);
    if (after.getBoundingClientRect().left < end.getBoundingClientRect().left) {
      faults.push(`a line starts with "${span.lastChild.data}"`);
    }
  }
  return faults;
}"""
SIDEWAYS = """(selector) => [...document.querySelectorAll(selector)]
  .filter((box) => box.scrollWidth > box.clientWidth + 1)
  .map((box) => box.textContent.trim().slice(0, 70))"""


def settled(page):
    page.evaluate(SETTLE)
    return page


def font_size(locator):
    return float(locator.evaluate("e => getComputedStyle(e).fontSize").removesuffix("px"))


@every_page
def test_on_a_phone_nothing_but_code_is_cut(visit, path):
    page = settled(visit(path, **PHONE))
    assert page.evaluate(FORMULA_FAULTS) == []
    assert page.evaluate(SIDEWAYS, "html, main .katex-display, main table") == []


@every_page
def test_on_a_laptop_nothing_is_cut_and_the_sections_are_in_view(visit, path):
    page = settled(visit(path, width=1280, height=800, served=True))
    assert page.evaluate(FORMULA_FAULTS) == []
    assert page.evaluate(SIDEWAYS, "html, main :is(.katex-display, table, pre, .sourceCode)") == []
    assert page.locator("main table.stacked").count() == 0
    ends = page.locator("main .katex .tag").evaluate_all(
        "tags => tags.filter(t => !t.closest('details')).map(t => t.getBoundingClientRect().right)"
    )
    assert len({round(end) for end in ends}) <= 1
    if path in CHAPTERS:
        for link in page.locator("#TOC a").all():
            expect(link).to_be_in_viewport()


@every_page
def test_notebooks_and_decks_number_things_as_the_book_does(visit, path):
    links = visit(path, java_script_enabled=False).locator("main a.quarto-xref[href*='#']")
    shown = links.evaluate_all("links => links.map(a => [a.hash.slice(1), a.textContent])")
    names = numbering.names()
    for label, text in shown:
        # Outside the book, a subsection takes its section's number.
        assert f"{' '.join(text.split())}.".startswith(f"{names[label]}."), label


def test_mathematics_has_its_own_fonts_with_no_network(visit):
    page = settled(visit(CHAPTERS[5]))
    loaded = "[...document.fonts].filter(font => font.status === 'loaded').map(font => font.family)"
    assert {"KaTeX_Main", "KaTeX_Math"} <= set(page.evaluate(loaded))


def test_a_wrapped_formula_keeps_every_symbol_and_returns_to_its_lines(visit):
    def symbols():
        formulas = page.locator("main .math.display .katex-mathml math > semantics > :first-child")
        return ["".join(text.split()) for text in formulas.all_text_contents()]

    page = settled(visit(CHAPTERS[6]))
    wide = symbols()
    page.set_viewport_size({"width": 390, "height": 800})
    assert settled(page).locator(".wrapped").count() > 5
    assert symbols() == wide
    page.set_viewport_size({"width": 1300, "height": 800})
    assert settled(page).locator(".wrapped").count() == 0


def test_a_planted_wide_formula_is_found(visit):
    page = settled(visit(CHAPTERS[0], **PHONE))
    page.locator("main .math.inline").first.evaluate("e => katex.render('x'.repeat(80), e)")
    assert page.evaluate(FORMULA_FAULTS)[0].startswith("cut")


@pytest.mark.parametrize("screen", [{"width": 1280}, PHONE], ids=["laptop", "phone"])
def test_code_is_near_the_size_of_the_text(visit, screen):
    page = visit(CHAPTERS[1], **screen)
    text = font_size(page.locator("main section > p").first)
    for listing in ("pre.sourceCode code", ".cell-output pre code"):
        assert font_size(page.locator(listing).first) >= 0.85 * text


def test_a_tap_enlarges_a_figure_and_a_swipe_shows_the_rest(visit):
    page = visit(CHAPTERS[5], **PHONE)
    figure = page.locator("main figure img").first
    small = figure.bounding_box()["width"]
    figure.tap()
    large = page.locator(".gslide.current img")
    expect(large).to_have_js_property("complete", True)
    page.wait_for_function("document.getAnimations().length === 0")
    assert large.bounding_box()["width"] > 2 * small

    touch, y = page.context.new_cdp_session(page), large.bounding_box()["y"] + 50
    for kind, x in [("touchStart", 350), *(("touchMove", x) for x in range(330, 20, -20))]:
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function("document.querySelector('.current .gslide-image').scrollLeft > 200")
    assert large.get_attribute("src").endswith(figure.get_attribute("src"))


@pytest.mark.parametrize("width", [320, 390, 800])
def test_the_menu_fits_a_small_screen_and_leads_to_a_section(visit, width):
    page = visit(CHAPTERS[6], width=width, served=True)
    page.locator(".quarto-btn-toggle").click()
    menu = page.locator("#quarto-sidebar.show")
    assert menu.bounding_box()["width"] < width
    assert page.evaluate(SIDEWAYS, "#quarto-sidebar, #TOC, .sidebar-menu-container") == []
    page.locator("#TOC a", has_text="Recap").click()
    expect(menu).to_be_hidden()
    expect(page.locator("main h2", has_text="Recap")).to_be_in_viewport()


def test_a_diagram_is_set_in_both_formats(visit, tmp_path):
    """It is here because Quarto draws a diagram for the PDF with Chromium."""
    book = SampleBook(tmp_path)
    diagrams = "```{dot}\n//| label: fig-dot\n//| fig-cap: Z\ndigraph { Z -> D -> Y }\n```\n\n"
    diagrams += "```{mermaid}\nflowchart LR\n  Z --> D\n```\n\nSee @fig-dot.\n\n"
    book.edit("## Exercises\n", f"{diagrams}## Exercises\n")
    book.make("accept")
    book.make("build")
    path = book.root / "_book/chapters/01-sample.html"
    page = visit(path)
    expect(page.locator("#fig-dot svg")).to_contain_text("Y")
    expect(page.locator("svg.flowchart")).to_contain_text("D")
    expect(page.locator(".quarto-xref[href='#fig-dot']")).to_have_text("Figure 1.3")
