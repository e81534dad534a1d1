"""The API and the status page of a running system."""

import http.client
import json
from datetime import timedelta

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from mfactor.formats.spectrum import spectrum_text
from running import TOKEN, get, samples
from support import MONDAY, OPERATOR, hold_delivery, only, open_workspace, step_in, tool, wait_for

MARKUP = "<img src=x onerror=document.title='hit'>"


def raw_status(port, method, path, headers=()):
    """With the path and the headers exactly as given."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, headers=dict(headers))
    status = connection.getresponse().status
    connection.close()
    return status


def test_the_api(home, system, simulator, profile):
    held = hold_delivery(open_workspace(home), simulator)
    system.start(api_token=TOKEN, max_upload_mb=1)
    system.wait_until_ready()
    first, port, why = only(home / "deliveries"), system.port, {"reason": "because", "who": "night shift"}

    routes = get(port, "/openapi.json").json()["paths"]
    changing = [path.replace("{name}", held.name) for path, methods in routes.items() if "post" in methods]
    assert len(changing) == 7
    assert all(methods["post"]["security"] for methods in routes.values() if "post" in methods)
    assert {system.post(path, None, json=why).status_code for path in changing} == {401}
    assert [system.post(changing[1], token, json=why).status_code for token in ("correct", TOKEN + "s")] == [401] * 2

    assert [entry["status"] for entry in get(port, "/api/deliveries").json()] == ["published", "held"]
    assert get(port, f"/api/deliveries/{first.name}").json() == json.loads((first / "delivery.json").read_text())
    product = min((first / "v8").iterdir())
    assert get(port, f"/api/deliveries/{first.name}/files/v8/{product.name}").content == product.read_bytes()
    (first / "MD5SUMS").rename(home / "moved")
    (first / "MD5SUMS").symlink_to(home / "layout.json")
    for outside in (
        "../../layout.json",
        "%2e%2e/%2e%2e/layout.json",
        "v8/../../../audit.jsonl",
        f"/{home}/layout.json",
        "MD5SUMS",
    ):
        assert raw_status(port, "GET", f"/api/deliveries/{first.name}/files/{outside}") == 404
    assert raw_status(port, "GET", "/api/deliveries/%2e%2e/files/layout.json") == 404

    assert system.post(f"/api/deliveries/{held.name}/release", json={"reason": " "}).status_code == 400
    assert system.post(f"/api/deliveries/{held.name}/release", json=why).json()["status"] == "published"
    assert system.post(f"/api/deliveries/{held.name}/release", json=why).status_code == 400
    step = {**why, "measurement": step_in(held)}
    assert system.post("/api/exclusions", json=step).status_code == 200
    assert system.post("/api/exclusions", json={**why, "measurement": "state62_19990101"}).status_code == 404
    again = system.post("/api/redeliveries", json={**why, "day": str(MONDAY)})
    assert (again.status_code, again.json()["changes"]["removed_measurements"]) == (201, [step["measurement"]])
    assert system.post("/api/inclusions", json=step).status_code == 200
    actions = get(port, "/api/audit").json()
    assert [action["action"] for action in actions] == ["redeliver", "release", "exclude", "redeliver", "include"]
    assert (actions[0]["who"], actions[-1]["who"]) == (OPERATOR.who, "night shift (API, 127.0.0.1)")

    too_large = {"Authorization": f"Bearer {TOKEN}", "Content-Length": str(2**21)}
    assert [raw_status(port, "POST", path, too_large) for path in ("/api/uploads", "/api/redeliveries")] == [413, 413]
    assert system.post("/api/uploads", content=iter([b"x" * 2**19] * 2 + [b"x"])).status_code == 413
    assert not list(home.glob("state/scratch/*upload"))
    before = samples(port)
    text = spectrum_text(simulator.measure(profile.state(62), MONDAY + timedelta(days=2)))
    answer = system.post("/api/uploads", params={"name": "../../evil.tmp"}, content=text)
    assert answer.status_code == 202
    assert "/" not in answer.json()["file"]
    wait_for(
        lambda: system.status()["calendar"][-1]["outcome"] == "incomplete" and system.count("archive/*/2012/03/21/*"),
        "the upload",
    )
    key = "measurements_total", "accepted", "62"
    wait_for(lambda: samples(port)[key] == before[key] + 1, "the count")
    assert [before["deliveries_total", outcome] for outcome in ("published", "held", "released")] == [2, 1, 1]


def test_with_no_token_set_changes_are_refused(home, system):
    system.start("serve", "deliver", "--port", system.port, api_token="")
    system.wait_until_ready()
    for token in (None, "x"):
        assert system.post("/api/redeliveries", token, json={"day": str(MONDAY), "reason": "x"}).status_code == 403
    (process,) = system.started
    listening = [c.laddr for c in psutil.Process(process.pid).net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", system.port)]


@pytest.fixture
def page():
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    chromium = tool("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield browser.new_page()
        browser.close()


def test_the_status_page_in_a_browser(home, system, simulator, page):
    held = hold_delivery(open_workspace(home), simulator)
    (home / "inbox" / MARKUP).write_text("a\nb\n")
    system.start(api_token=TOKEN)
    wait_for(lambda: system.status()["quarantined"], "the quarantine")
    address, requests, errors = f"http://127.0.0.1:{system.port}/", [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(address)
    expect(page.locator('[data-day="2012-03-19"] .state')).to_have_text(["49", "61", "62"])
    expect(page.locator("#calendar .good").first).to_contain_text("fitted")
    expect(page.locator("#next")).to_contain_text("due 2012-03-27 06:00")
    expect(page.locator(".held")).to_contain_text("channel 3, M_CAL")
    expect(page.locator("#quarantine")).to_contain_text(f"{MARKUP}: expected a row")
    expect(page.get_by_text("Off: no solar reference")).to_contain_text("solar_reference")
    assert page.get_by_alt_text("Contaminant thickness").evaluate("image => image.naturalWidth") > 500

    page.get_by_label("Reason").fill(MARKUP)
    page.get_by_label("Your name").fill("day shift")
    for token, outcome in (("wrong", "token is missing or wrong"), (TOKEN, "is held")):
        page.get_by_label("Token").fill(token)
        page.get_by_role("button", name="Redeliver").click()
        expect(page.locator("#outcome")).to_contain_text(outcome, timeout=90_000)
    page.locator("#outcome a").click()
    expect(page.locator("#verdict")).to_contain_text("must not be used")
    expect(page.locator("q")).to_have_text(MARKUP)
    assert page.locator("figure > img").evaluate("image => image.naturalWidth") > 500
    assert held.name not in page.url
    assert page.title() == "M-factor delivery of 2012-03-19"
    assert not errors
    assert all(url.startswith((address, "data:")) for url in requests)


def test_from_a_held_delivery_to_a_good_one_on_a_phone(home, system, simulator, page):
    held = hold_delivery(open_workspace(home), simulator)
    system.start("serve", "deliver", "--port", system.port, api_token=TOKEN)
    system.wait_until_ready()
    address, requests, errors = f"http://127.0.0.1:{system.port}/", [], []
    page.set_viewport_size({"width": 360, "height": 740})
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("dialog", lambda dialog: dialog.accept())

    def fits(selector="html"):
        return page.locator(selector).evaluate("e => Math.max(e.scrollWidth, e.getBoundingClientRect().right)") <= 360

    def press(name, outcome):
        page.get_by_label("Reason").fill(MARKUP)
        page.get_by_role("button", name=name, exact=True).last.click()
        expect(page.locator("#outcome")).to_contain_text(outcome, timeout=90_000)

    def chart(title):
        found = page.locator(".plot", has_text=title).first
        found.scroll_into_view_if_needed()
        expect(found.locator(".scatterlayer .trace").first).to_be_attached(timeout=60_000)
        return found.locator(".chart")

    page.goto(address)
    assert fits() and fits("#calendar")
    page.locator(".held a").click()
    assert fits() and fits("#check")
    assert min(filter(None, chart("calibration correction").evaluate("chart => chart.data.at(-1).y")[2100:3000])) < -2.5
    page.get_by_role("link", name="Look at 2012-03-20").click()
    step = chart(f"({step_in(held)[-16:-10]}) against its neighbours").evaluate("chart => chart.data[0].y")
    assert 2.8 < max(filter(None, step[2100:3000])) < 3.2
    expect(page.locator("#users")).to_contain_text(f"{held.name}, held")
    page.go_back()
    page.get_by_label("Your name").fill("night shift")
    page.get_by_label("Token").fill(TOKEN)
    press("Dry run", "it would be held")
    press("Exclude it and redeliver", "is published")
    page.locator("#outcome a").click()
    press("Withdraw", "fall back to the older")
    page.reload()
    expect(page.locator("#verdict")).to_contain_text("withdrawn")
    page.goto(f"{address}days/2012-03-20")
    press("Include", "is included")
    actions = [action["action"] for action in get(system.port, "/api/audit").json()]
    assert actions == ["redeliver", "exclude", "exclude", "redeliver", "withdraw", "include"]

    page.get_by_role("link", name="Calendar").click()
    page.get_by_role("link", name="Previous").click()
    page.locator("#calendar .good").first.click()
    expect(page.locator("#thicknesses tr")).to_have_count(5)
    chart("The model over the data")
    assert fits()
    page.get_by_role("link", name="This day's correction").click()
    zoomed = chart("nadir path")
    whole, box = zoomed.evaluate("chart => chart.layout.xaxis.range"), zoomed.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 200, box["y"] + 140, steps=3)
    page.mouse.up()
    wait_for(lambda: zoomed.evaluate("chart => chart.layout.xaxis.range[1]") < whole[1], "the zoom")
    assert (errors, fits()) == ([], True)
    assert all(url.startswith((address, "data:")) for url in requests)
    missing = ("/days/2012-02-30", "/months/0001-01", "/deliveries/x", "/static/..%2Fpages.py")
    assert [get(system.port, path).status_code for path in missing] == [404] * 4
    assert [get(system.port, path).status_code for path in ("/days/2001-01-01", "/record?day=2199-01-01")] == [200] * 2
