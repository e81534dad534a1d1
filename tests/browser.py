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
PHONE, DESK = {"width": 390, "height": 740}, {"width": 1360, "height": 900}
# It only ends a test that hangs.
PATIENCE_MS = 90_000

expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def chromium():
    """One context for all tabs, whose clock a test can put forward."""
    path = tool("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS.split())
        (context := browser.new_context()).clock.install()
        yield context
        browser.close()


@contextmanager
def served(workspace):
    """The deliver service's web application in this process, without its loop. Gives its address."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        with serving(web_app(DeliverService(workspace, threading.Event()), ["deliver"]), listener, ""):
            yield address


def share(figure):
    return float(figure.inner_text().split()[0]) / 100


class Console:
    """A tab that notes every script error and every request."""

    def __init__(self, browser, address, size=DESK):
        self.address, self.errors, self.requests = address, [], []
        self.page = page = browser.new_page()
        page.set_viewport_size(size)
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

    def refresh(self):
        """As ten seconds do, in every tab."""
        self.page.wait_for_load_state()
        self.page.clock.fast_forward(10_000)

    def assert_offers(self, *names, within="main"):
        expect(self.page.locator(f"{within} button[data-dialog]")).to_have_text(list(names))

    def announced(self):
        """What the open dialog says once it has the token, and with that the size of its change."""
        form = self.page.locator("dialog[open] form")
        if form.get_attribute("data-step") == "size" and not self.page.evaluate("sessionStorage.token"):
            form.get_by_label("Token").fill(TOKEN)
            self.page.keyboard.press("Enter")
        expect(form).not_to_have_attribute("data-step", "size")
        return self.in_plain_words()

    def change(self):
        """The size that the open dialog gives."""
        self.announced()
        return share(self.dialog.locator(".size b").first)

    def in_plain_words(self):
        """The dialog's text, which has no name from the code, no path of the server and no command."""
        text = self.dialog.inner_text()
        assert not re.search(r"\b[a-z]+_[a-z]+\b|state\d+_|(^|\s)/\w+/|mfactor \w", text), text
        return text

    def confirm(self, outcome, token=TOKEN):
        """Fill in the open dialog. Gives what it announced."""
        announced = self.announced()
        for name, text in (("reason", MARKUP), ("who", "night shift"), ("token", token)):
            if (field := self.dialog.locator(f"[name={name}]")).count():
                field.fill(text)
        self.page.keyboard.press("Enter")
        expect(self.dialog).to_contain_text(outcome)
        self.in_plain_words()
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

    def series(self, group, title):
        """A chart's points, by the name of their graph and their x."""
        traces = (trace for trace in self.data(group, title) if "name" in trace)
        return {trace["name"]: dict(zip(trace["x"], trace["y"], strict=True)) for trace in traces}

    def download(self, link):
        with self.page.expect_download() as download:
            link.click()
        return download.value.path()

    def assert_on_screen(self, selector):
        """Without scrolling sideways, in the page or in a table."""
        hidden = self.page.locator(selector).evaluate_all(
            """all => all.map((own) => own.getBoundingClientRect().right
                > (own.closest(".scroll")?.getBoundingClientRect().right ?? innerWidth) + 1 && own.innerText)"""
        )
        assert set(hidden) == {False}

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
