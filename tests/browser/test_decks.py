"""Every slide of every built deck, in Chromium."""

import shutil

import pytest

from tools.project import read
from tools.slides.build import OUTPUT
from tools.slides.deck import decks

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not OUTPUT.exists(), reason="`make slides` has not been run"),
]

# What is wrong with the slide in view. Sizes are in the slide's own pixels, 1280 by 720.
FAULTS = r"""() => {
  const slide = Reveal.getCurrentSlide(), frame = slide.getBoundingClientRect(), faults = [];
  const unseen = "aside, aside *, .katex-mathml, .katex-mathml *, .katex-html > * *";
  for (const part of slide.querySelectorAll(`:not(${unseen})`)) {
    const box = part.getBoundingClientRect();
    const outside = box.bottom > frame.bottom + 1 || box.right > frame.right + 1;
    const formula = part.matches(".base"); // whose subscripts overhang it by design
    const scrolls = !formula && part.clientWidth && part.scrollWidth > part.clientWidth + 1;
    if (outside || scrolls) faults.push(`overflow in ${part.localName}`);
  }
  for (const image of slide.querySelectorAll("img")) {
    const scale = Math.min(
      image.clientWidth / image.naturalWidth, image.clientHeight / image.naturalHeight
    );
    if (!image.naturalWidth || !image.alt) faults.push("no image, or no alt text");
    else if (scale < 0.65) faults.push(`a figure at ${scale} of its size`);
  }
  for (const text of slide.querySelectorAll("p, li, td, pre")) {
    if (parseFloat(getComputedStyle(text).fontSize) < 20) faults.push("small type");
  }
  const unset = ".math:not(:has(.katex-html)), .math [style*='204, 0, 0']"; // KaTeX's red
  if (slide.querySelector(unset)) faults.push("a formula is not set");
  const words = slide.cloneNode(true);
  words.querySelectorAll(".math, math, code, style").forEach(part => part.remove());
  const markup = words.textContent.match(/\\[a-z]+|\*\*|:::|\{\{|`|@\w|\$[^\d]|\| /);
  if (markup) faults.push(`raw markup: ${markup[0]}`);
  return faults.map(fault => `${slide.id}: ${fault}`);
}"""


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a lone copy of a deck, offline. Gives the page, and its errors and requests so far."""
    context = browser.new_context(viewport={"width": 1280, "height": 720}, offline=True)

    def open_deck(name, query=""):
        address = shutil.copy(OUTPUT / f"{name}.html", tmp_path / "deck.html").as_uri()
        page, events = context.new_page(), []
        own = (address, "data:", "blob:")
        page.on("request", lambda r: r.url.startswith(own) or events.append(r.url))
        page.on("console", lambda m: m.type in ("error", "warning") and events.append(m.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.goto(address + query)
        page.wait_for_function("Reveal.isReady()")
        return page, events

    yield open_deck
    context.close()


def faults(page):
    page.wait_for_function("[...document.images].every(image => image.complete)")
    page.evaluate("document.fonts.ready")
    return page.evaluate(FAULTS)


@pytest.mark.parametrize("deck", decks(), ids=lambda deck: deck.stem)
def test_every_slide_fits_and_needs_nothing_from_outside(opened, deck):
    page, events = opened(deck.stem)
    count, found = page.evaluate("Reveal.getTotalSlides()"), []
    assert count == 1 + read(deck).count("\n## ")
    for index in range(count):
        page.evaluate("index => Reveal.slide(index)", index)
        found += faults(page)
    assert found == []
    assert page.locator(".fragment aside.notes").count() == 0  # which would wait for their pause
    assert events == []


@pytest.mark.parametrize(
    ("planted", "fault"),
    [
        ("<p>A line</p>" * 12, "overflow in p"),
        (f'<p><span class="katex">{"x" * 200}</span></p>', "overflow in span"),
        ('<img src="data:," alt="Broken">', "no image"),
        (r"<p>$\alpha$</p>", "raw markup"),
    ],
    ids=["tall", "wide", "image", "markup"],
)
def test_a_planted_fault_is_found(opened, planted, fault):
    page, _ = opened("02-probit", "#/1")
    page.evaluate("html => Reveal.getCurrentSlide().insertAdjacentHTML('beforeend', html)", planted)
    assert any(fault in each for each in faults(page))


def test_an_answer_waits_for_a_key(opened):
    page, _ = opened("02-probit", "#/is-a-vaguer-prior-a-safer-one")
    answer = page.locator("section.present .fragment")
    assert not answer.is_visible()
    page.keyboard.press("Space")
    answer.wait_for(state="visible")


def test_the_speaker_sees_the_notes(opened):
    page, _ = opened("02-probit")
    with page.expect_popup() as popup:
        page.keyboard.press("s")
    notes = popup.value.locator(".speaker-controls-notes")
    notes.get_by_text("minutes").wait_for()
    page.evaluate("Reveal.slide(2)")
    notes.get_by_text("weighs the gain").wait_for()
    assert notes.locator("math").count() > 0


def test_the_notes_do_not_wait_for_a_pause(opened):
    page, _ = opened("02-probit")
    index = next(i for i, slide in enumerate(read(decks()[1]).split("\n## ")) if "\n. . ." in slide)
    with page.expect_popup() as popup:
        page.keyboard.press("s")
    notes = popup.value.locator(".speaker-controls-notes")
    notes.get_by_text("minutes").wait_for()
    page.evaluate("index => Reveal.slide(index)", index)
    opening = page.locator("section.present aside.notes").text_content().split()[:2]
    notes.get_by_text(" ".join(opening)).wait_for()


def test_printing_gives_a_page_to_each_slide(opened):
    page, _ = opened("02-probit", "?print-pdf")
    page.wait_for_selector(".pdf-page")
    pages = page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n")
    assert pages == 1 + read(decks()[1]).count("\n## ")
