"""An operator and a scientist at the console, in one browser."""

import csv
import io
import re
from datetime import date, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect
from pydantic import SecretStr

from browser import MARKUP, PHONE, Console, chromium, served
from mfactor.archive.uploads import Upload, Uploads
from mfactor.config.profiles import GOME, load_profile
from mfactor.pipeline.calibration.fitting import digest_in_use, fit_model, listing_of
from mfactor.pipeline.calibration.models import accept
from mfactor.pipeline.calibration.renewal import renew
from mfactor.pipeline.monitors.isrf import IsrfDay
from mfactor.pipeline.workspace import Workspace
from mfactor.science.gome.orbit import GomeProfile
from mfactor.science.isrf.retrieval import LineResult, Retrieval
from mfactor.simulation.gome import GomeSimulator, monthly_calendar
from mfactor_deliver.actions import redeliver
from mfactor_deliver.pages.warming import read_ahead
from mfactor_deliver.sending.sender import send_now
from miniature import DAY, PIXEL
from running import CLIENT, TOKEN
from support import OPERATOR, archive, open_workspace, with_step


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


def held_week(mini, more=""):
    """3 % more signal in a part of channel 3, in the diffuser's measurement of the delivery day."""
    (spoilt,) = mini.spoil(mini.entries([62], DAY), lambda _: np.where(abs(PIXEL - 240) < 12, 1.03, 1))
    mini.configure(more)
    workspace = open_workspace(mini.home, api_token=SecretStr(TOKEN))
    assert redeliver(workspace, DAY, OPERATOR).status == "held"
    return workspace, spoilt


def test_from_a_held_week_to_a_mended_delivery_and_through_a_withdrawal(mini, browser, tmp_path):
    (site := tmp_path / "site").mkdir()
    workspace, spoilt = held_week(
        mini, f'[[destinations]]\nurl = "file://{site}"\nname = "<b>ESA</b>"\nsimulated = true'
    )
    with served(workspace) as address:
        console = Console(browser, address, PHONE)
        page, suspect = console.page, f'[data-path=calibration] [data-day="{DAY}"] a'
        page.clock.install()
        console.open()
        expect(page.locator("h1")).to_contain_text("until 22 Mar 2010, but the delivery of 22 Mar 2010 is held")
        expect(page.locator("#next")).to_contain_text("at 06:00")
        expect(page.locator(".concern").first).to_contain_text(
            re.compile(rf"is held.*State 62 of 22 Mar 2010 at {spoilt.time:%H:%M}: .*{spoilt.slot}.*\d\.\d\d\s%", re.S)
        )
        expect(page.locator(suspect)).to_have_attribute("aria-label", "suspect")
        expect(page.locator(".week.bad")).to_contain_text("Held")
        console.assert_accessible()

        page.get_by_role("link", name="Open the delivery").first.click()
        console.press("Dry run")
        console.confirm("Not done: the bearer token is missing or wrong", token="wrong")
        console.confirm("would be held")
        expect(page.locator("#before-after")).to_contain_text("Largest error found")
        console.chart("dialog", "by wavelength")
        console.assert_accessible()

        console.open()
        console.tab_to("Exclude it and redeliver")
        page.keyboard.press("Enter")
        assert spoilt.slot in console.confirm("is published")
        page.keyboard.press("Escape")
        expect(page.locator("h1")).not_to_contain_text("held")
        expect(page.locator(suspect)).to_have_attribute("aria-label", "excluded")
        expect(page.locator('[data-path=limb] [data-day="2010-03-29"] a')).to_have_attribute("aria-label", "predicted")

        send_now(workspace.outboxes)
        page.locator("#recent tbody a").first.click()
        expect(page.locator("#places li").last).to_have_text("<b>ESA</b>Arrived")
        expect(page.locator("#history q").last).to_have_text(MARKUP)
        (found,) = console.data("#correction-shown", "by wavelength and scan angle")
        assert (len(found["z"]), found["z"][0][20] != found["z"][-1][20]) == (13, True)
        (found,), report = console.data("#correction-shown", "Uncertainty"), workspace.deliveries.report(page.url[-24:])
        stated = [list(row.total_percent) for row in report.uncertainty if (row.path, row.date) == ("nadir", DAY)]
        assert (found["type"], found["y"], found["z"]) == ("heatmap", [29, 45, 61], stated)
        console.press("Withdraw")
        assert "UNCOVERED" in console.confirm("is withdrawn")
        console.assert_tone("#verdict", "bad")
        console.press("Close")
        expect(page.locator("#effects .bad").first).to_contain_text("UNCOVERED")
        console.assert_accessible()
        actions = [action.action for action in workspace.audit.actions() if action.action != "configure"]
        assert actions[-3:] == ["exclude", "redeliver", "withdraw"]

        console.open()
        expect(page.locator("h1")).to_contain_text("the delivery of 22 Mar 2010 is withdrawn")
        redeliver(workspace, DAY, OPERATOR)
        page.clock.fast_forward(10_000)
        expect(page.locator("h1")).to_contain_text("until 29 Mar 2010")
    page.clock.fast_forward(10_000)
    expect(page.locator("#lost")).to_contain_text("The server does not answer")
    console.close()


