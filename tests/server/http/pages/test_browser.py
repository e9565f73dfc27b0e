"""What only a real browser can tell."""

import pytest

from tests.server.http.pages.browser import chromium
from tests.server.http.pages.tools import hostile, project
from tests.support.api import eventually

PAGES = ["", "rev/0", "rev/1", "file/tip", "file/tip/wide", "log/tip/copy.py", "tags"]
PAGES += ["annotate/tip/copy.py", "log?rev=first", "compare/0..1"]


def test_in_chromium(served, server, tmp_path, subtests):
    """One test, so that one browser is started however the tests are shared out."""
    awkward, plain = served(hostile), served(project)
    urls = [server.url, plain.url, served().url, *(f"{awkward.url}/{path}" for path in PAGES)]
    with chromium(tmp_path / "profile") as browser:
        browser.emulate(width=360)
        for url in urls:
            with subtests.test("fits a phone, and stays on its host", url=url):
                browser.open(url)
                assert browser.evaluate("document.documentElement.scrollWidth") == 360
                assert browser.evaluate("document.styleSheets[0].cssRules.length") > 0
                assert browser.complaints() == []
                asked = browser.requests()
                assert url in asked
                assert [each for each in asked if not each.startswith(server.url)] == []

        for scheme, is_light in (("light", True), ("dark", False)):
            with subtests.test(scheme):
                browser.emulate(scheme=scheme)
                browser.open(plain.url)
                assert (_brightness(browser, "backgroundColor") > 128) == is_light
                assert (_brightness(browser, "color") < 128) == is_light

        with subtests.test("the graph's rows meet"):
            heights = "[...document.querySelectorAll('.log {}')].map(e => e.clientHeight)"
            rows = browser.evaluate(heights.format("li"))
            assert browser.evaluate(heights.format("svg")) == pytest.approx(rows, abs=1)

        with subtests.test("a long subject does not hide the labels"):
            browser.open(awkward.url)
            edge = "document.querySelector('{}').getBoundingClientRect().right"
            assert browser.evaluate(edge.format(".tag")) < browser.evaluate(edge.format(".log"))

        with subtests.test("a form is allowed"):
            browser.open(plain.url)
            browser.evaluate("document.querySelector('input').value = '1.0'")
            browser.click("button")
            eventually(lambda: "Prepare version 1.0" in browser.evaluate("document.body.innerText"))

        with subtests.test("a line can be linked to"):
            browser.open(f"{plain.url}/file/tip/tides/table.py")
            browser.click("#l6 a")
            assert browser.evaluate("location.hash") == "#l6"
            assert "def read" in browser.evaluate("document.querySelector(':target').textContent")
            colour = "getComputedStyle(document.querySelector('{}')).backgroundColor"
            assert browser.evaluate(colour.format("#l6")) != browser.evaluate(colour.format("#l5"))

        for name in ("page.html", "picture.svg"):
            with subtests.test("a raw file does not run", name=name):
                browser.open(f"{awkward.url}/raw-file/tip/{name}")
                assert browser.evaluate("document.documentElement.id") == ""
                assert "<script>" in browser.evaluate("document.body.textContent")


def _brightness(browser, name):
    return int(browser.evaluate(f"getComputedStyle(document.body).{name}.match(/\\d+/)[0]"))
