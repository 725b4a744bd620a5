"""Open pages in a real, headless Chromium.

    with chromium() as browser:
        tab = browser.open(folder / "report.html")
        assert tab.charts()["Power"][0]["y"] == ...
        tab.page.screenshot(path="report.png", full_page=True)

Leaving the block fails the test if a page logged an error or reached for the network. Playwright runs an
event loop while the block is open, so keep it out of async tests and of fixtures wider than a module.
"""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests.support.processes import PATIENCE_S

LAPTOP, PHONE = (1366, 800), (390, 844)
_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_READ_CHARTS = """() => [...document.querySelectorAll(".chart")].filter(card => !card.hidden).map(card => [
    card.querySelector("h3").textContent, card.querySelector(".plot").data])"""


class Tab:
    """`page` is Playwright's. `problems` holds console errors, exceptions and requests that were refused."""

    def __init__(self, page, origin):
        self.page, self.problems = page, []
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        # A pattern, because a function would hold up every request while the test is outside Playwright.
        page.route(re.compile(f"^(?!{re.escape(origin)}|blob:|data:)"), self._refuse)

    def _refuse(self, route):
        self.problems.append(f"asked for {route.request.url}")
        route.abort()

    def wait_until_drawn(self):
        self.page.wait_for_selector("body[data-drawn]", state="attached")

    def charts(self):
        """The traces that plotly drew, by the title of their chart."""
        return dict(self.page.evaluate(_READ_CHARTS))

    def tiles(self):
        """The value on each tile, by its label."""
        return dict(
            self.page.eval_on_selector_all(
                ".tile",
                "tiles => tiles.map(tile => [...tile.children].slice(0, 2).map(one => one.textContent))",
            )
        )

    def text(self):
        return self.page.inner_text("body")

    def overflows(self):
        """Whether the page is wider than its window."""
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")


class Browser:
    def __init__(self, browser):
        self._browser, self.tabs = browser, []

    def open(self, target, size=LAPTOP, drawn=True):
        """Open a file, or an address on loopback, and wait for its charts. All else is out of reach."""
        address = target.absolute().as_uri() if isinstance(target, Path) else target
        origin = address if isinstance(target, Path) else f"http://{urlsplit(address).netloc}/"
        tab = Tab(self._browser.new_page(viewport={"width": size[0], "height": size[1]}), origin)
        self.tabs.append(tab)
        tab.page.goto(address)
        if drawn:
            tab.wait_until_drawn()
        return tab


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        pytest.skip(f"no browser on PATH: install one of {', '.join(_NAMES)}")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        browser = Browser(launched)
        try:
            yield browser
        finally:
            launched.close()
        assert [problem for tab in browser.tabs for problem in tab.problems] == []