def test_a_held_week_is_released(mini, browser):
    workspace, _ = held_week(mini)
    read_ahead(workspace)
    with served(workspace) as address:
        console = Console(browser, address)
        console.open()
        console.assert_accessible()
        listing = Console(browser, address)
        listing.page.clock.install()
        listing.open("deliveries")
        console.press("Release")
        console.confirm("the bearer token is missing or wrong", token=f"{TOKEN}\N{RIGHT SINGLE QUOTATION MARK}")
        expect(console.dialog.locator("[name=reason]")).to_have_value(MARKUP)
        assert "in spite of this" in console.confirm("is released, and published")
        listing.page.clock.fast_forward(10_000)
        expect(listing.page.locator("#list tbody tr").first).to_contain_text("Released")
        listing.close()
        console.dialog.get_by_role("link", name="Open the delivery").click()
        console.assert_tone("#verdict", "warn")
        expect(console.page.locator("#history")).to_contain_text(re.compile("Released.*night shift", re.S))
        console.close()
    report = workspace.deliveries.report(workspace.deliveries.published()[-1])
    assert (report.day, all((workspace.home.published / file).is_file() for file in report.product_files)) == (
        DAY,
        True,
    )


def test_a_step_stands_out_beside_its_neighbours_and_a_zoom_shows_every_pixel(home, simulator, browser):
    workspace = open_workspace(home, api_token=SecretStr(TOKEN))
    (step,) = archive(workspace, [with_step(simulator.measure(workspace.profile.state(62), date(2012, 3, 20)))])
    workspace.audit.append("exclude", step.id, OPERATOR)
    with served(workspace) as address:
        console = Console(browser, address, PHONE)
        console.open("days/2012-03-20")
        chart = console.chart(f"#{step.id}", "against its neighbours").locator(".chart")
        drawn, shown = chart.evaluate("chart => [chart.data[0].y, chart.layout.yaxis.range]")
        assert (len(drawn) < 1000, any(2.8 < value < 3.2 for value in filter(None, drawn))) == (True, True)
        assert 3.2 < shown[1] < 5
        chart.evaluate("chart => void Plotly.relayout(chart, {'xaxis.range': [2.69, 2.70]})")
        console.page.wait_for_function("chart => chart.data[0].y.length > 8192", arg=chart.element_handle())
        console.assert_accessible()
        console.press("Include")
        console.confirm("1 measurement included")
        console.close()
    assert step.id not in workspace.audit.excluded()


def test_the_slit_function_gome_and_the_quarantine(tmp_path, simulator, browser):
    (tmp_path / "sun.txt").write_text("".join(f"{700 + n / 100} 1\n" for n in range(200)))
    (tmp_path / "mfactor.toml").write_text('keydata.solar_reference = "sun.txt"')
    workspace, gome = (
        open_workspace(tmp_path, api_token=SecretStr(TOKEN)),
        GomeSimulator(load_profile(GOME, GomeProfile)),
    )
    archive(workspace, [gome.orbit(*when) for when in list(monthly_calendar())[::60]])
    list(map(workspace.gome.run, workspace.gome.jobs()))
    with served(workspace) as address:
        console = Console(browser, address, PHONE)
        for day, fwhm_nm in ((date(2012, 3, 19), 0.25), (date(2012, 4, 2), 0.2525)):
            archive(workspace, [sun := simulator.measure(workspace.profile.state(62), day)])
            line = LineResult(1, (277, 282), "hyperbolic", "ok", 40, fwhm_nm, 0.001)
            workspace.results.save(workspace.isrf.job(day), IsrfDay(day, (Retrieval(sun.orbit, sun.time, (line,)),)))
            newest = CLIENT.get(f"{address}charts/monitors/isrf?csv=1").text
            assert f"{day},{fwhm_nm},0.001" in newest
        console.open("slit-function")
        assert console.data("main", "Width of the slit function")[0]["y"] == [0, 1]
        console.assert_accessible()
        expect(console.page.locator(".banner")).to_have_class(re.compile("good"))
        for week in range(1, 13):
            day = date(2012, 4, 2) + timedelta(weeks=week)
            archive(workspace, [sun := simulator.measure(workspace.profile.state(62), day)])
            stepped = LineResult(1, (277, 282), "hyperbolic", "ok", 40, 0.25 if week < 9 else 0.3, 0.001)
            failed = LineResult(2, (390, 395), "hyperbolic", "poor_fit", 40, 0.4, 0.001)
            retrieval = Retrieval(sun.orbit, sun.time, (stepped, failed))
            workspace.results.save(workspace.isrf.job(day), IsrfDay(day, (retrieval,)))
        console.open("slit-function")
        console.assert_tone(".banner", "warn")
        assert "poor_fit" not in console.page.locator("main").inner_text()
        console.page.get_by_role("link", name="GOME").click()
        assert len(console.data("main", "Leakage current")) == 4
        console.assert_accessible()
        workspace.quarantine.put(tmp_path / "sun.txt", MARKUP, keep_original=True)
        console.open("quarantine")
        expect(console.page.locator("#quarantine")).to_contain_text(MARKUP)
        console.assert_accessible()
        console.press("Download")
        with console.page.expect_download() as download:
            console.confirm("Downloaded")
        assert download.value.path().read_bytes() == (tmp_path / "sun.txt").read_bytes()
        console.close()


