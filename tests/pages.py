"""Reading a report: as a file, and in headless Chromium."""

import base64
import json
import os
import re
import shutil
from contextlib import contextmanager
from html.parser import HTMLParser

import numpy as np
import pytest

AWKWARD = """</script><b>"bouée" 'ø' $x_$ &amp; <br><a href="a">波</a> %{y} {{ 1 }} <!--"""
_FLAGS = (
    "--headless --disable-quic --no-first-run --disable-background-networking --disable-sync "
    "--disable-component-update --use-angle=swiftshader --enable-unsafe-swiftshader "
    "--window-size=1000,900"
)


class Page(HTMLParser):
    """The tags of a report, the text of each section, and its data with the arrays put back."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self._within = [], {}, None
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        text = re.search(r'<script id="data"[^>]*>(.*?)</script>', self.source, re.S)[1]
        arrays = [np.frombuffer(base64.b64decode(x), k) for k, x in json.loads(text)["arrays"]]
        self.data = json.loads(
            text, object_hook=lambda x: arrays[x["array"]] if "array" in x else x
        )

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        if tag in ("section", "script"):
            self._within = dict(attributes).get("id") if tag == "section" else None

    def handle_data(self, data):
        if self._within and data.strip():
            self.text.setdefault(self._within, []).append(data.strip())

    def traces(self, title):
        (section,) = (each for each in self.data["sections"] if each["title"] == title)
        return [trace for plot in section["plots"] for trace in plot["traces"]]


@contextmanager
def chromium():
    programs = [shutil.which(name) for name in ("chromium", "chromedriver")]
    if None in programs:
        if os.environ.get("DIFFWAVE_NEEDS_BROWSER"):
            pytest.fail("DIFFWAVE_NEEDS_BROWSER is set, but chromium or chromedriver is missing")
        pytest.skip("put chromium and chromedriver on PATH to try reports in a browser")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in _FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as browser:
        yield browser


def until(browser, condition):
    """Wait for a JavaScript expression to be true, and for no error to have been logged."""
    from selenium.webdriver.support.ui import WebDriverWait

    def holds(_):
        assert browser.get_log("browser") == []
        return browser.execute_script(f"return {condition}")

    WebDriverWait(browser, 120, 0.2).until(holds)


def visit(browser, path):
    browser.get(path.as_uri())
    until(browser, "document.body.dataset.drawn")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
