"""Chromium, for the tests of what a reader sees. They read what the build left."""

import re
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tools.project import OUTPUT

SITE = "http://localhost/"
NAMES = ("chromium", "chromium-browser", "google-chrome")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def browser():
    program = next(filter(None, map(shutil.which, NAMES)), None)
    if not program:
        pytest.fail("Install Chromium, and put it on PATH")
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield opened
        opened.close()


@pytest.fixture
def visit(browser):
    """Open a file with no network. The test fails if the page asks for one, or a script breaks.

    With `served`, a page of the book seems to come from a server, so that Quarto's scripts run.
    """
    contexts, faults = [], []

    def answer(route):
        if route.request.url.startswith(SITE):
            route.fulfill(path=OUTPUT / urlsplit(route.request.url).path[1:])
        else:
            faults.append(route.request.url)
            route.abort()

    def opened(path, width=1300, height=900, served=False, **settings):
        size = {"width": width, "height": height}
        contexts.append(browser.new_context(offline=True, viewport=size, **settings))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.context.route(re.compile("^http"), answer)
        page.goto(SITE + path.relative_to(OUTPUT).as_posix() if served else path.as_uri())
        return page

    yield opened
    for context in contexts:
        context.close()
    assert faults == []