def test_the_record_with_orbits_and_downloads_and_the_pages_for_errors(home, browser):
    workspace = open_workspace(home)
    with served(workspace) as address:
        console = Console(browser, address, PHONE)
        page = console.page
        console.open("record")
        page.get_by_label("Wavelength").fill("480")
        page.get_by_label("Angle").first.fill("52")
        page.keyboard.press("Enter")
        page.wait_for_url(re.compile("angle=52"))
        page.get_by_role("link", name="Orbits").click()
        names = [trace.get("name") for trace in console.data("#series", re.compile(r"at 4(79|80)\.\d nm, ESM 52°"))]
        assert {"state 53", "estimate", "forecast"} <= set(names)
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
        assert "The model over the data" in CLIENT.get(page.url.replace("/days/", "/charts/days/") + "/fit").text
        console.press("Exclude")
        expect(console.dialog).to_contain_text("Changes are off")

        assert console.open(f"deliveries/{MARKUP}").status == 404
        expect(page.locator("#detail")).to_contain_text("<img src=x")
        console.assert_accessible()
        page.get_by_role("link", name="Deliveries").click()
        console.assert_accessible()
        console.open(f"api/deliveries/{workspace.deliveries.all()[-1]}/files/delivery.html")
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
        assert {status(path) for path in ("days/2001-01-01", "record?day=2012-03-21", "gome")} == {(200, "text/html")}


def test_a_model_on_offer_is_compared_accepted_and_taken_back(small, tmp_path, browser):
    workspace = small.workspace(
        tmp_path, small.days[:-20], "[record_fit]\nderive_missing = false\n", api_token=SecretStr(TOKEN)
    )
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
        assert "outdates no published delivery" in console.confirm("is in force")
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


def test_an_empty_data_directory_says_what_to_bring_and_takes_it(tmp_path, browser):
    contents = {"a.csv": b"a.csv", "empty.csv": b"", "b.csv": b"b.csv"}
    files = [{"name": name, "mimeType": "text/csv", "buffer": content} for name, content in contents.items()]
    workspace = open_workspace(tmp_path, api_token=SecretStr(TOKEN))
    with served(workspace) as address:
        console = Console(browser, address, PHONE)
        console.open()
        expect(console.page.locator(".steps li").first).to_contain_text("State 61 (white light source): missing")
        console.press("Upload files")
        console.dialog.get_by_label("Files").set_input_files(files)
        console.assert_accessible()
        console.confirm("3 uploaded files")
        outcomes = console.dialog.locator("#uploads .badge")
        expect(outcomes).to_have_text(["waiting", "refused", "waiting"])
        for path in workspace.home.inbox.iterdir():
            Uploads(workspace.home).save(Upload(path.name, "duplicate", MARKUP))
        expect(outcomes).to_have_text(["duplicate", "refused", "duplicate"])
        console.assert_accessible()
        assert {path.read_bytes() for path in workspace.home.inbox.iterdir()} == {b"a.csv", b"b.csv"}
        console.close()
        assert "There is no measurement yet" in CLIENT.get(f"{address}calendar").text
        pages = ("deliveries", "calendar", "record", "instrument", "quarantine", "slit-function", "gome")
        assert {CLIENT.get(address + path).status_code for path in pages} == {200}
