"""The three figures with sliders, as a reader of the built book meets them."""

import json
import re
from itertools import product

import numpy as np
import pytest

import bayestreat as bt
from bayestreat_book.text import num
from tools import project, stored

LABELS = {"01": "fig-chains-step", "04": "fig-joint-gains", "08": "fig-gp-band"}
each = pytest.mark.parametrize("chapter", LABELS)


def path_of(chapter):
    anchor = f'id="{LABELS[chapter]}"'
    (path,) = [page for page in project.OUTPUT.rglob("*.html") if anchor in project.read(page)]
    return path


@pytest.fixture
def figure(visit):
    return lambda chapter, **how: visit(path_of(chapter), **how).locator(f"#{LABELS[chapter]}")


def data(shown):
    return json.loads(shown.page.locator("script.frames").text_content())


def move(shown, positions):
    for slider, position in zip(shown.get_by_role("slider").all(), positions, strict=True):
        slider.press("Home")
        for _ in range(position):
            shown.page.keyboard.press("ArrowRight")


def words(shown):
    """The settings and the numbers on the screen, as the stored outputs write them."""
    settings = [
        f"{label.locator('span').inner_text()}: {label.locator('b').inner_text()}"
        for label in shown.locator("label").all()
    ]
    return "; ".join([*settings, *map(str.strip, shown.locator(".readout span").all_inner_texts())])


@each
def test_the_keys_reach_every_frame_and_each_shows_its_stored_numbers(figure, chapter):
    shown, seen, drawings = figure(chapter), [], set()
    for positions in product(*(range(len(slider["values"])) for slider in data(shown)["sliders"])):
        move(shown, positions)
        seen.append(words(shown))
        drawings.add(shown.locator(".panels").inner_html())
    outputs = [output for cell in stored.cells(project.find(chapter)) for output in cell.outputs]
    assert any(
        "\n".join(seen) in output.get("data", {}).get("text/plain", "") for output in outputs
    )
    assert len(drawings) == len(seen) >= 10


def test_the_band_on_the_screen_is_the_librarys(figure):
    shown = figure("08")
    move(shown, (4, 2))
    roles = dict(outcome="visit", treatment="medicaid", instrument="lottery", counts="n")
    hyper = bt.Hyper(2 * np.exp(-1.97), np.exp(0.11) / 4)
    fit = bt.gp_mte(**roles, data=bt.load("oregon"), hyper=hyper, seed=2)
    assert f"; ATE: {num(fit.effects().loc['ATE', 'mean'])} (" in words(shown)

    # Read the outline back as a reader would, by the ticks.
    def pixels(selector):
        outline = shown.locator(f".panels {selector}").get_attribute("d")
        return np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", outline), float).T

    axes, (across, down) = data(shown)["panels"][0], pixels(".axes")[:, 1:]
    xs, ys = ([float(t.replace("−", "-")) for _, t in axes[name]["ticks"]] for name in "xy")
    x, y = pixels(".area.blue")
    u, effect = np.interp(x, across[: len(xs)], xs), np.interp(-y, -down[len(xs) :], ys)
    curve = fit.mte(u[: len(u) // 2])
    np.testing.assert_allclose(effect, [*curve["lower"], *curve["upper"][::-1]], atol=0.002)


@each
def test_no_frame_leaves_its_axes(figure, chapter):
    found = data(figure(chapter))
    for frame, name in product(found["frames"], "xy"):
        for panel, marks in zip(found["panels"], frame["marks"], strict=True):
            low, high = panel[name]["limits"]
            assert all(low <= value <= high for mark in marks for value in mark[name])


@each
def test_tab_stops_at_each_slider_and_a_screen_reader_gets_its_value(figure, chapter):
    shown = figure(chapter)
    shown.locator("xpath=preceding::p[1]").click(position={"x": 1, "y": 1})
    for slider in data(shown)["sliders"]:
        control = shown.get_by_role("slider", name=slider["name"], exact=True)
        for _ in range(20):  # past the paragraph's links
            shown.page.keyboard.press("Tab")
            if control.evaluate("e => e === document.activeElement"):
                break
        shown.page.keyboard.press("End")
        assert control.get_attribute("aria-valuetext") == slider["values"][-1]
    assert shown.get_by_role("status").is_visible()


@each
def test_print_and_a_browser_without_scripts_get_the_still(figure, chapter):
    shown = figure(chapter)
    assert not shown.locator("img").is_visible()
    shown.page.emulate_media(media="print")
    for plain in (shown, figure(chapter, java_script_enabled=False)):
        assert plain.locator("img").is_visible()
        assert not plain.locator(".movable").is_visible()


def test_after_going_back_the_thumb_and_the_numbers_agree(figure):
    shown = figure("01")
    slider = shown.get_by_role("slider")
    slider.press("End")
    shown.page.goto(path_of("04").as_uri())
    shown.page.go_back()
    shown.page.wait_for_timeout(300)  # Chromium restores a form a moment after the page has loaded
    position = int(slider.input_value())
    assert shown.locator("label b").inner_text() == data(shown)["sliders"][0]["values"][position]


@each
def test_it_fits_a_phone(figure, chapter):
    boxes = [part.bounding_box() for part in figure(chapter, width=360).locator("svg, b").all()]
    assert boxes
    assert all(0 <= box["x"] <= 360 - box["width"] for box in boxes)
