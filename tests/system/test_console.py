"""An operator and a scientist at the console, in one browser."""

import csv
import io

import pytest
from playwright.sync_api import expect
from pydantic import SecretStr

from browser import MARKUP, PHONE, Console, chromium, served
from mfactor.pipeline.calibration.fitting import digest_in_use, fit_model, listing_of
from mfactor.pipeline.calibration.models import accept
from mfactor.pipeline.calibration.renewal import renew
from mfactor.pipeline.workspace import Workspace
from running import CLIENT, TOKEN, get
from support import OPERATOR, archive, hold_delivery, open_workspace, step_in, wait_for


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


def test_from_a_held_week_to_a_mended_delivery_and_through_a_withdrawal(home, system, simulator, browser, tmp_path):
    held = hold_delivery(open_workspace(home), simulator)
    (site := tmp_path / "site").mkdir()
    services = system.start(api_token=TOKEN, destinations=f'[{{"url": "file://{site}", "name": "<b>ESA</b>"}}]')
    system.wait_until_ready()
    console = Console(browser, f"http://127.0.0.1:{system.port}/", PHONE)
    page, suspect = console.page, '[data-path=calibration] [data-day="2012-03-20"] a'
    page.clock.install()

    console.open()
    expect(page.locator("h1")).to_contain_text("until 26 Mar 2012, but the redelivery of 19 Mar 2012 is held")
    expect(page.locator("#next")).to_contain_text("27 Mar 2012 at 06:00")
    for words in ("is held", "3.0", "state62_20120320"):
        expect(page.locator(".concern").first).to_contain_text(words)
    expect(page.locator(suspect)).to_have_attribute("aria-label", "suspect")
    expect(page.locator('[data-path=limb] [data-day="2012-03-25"] a')).to_have_attribute("aria-label", "predicted")
    expect(page.locator(".week.bad")).to_contain_text("Held")
    console.assert_accessible()

    page.get_by_role("link", name="Look at 20 Mar 2012").click()
    neighbours = console.chart(f"#{step_in(held)}", "against its neighbours").locator(".chart")
    step, shown = neighbours.evaluate("chart => [chart.data[0].y, chart.layout.yaxis.range]")
    assert 2.8 < max(filter(None, step[2100:3000])) < 3.2 < shown[1] < 5
    console.assert_accessible()
    page.locator("#users a").first.click()
    assert min(filter(None, console.data("#correction-shown", "Change since")[0]["y"][2100:3000])) < -2.5
    console.press("Dry run")
    console.confirm("Not done: the bearer token is missing or wrong", token="wrong")
    console.confirm("would be held")
    expect(page.locator("#before-after")).to_contain_text("Largest change")
    assert min(filter(None, console.data("dialog", "calibration path")[0]["y"][2100:3000])) < -2.5
    console.assert_accessible()

    console.open()
    console.tab_to("Exclude it and redeliver")
    page.keyboard.press("Enter")
    assert step_in(held)[:23] in console.confirm("is published")
    page.keyboard.press("Escape")
    expect(page.locator("h1")).not_to_contain_text("held")
    expect(page.locator(suspect)).to_have_attribute("aria-label", "measured")

    wait_for(lambda: not system.status()["destinations"][0]["to_send"], "the sending")
    page.locator("#recent tbody a").first.click()
    expect(page.locator("#places li").last).to_have_text("<b>ESA</b>Arrived")
    expect(page.locator("#history q").last).to_have_text(MARKUP)
    (found,) = console.data("#correction-shown", "by wavelength and scan angle")
    assert (len(found["z"]), found["z"][0][20] != found["z"][-1][20]) == (13, True)
    console.assert_accessible()
    for effect, tone in (("fall back to the older", "warn"), ("UNCOVERED", "bad")):
        console.press("Withdraw")
        assert effect in console.confirm("is withdrawn")
        console.assert_tone("#verdict", "bad")
        console.press("Close")
        expect(page.locator(f"#effects .{tone}").first).to_contain_text(effect)
        page.locator("#history a").first.click()
    console.open("days/2012-03-20")
    console.press("Include")
    console.confirm("1 measurement included")
    actions = [action["action"] for action in get(system.port, "/api/audit").json() if action["action"] != "configure"]
    assert actions == ["redeliver", "exclude", "redeliver", "withdraw", "withdraw", "include"]

    console.open()
    expect(page.locator("h1")).to_have_text("Processors have no correction: the delivery of 19 Mar 2012 is withdrawn")
    (home / "inbox" / MARKUP).write_text("a\nb\n")
    wait_for(lambda: system.status()["quarantined"], "the quarantine")
    page.clock.fast_forward(10_000)
    expect(page.locator("#concerns")).to_contain_text(f"{MARKUP}: expected a row")
    system.kill_group(services)
    page.clock.fast_forward(10_000)
    expect(page.locator("#lost")).to_contain_text("The server does not answer")
    console.close()


