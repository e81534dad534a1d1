"""The console in Chromium, with axe-core as the judge of its accessibility."""

import re
import socket
import threading
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from mfactor.runtime.http import serving
from mfactor_deliver.service import DeliverService
from mfactor_deliver.web import web_app
from running import TOKEN
from support import tool

FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    # Chromium's own toolbar is a web page, which would cost each tab most of a second.
    "--disable-sync --disable-features=InitialWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI "
    # One process for all pages compiles Plotly and axe-core once, and no optimising compiler earns its time here.
    "--disable-site-isolation-trials --renderer-process-limit=1 --js-flags=--no-turbofan,--no-maglev"
)
MARKUP = "<img src=x onerror=document.title='hit'>"
PHONE, DESK = {"width": 360, "height": 740}, {"width": 1360, "height": 900}
# It only ends a test that hangs.
PATIENCE_MS = 90_000

expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def chromium():
    path = tool("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS.split())
        yield browser
        browser.close()


@contextmanager
def served(workspace):
    """The deliver service's web application in this process, without its loop. Gives its address."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        with serving(web_app(DeliverService(workspace, threading.Event()), ["deliver"]), listener, ""):
            yield address


class Console:
    """A tab that notes every script error and every request."""

    def __init__(self, browser, address, size=DESK):
        self.address, self.errors, self.requests = address, [], []
        self.page = page = browser.new_page(viewport=size)
        page.set_default_timeout(PATIENCE_MS)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.errors.append(error))
        page.on("console", lambda said: "Content Security Policy" in said.text and self.errors.append(said.text))
        self.dialog, self.outcome = page.locator("dialog"), page.locator("#outcome")

    def open(self, path=""):
        return self.page.goto(self.address + path)

    def press(self, name, within="body"):
        self.page.wait_for_load_state()
        self.page.locator(within).get_by_role("button", name=name, exact=True).first.click()

    def tab_to(self, text):
        """With the keyboard alone."""
        for _ in range(80):
            if self.page.locator("a:focus, button:focus").all_inner_texts() == [text]:
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"the Tab key does not reach {text}")

    def confirm(self, outcome, token=TOKEN):
        """Fill in the open dialog. Gives what it announced."""
        announced = self.page.locator("#announcement").inner_text()
        for name, text in (("reason", MARKUP), ("who", "night shift"), ("token", token)):
            if (field := self.dialog.locator(f"[name={name}]")).count():
                field.fill(text)
        self.page.keyboard.press("Enter")
        expect(self.dialog).to_contain_text(outcome)
        return announced

    def chart(self, group, title):
        """Once it is drawn."""
        self.page.locator(f"{group} .plots").first.scroll_into_view_if_needed()
        figure = self.page.locator(f"{group} .plot", has_text=title).first
        figure.scroll_into_view_if_needed()
        expect(figure.locator(".scatterlayer .trace, .heatmaplayer image").first).to_be_attached()
        return figure

    def data(self, group, title):
        return self.chart(group, title).locator(".chart").evaluate("chart => chart.data")

    def assert_tone(self, selector, tone):
        expect(self.page.locator(selector).first).to_have_class(re.compile(rf"\b{tone}\b"))

    def assert_accessible(self):
        """Nothing makes the page scroll sideways, and axe-core finds no serious fault. A chart counts as one image."""
        assert self.page.evaluate("document.documentElement.scrollWidth") <= self.page.viewport_size["width"]
        found = Axe().run(self.page, {"exclude": [".chart *"]}, {"resultTypes": ["violations"]}).response["violations"]
        serious = [fault for fault in found if fault["impact"] in ("serious", "critical")]
        assert [(fault["id"], fault["nodes"][0]["html"]) for fault in serious] == []

    def close(self):
        assert (self.errors, self.page.title() == "hit") == ([], False)
        assert all(url.startswith((self.address, "data:", "blob:")) for url in self.requests)
        self.page.close()