def test_the_record_with_orbits_and_downloads_and_the_pages_for_errors(home, browser):
    workspace = open_workspace(home)
    with served(workspace) as address:
        console = Console(browser, address)
        page = console.page
        console.open("record")
        page.get_by_role("link", name="Orbits").click()
        figure = console.chart("#films", "esm mirror")
        with page.expect_download() as download:
            figure.get_by_role("link").click()
        last = list(csv.DictReader(io.StringIO(download.value.path().read_text())))[-1]
        day = next(day for day in workspace.scanner.series(newest_first=True) if day.good_fit)
        assert abs(float(last["orbit"]) - day.observations[0].orbit) < 8
        number = workspace.profile.surfaces.index("esm_mirror")
        expected = [day.good_fit.thickness_nm[number], day.good_fit.uncertainty_nm[number]]
        assert [float(last["nm"]), float(last["1 sigma"])] == pytest.approx(expected, rel=1e-5)
        console.assert_accessible()

        page.get_by_role("link", name="Calendar").click()
        console.assert_accessible()
        page.locator(".fits .measured").first.click()
        console.chart("#fit", "The model over the data")
        console.press("Exclude")
        expect(console.dialog).to_contain_text("Changes are off")

        assert console.open(f"deliveries/{MARKUP}").status == 404
        expect(page.locator("#detail")).to_contain_text("<img src=x")
        page.get_by_role("link", name="Deliveries").click()
        console.assert_accessible()
        page.locator("#list a").click()
        page.get_by_role("link", name="delivery.html").click()
        expect(page.locator("#version")).to_contain_text("07 (end-to-end) and 08 (scanner model)")
        console.assert_accessible()
        console.close()

        def status(path, accept="text/html"):
            answer = CLIENT.get(address + path, headers={"Accept": accept})
            return answer.status_code, answer.headers["content-type"].partition(";")[0]

        missing = ("days/2012-02-30", "months/0001-01", "nowhere/at/all", "static/..%2Fweb.py", "deliveries?year=1")
        assert {status(path) for path in missing} == {(404, "text/html")}
        assert {status(path, "*/*") for path in missing} == {(404, "application/json")}
        assert status("record?orbits=perhaps") == (422, "text/html")
        assert {status(path) for path in ("days/2001-01-01", "record?day=2199-01-01", "gome")} == {(200, "text/html")}


def test_a_model_on_offer_is_compared_accepted_and_taken_back(small, tmp_path, browser):
    workspace = small.workspace(tmp_path, small.days[:-20], api_token=SecretStr(TOKEN))
    scanner = workspace.scanner
    early = fit_model(
        listing_of(workspace.archive), scanner, scanner.configured, workspace.settings.fit, lambda _: None
    )
    workspace.record_fits.add(early.summary, early.report, early.file)
    first = accept(workspace, early.summary.name, OPERATOR)
    archive(workspace, small.measurements(small.days[-20:]))
    offer = renew(workspace, lambda _: None)
    with served(workspace) as address:
        console = Console(browser, address, PHONE)
        page = console.page
        console.open()
        page.get_by_role("link", name="Compare it with what is in force").click()
        expect(page.locator("#in-force")).to_contain_text(first.name)
        expect(page.locator("#other")).to_contain_text(offer.name)
        band, new, old = console.data("#films", "mirror")
        assert (band["fill"], old["line"]["dash"], old["x"][-1] < new["x"][-1]) == ("toself", "dash", True)
        console.assert_accessible()

        console.press("Accept")
        assert "he correction moves by up to" in console.confirm("is in force")
        console.press("Close")
        expect(page.locator("#in-force")).to_contain_text(offer.name)
        assert digest_in_use(Workspace.following(workspace.settings).instrument) == offer.sha256
        console.press("Revert")
        assert f"goes back to the model of {first.name}" in console.confirm("Taken back")
        expect(page.locator("#in-force")).to_contain_text(first.name)
        assert digest_in_use(Workspace.following(workspace.settings).instrument) == first.sha256
        console.close()

        def standings_after(route):
            post = {"headers": {"Authorization": f"Bearer {TOKEN}"}, "json": {"reason": "x"}}
            assert CLIENT.post(f"{address}api/models/{route}", **post).status_code == 200
            return [found["standing"] for found in CLIENT.get(f"{address}api/models").json()]

        assert standings_after(f"{offer.name}/accept") == ["in force", "earlier"]
        assert standings_after("revert") == ["earlier", "in force"]


def test_an_empty_data_directory_says_what_to_bring_and_takes_it(tmp_path, files, browser):
    workspace = open_workspace(tmp_path, api_token=SecretStr(TOKEN))
    with served(workspace) as address:
        console = Console(browser, address, PHONE)
        console.open()
        expect(console.page.locator(".steps li").first).to_contain_text("State 61 (white light source): missing")
        expect(console.page.get_by_role("link", name="GOME")).to_have_count(0)
        console.press("Upload files")
        console.dialog.get_by_label("Files").set_input_files(files[:2])
        console.assert_accessible()
        console.confirm("2 files are in the inbox")
        assert {path.read_bytes() for path in workspace.home.inbox.iterdir()} == {p.read_bytes() for p in files[:2]}
        console.close()
        pages = ("deliveries", "calendar", "record", "instrument", "quarantine", "slit-function", "gome")
        assert {CLIENT.get(address + path).status_code for path in pages} == {200}
