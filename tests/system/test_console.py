"""An operator and a scientist at the console, in one browser."""

import csv
import io
import re
import subprocess
import threading
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect
from pydantic import SecretStr

from browser import DESK, MARKUP, PHONE, Console, chromium, served, share
from mfactor.config.profiles import GOME, load_profile
from mfactor.config.settings import IngestSettings
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.calibration.fitting import digest_in_use, fit_model, listing_of
from mfactor.pipeline.calibration.models import accept
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.monitors.isrf import IsrfDay
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.record_parts import compute_missing, parts_of
from mfactor.pipeline.workspace import Workspace
from mfactor.science.gome.orbit import GomeProfile
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.orbit import DatedEvent
from mfactor.science.isrf.retrieval import LineResult, Retrieval
from mfactor.simulation.gome import GomeSimulator, monthly_calendar
from mfactor_deliver.actions import declare, redeliver, set_excluded, withdraw
from mfactor_deliver.pages.warming import read_ahead
from mfactor_deliver.sending.sender import send_now
from mfactor_ingest.service import IngestService
from miniature import DAY, PIXEL, WEEK, Miniature, quick_files
from running import CLIENT, TOKEN
from support import OPERATOR, archive, open_workspace, tool, wait_for, with_step

ONE_DAY = timedelta(days=1)
# In the shared record, this day's nadir measurement is 5 % low, and its limb measurement is lost.
BAD_DAY = DAY - 3 * ONE_DAY


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@contextmanager
def console_of(browser, home, size=PHONE, token=TOKEN):
    workspace = open_workspace(home, api_token=token and SecretStr(token))
    with served(workspace) as address:
        yield (console := Console(browser, address, size)), workspace
        console.close()


@pytest.fixture(scope="class")
def record(browser, miniature_home, tmp_path_factory):
    """One console with changes off, for all tests that only look."""
    mini = Miniature.copied(miniature_home[0], tmp_path_factory.mktemp("record") / "home", miniature_home[1])
    mini.spoil(mini.entries([53], BAD_DAY), lambda _: 0.95)
    mini.remove(mini.entries([49], BAD_DAY))
    declare(mini.workspace, DatedEvent(date(2010, 1, 10), date(2010, 1, 12), "unavailable", 61), OPERATOR)
    with quick_files(), console_of(browser, mini.home, token=None) as (console, workspace):
        list(map(workspace.scanner.stored_or_run, workspace.scanner.jobs()))
        compute_missing(workspace.setup, workspace.home, parts_of(workspace.setup, workspace.home)[1:])
        read_ahead(workspace)
        yield console, workspace


def hold_the_week(mini):
    """3 % more signal in a part of channel 3, in the diffuser's measurement of the delivery day."""
    (spoilt,) = mini.spoil(mini.entries([62], DAY), lambda _: np.where(abs(PIXEL - 240) < 12, 1.03, 1))
    held = redeliver(mini.workspace, DAY, OPERATOR)
    assert held.status == "held"
    return held.name, spoilt


def test_a_held_week_is_mended_and_only_what_can_succeed_is_offered(mini, browser):
    held, spoilt = hold_the_week(mini)
    with console_of(browser, mini.home) as (console, workspace):
        page, suspect = console.page, f'[data-path=calibration] [data-day="{DAY}"] a'
        console.open(f"deliveries/{held}")
        console.assert_offers("Redeliver", "Dry run", "Release", "Exclude it and redeliver")
        console.press("Dry run")
        console.confirm("Not done: the bearer token is missing or wrong", token="wrong")
        console.confirm("would be held")
        expect(page.locator("#before-after")).to_contain_text("Largest error found")
        console.chart("dialog", "by wavelength")
        console.assert_accessible()
        stale = Console(browser, console.address)
        stale.page.route(
            f"**/deliveries/{held}",
            lambda route: route.abort() if stale.page.url != "about:blank" else route.fallback(),
        )
        stale.open(f"deliveries/{held}")

        console.open()
        expect(page.locator("h1")).to_contain_text("until 22 Mar 2010, but the delivery of 22 Mar 2010 is held")
        expect(page.locator("#next")).to_contain_text("at 06:00")
        expect(page.locator(".concern").first).to_contain_text(
            re.compile(rf"is held.*State 62 of 22 Mar 2010 at {spoilt.time:%H:%M}.*{spoilt.slot}.*\d\.\d\d\s%", re.S)
        )
        expect(page.locator(suspect)).to_have_attribute("aria-label", "suspect")
        expect(page.locator(".week.bad")).to_contain_text("Held")
        console.assert_accessible()
        console.tab_to("Exclude it and redeliver")
        page.keyboard.press("Enter")
        assert f"State 62 of 22 Mar 2010 at {spoilt.time:%H:%M}" in console.confirm("is published")
        page.keyboard.press("Escape")
        expect(page.locator("h1")).not_to_contain_text("held")
        expect(page.locator(suspect)).to_have_attribute("aria-label", "excluded")
        assert [action.action for action in workspace.audit.actions()[-2:]] == ["exclude", "redeliver"]

        # A tab that has lost its connection says so. It still has the button, and is refused before any form.
        stale.refresh()
        expect(stale.page.locator("#lost")).to_contain_text("The server does not answer")
        stale.press("Release")
        stale.assert_offers("Redeliver", "Dry run", within="#outcome")
        assert "superseded" in stale.in_plain_words()
        stale.close()
        console.open(f"deliveries/{held}")
        console.assert_offers("Redeliver", "Dry run")
        console.assert_tone("#verdict", "plain")

        console.open("deliveries")
        for day, fault in ((DAY - 5 * ONE_DAY, "stepMismatch"), (DAY + 4 * WEEK, "rangeOverflow")):
            page.get_by_label("Delivery day").fill(str(day))
            assert page.get_by_label("Delivery day").evaluate(f"field => field.validity.{fault}")
            assert "<form" not in CLIENT.get(f"{console.address}actions/redeliver?day={day}").text
        page.get_by_label("Delivery day").fill("2006-03-20")
        console.press("Redeliver")
        expect(console.outcome).to_contain_text("cannot be done")
        console.in_plain_words()


def test_open_pages_follow_a_delivery_that_is_released_outdated_replaced_and_withdrawn(mini, browser, tmp_path):
    (site := tmp_path / "site").mkdir()
    mini.configure(f'[[destinations]]\nurl = "file://{site}"\nname = "<b>ESA</b>"\nsimulated = true')
    first, spoilt = hold_the_week(mini)
    with console_of(browser, mini.home, DESK) as (console, workspace):
        page, listing = console.page, Console(browser, console.address)
        states = listing.page.locator("#list tbody tr:has-text('22 Mar 2010') .badge")
        listing.open("deliveries")
        console.open(f"deliveries/{first}")
        console.press("Release")
        expect(console.dialog.locator("form .size")).to_contain_text("possible error")
        assert CLIENT.post(f"{console.address}actions/release/size?delivery={first}").status_code == 401
        assert console.change() > 0
        console.confirm("the bearer token is missing or wrong", token=f"{TOKEN}\N{RIGHT SINGLE QUOTATION MARK}")
        expect(console.dialog.locator("[name=reason]")).to_have_value(MARKUP)
        console.confirm("is released, and published")
        console.press("Close")
        console.assert_tone("#verdict", "warn")
        expect(page.locator("#history")).to_contain_text(re.compile(f"Released.*{MARKUP}.*night shift", re.S))
        send_now(workspace.outboxes)
        console.refresh()
        expect(states).to_have_text(["Released"])
        expect(page.locator("#places li")).to_have_text(["published/Arrived", "<b>ESA</b>Arrived"])

        set_excluded(workspace, [spoilt], True, OPERATOR)
        console.refresh()
        expect(page.locator("#verdict strong")).to_contain_text("outdated")
        expect(states).to_have_text(["Outdated"])
        console.press("Redeliver")
        announced = console.change()
        console.confirm("is published")
        console.press("Close")
        second = workspace.deliveries.standing().newest
        assert announced == pytest.approx(max(day.largest_correction_change for day in second.changes.days), abs=1e-4)
        expect(page.locator("#verdict.plain strong")).to_contain_text("replaced")

        page.locator("#verdict").get_by_role("link", name=second.name).click()
        console.assert_tone("#verdict", "good")
        console.press("Withdraw")
        said = console.announced()
        assert (console.change() > 0, "delivery of 15 Mar 2010" in said, first in said) == (True, True, True)
        console.press("Cancel")
        withdraw(workspace, second.name, OPERATOR)
        console.refresh()
        expect(page.locator("#verdict.bad #effects .bad").first).to_contain_text("UNCOVERED")
        console.assert_offers("Redeliver", "Dry run")
        expect(states).to_have_text(["Withdrawn", "Withdrawn"])
        listing.close()

        console.open(f"deliveries/{workspace.deliveries.published()[0]}")
        console.press("Withdraw")
        console.confirm("is withdrawn")
        assert workspace.deliveries.published() == []


def test_a_lasting_step_offers_its_declaration_and_a_batch_is_included_at_once(mini, browser):
    stepped = mini.spoil(mini.entries([62], DAY - 5 * ONE_DAY, DAY), lambda _: 1.03)
    with console_of(browser, mini.home) as (console, workspace):
        console.open(f"deliveries/{redeliver(workspace, DAY, OPERATOR).name}")
        console.assert_offers("Declare the source change", within="#verdict")
        console.press("Declare the source change")
        console.confirm("Declared")
        console.assert_offers(within="#verdict")
        assert [(own.kind, own.state) for own in workspace.audit.decisions().declared] == [("source_change", 62)]

        set_excluded(workspace, stepped, True, OPERATOR)
        console.open(f"days/{DAY}")
        console.assert_offers("Include", "Include all 6 again", within=f"#{stepped[-1].id}")
        console.open()
        console.press("Include all 6 again")
        console.confirm("6 measurements included")
        assert not workspace.audit.excluded()


def test_a_model_on_offer_needs_no_person_and_its_dialog_gives_what_the_first_page_then_does(small, tmp_path, browser):
    home = small.workspace(tmp_path, small.days[:6], "[record_fit]\nderive_missing = false\n").home.root
    with quick_files(), console_of(browser, home) as (console, workspace):

        def fitted():
            scanner = workspace.scanner
            fit = fit_model(listing_of(workspace.archive), scanner, scanner.configured, scanner.options, lambda _: None)
            workspace.record_fits.add(fit.summary, fit.report, fit.file)
            return fit.summary

        page, first = console.page, accept(workspace, fitted().name, OPERATOR)
        archive(workspace, small.measurements(small.days[6:12]))
        redeliver(workspace, small.days[11], OPERATOR)
        console.open()
        before, offer = page.locator("#concerns .count").inner_text(), fitted()
        console.open()
        expect(page.locator("#concerns .count")).to_have_text(before)
        expect(page.locator(".concern.plain")).not_to_contain_text("density")
        page.get_by_role("link", name="Compare it with what is in force").click()
        expect(page.locator("#in-force, #other")).to_contain_text([first.name, offer.name])
        band, new, old = console.data("#films", "mirror")
        assert (band["fill"], old["line"]["dash"], old["x"][-1] < new["x"][-1]) == ("toself", "dash", True)
        console.assert_on_screen("main :is(th, td):visible")
        console.assert_accessible()

        console.press("Accept")
        announced = console.change()
        console.confirm("is in force")
        expect(page.locator("#in-force")).to_contain_text(offer.name)
        assert digest_in_use(Workspace.following(workspace.settings).instrument) == offer.sha256
        workspace.results.clear()
        affected_deliveries(workspace, compute=1)
        console.open()
        assert 0 < announced == share(page.locator(".concern", has_text="is outdated").locator(".size b"))

        console.open("instrument")
        console.press("Revert")
        assert f"goes back to the model of {first.name}" in console.confirm("Taken back")
        expect(page.locator("#in-force")).to_contain_text(first.name)

        def standings_after(route):
            post = {"headers": {"Authorization": f"Bearer {TOKEN}"}, "json": {"reason": "x"}}
            assert CLIENT.post(f"{console.address}api/models/{route}", **post).status_code == 200
            return [found["standing"] for found in CLIENT.get(f"{console.address}api/models").json()]

        assert standings_after(f"{offer.name}/accept") == ["in force", "earlier"]
        assert standings_after("revert") == ["earlier", "in force"]


def test_each_upload_has_its_outcome_and_a_repair_or_a_dismissal_clears_the_quarantine(mini, browser):
    new = spectrum_text(mini.simulator.measure(mini.workspace.profile.state(62), DAY + ONE_DAY))
    old = mini.workspace.archive.load(mini.entries([49], DAY)[0], Measurement)
    quick = IngestSettings(settle_seconds=0, poll_seconds=0.01)
    ingest = IngestService(open_workspace(mini.home, ingest=quick), threading.Event())
    with console_of(browser, mini.home) as (console, workspace):
        page, front, other = console.page, Console(browser, console.address), Console(browser, console.address, PHONE)

        def upload(contents, outcomes):
            console.press("Upload files")
            files = [{"name": name, "mimeType": "text/csv", "buffer": text.encode()} for name, text in contents.items()]
            console.dialog.get_by_label("Files").set_input_files(files)
            console.confirm("uploaded file")
            wait_for(lambda: ingest.step() or not any(workspace.home.inbox.iterdir()), "ingest")
            expect(console.dialog.locator("#uploads .badge")).to_have_text(outcomes)
            assert all(why and "inbox" not in why for why in console.dialog.locator("#uploads p").all_inner_texts())
            console.in_plain_words()
            console.press("Close")
            console.refresh()

        for tab, path in ((console, "quarantine"), (other, "quarantine"), (front, "")):
            tab.open(path)
        upload({"sun.csv": new[:900], "empty.csv": "", "notes.txt": MARKUP}, ["refused"] * 3)
        expect(other.page.locator("#quarantine li")).to_have_count(2)
        expect(front.page.locator("#concerns")).to_contain_text("2 files put in the quarantine")
        other.assert_on_screen("#quarantine :is(p, button)")
        other.assert_accessible()
        other.close()

        corrected = spectrum_text(replace(old, signal=old.signal * 1.001))
        upload({"sun.csv": new, "limb.csv": corrected}, ["accepted", "replaces"])
        upload({"again.csv": new}, ["duplicate"])
        ingest.close()
        expect(page.locator("#quarantine li")).to_have_text([re.compile("notes.txt")])
        (left,) = workspace.quarantine.names()
        assert console.download(page.get_by_role("button", name="Download")).read_text() == MARKUP
        for file, token, status in ((left, "wrong", 401), (f"{left}.reason.json", TOKEN, 404)):
            address = f"{console.address}api/quarantine/{file}/download"
            assert CLIENT.post(address, headers={"Authorization": f"Bearer {token}"}).status_code == status
        console.press("Close")
        console.press("Dismiss")
        console.confirm("is dismissed")
        console.refresh()
        expect(front.page.locator("#concerns")).not_to_contain_text("quarantine")
        front.close()
        assert len(list(workspace.home.quarantine.glob(".dismissed/*/*.reason.json"))) == 2


class TestLooking:
    def test_the_record_has_every_measurement_at_any_wavelength_and_angle_with_its_innovation(self, record):
        (console, workspace), page = record, record[0].page
        console.open("record")
        page.get_by_label("Wavelength").fill("330")
        page.get_by_label("Angle").first.fill("33")
        page.keyboard.press("Enter")
        page.wait_for_url(re.compile("angle=33"))
        # The first visit has set the server to compute the oldest half-year.
        wait_for(
            lambda: all(part.path.exists() for part in parts_of(workspace.setup, workspace.home)), "the whole record"
        )
        console.refresh()
        expect(page.locator("[data-pending]")).to_have_count(0)
        loss = console.series("#series", re.compile(r"at 3(29|30)\.\d nm, ESM 33°"))
        innovations, store = console.series("#series", "Innovations"), workspace.archive
        entries = [
            e for day in store.days("spectrometer", date(2009, 1, 1)) for e in store.entries("spectrometer", day)
        ]
        nadir = {str(entry.time.date()) for entry in entries if entry.kind in ("state53", "state60")}
        assert {day for name, days in loss.items() if name[:5] in ("state", "left ") for day in days} == nadir
        assert innovations["left out"] == {str(BAD_DAY): pytest.approx(-5, abs=0.4)}
        daily = [innovations["state 62 (calibration)"][str(DAY - n * ONE_DAY)] for n in range(28)]
        assert 0 < np.abs(daily).max() < 0.5

        model, report = workspace.scanner.model(), workspace.deliveries.standing().newest
        day = next(own for own in report.days[:7] if str(own.date) in loss["estimate"])
        delivered = Processor(model, workspace.deliveries, workspace.configurations, scan_angles=9).of_delivery(
            report, day
        )
        pixel = np.abs(model.wavelength_nm - 330).argmin()
        factor = delivered.corrections["nadir", "ESM 33°"][pixel] * model.instrument.keydata.etalon[pixel]
        assert loss["estimate"][str(day.date)] == pytest.approx(100 * (1 - 1 / factor), abs=0.05)
        table = console.download(console.chart("#series", "Loss").get_by_role("link")).read_text()
        forecast = [row for row in csv.DictReader(io.StringIO(table)) if row["series"] == "forecast"]
        assert forecast[-1]["date"] == str(DAY + 5 * WEEK)
        assert 0 < float(forecast[0]["1 sigma"]) < min(float(forecast[-1]["1 sigma"]), 0.5)
        assert [own.get("fill") for own in console.data("#series", "Loss")[:2]] == ["toself"] * 2
        events = console.chart("#series", "Loss").locator(".chart").evaluate("chart => chart.layout.shapes")
        assert ("2010-01-10", "2010-01-12") in [(own["x0"], own["x1"]) for own in events]
        console.assert_accessible()

        page.get_by_role("link", name="Orbits").click()
        fitted = next(day for day in workspace.scanner.series(newest_first=True) if day.good_fit)
        films = console.series("#films", "ESM mirror")
        (orbit, nm), number = max(films["day's fit"].items()), workspace.profile.surfaces.index("esm_mirror")
        assert (orbit, nm) == (
            pytest.approx(fitted.observations[0].orbit, abs=8),
            pytest.approx(fitted.good_fit.thickness_nm[number], rel=1e-5),
        )
        assert films["estimate"][max(films["estimate"])] == pytest.approx(
            report.own_day.thickness_nm["esm_mirror"], abs=0.5
        )

    def test_a_half_year_with_new_inputs_is_shown_as_it_was_and_said_to_be_so(self, record):
        console, newest = record[0], parts_of(record[1].setup, record[1].home)[-1].path
        console.open("quarantine")
        earlier = newest.rename(newest.with_stem(f"{newest.stem}0"))
        chart = CLIENT.get(f"{console.address}charts/series?path=nadir").text
        earlier.rename(newest)
        assert ('class="box remark"' in chart, str(DAY + 5 * WEEK) in chart) == (True, True)

    def test_a_days_correction_says_where_it_comes_from_and_has_none_outside_the_mission(self, record):
        console, _ = record
        sources = {DAY: "Measured", BAD_DAY: "Interpolated over a gap of 2 days", DAY + WEEK: "Predicted, 7 days"}
        for day, source in sources.items():
            console.open(f"record?path=limb&day={day}")
            expect(console.page.locator("#correction .remark")).to_contain_text(source)
        for day in ("1995-01-01", "2030-01-01"):
            assert console.open(f"record?day={day}").status == 404
            expect(console.page.locator("#detail")).to_contain_text("has no correction")
            assert CLIENT.get(f"{console.address}charts/correction/{day}?path=limb").status_code == 404

    def test_a_lost_measurement_shows_in_the_calendar_and_its_day_says_what_took_its_place(self, record):
        console, page = record[0], record[0].page
        console.open("calendar")
        console.assert_accessible()
        complete = page.locator(".fits .measured").first.evaluate("cell => cell.href")
        expect(page.locator("#calendar .lost")).to_have_count(1)
        page.locator(f'[data-path=limb] [data-day="{BAD_DAY}"] .lost').click()
        expect(page.locator("#absent li:has(.warn)")).to_have_text([re.compile("limb.*18 Mar 2010 and 20 Mar 2010")])
        console.press("Exclude")
        expect(console.dialog).to_contain_text("Changes are off")
        console.open("days/2010-01-11")
        expect(page.locator("#absent [data-path=wls]")).to_contain_text("declared unavailable")
        page.goto(complete)
        assert {"nadir", "nadir, model"} <= console.series("#fit", "The model over the data").keys()
        console.assert_accessible()

    def test_a_delivery_has_its_maps_and_comes_as_one_archive_whose_checksums_pass(self, record, tmp_path):
        console, report = record[0], record[1].deliveries.standing().newest
        console.open(f"deliveries/{report.name}")
        (found,) = console.data("#correction-shown", "by wavelength and scan angle")
        assert (len(found["z"]), found["z"][0][20] != found["z"][-1][20]) == (13, True)
        (found,) = console.data("#correction-shown", "Uncertainty")
        stated = [
            list(row.total_percent) for row in report.uncertainty if (row.path, row.date) == ("nadir", report.day)
        ]
        assert (found["type"], found["y"], found["z"]) == ("heatmap", [29, 45, 61], stated)
        console.assert_on_screen("#files a")
        console.assert_accessible()
        zipfile.ZipFile(console.download(console.page.get_by_role("link", name="All as one archive"))).extractall(
            tmp_path
        )
        done = subprocess.run(
            [tool("md5sum"), "--strict", "-c", "MD5SUMS"], cwd=tmp_path / report.name, capture_output=True
        )
        assert (done.returncode, done.stdout.count(b": OK\n")) == (0, len(report.product_files))

    def test_a_browser_gets_a_page_for_an_error_and_a_program_json(self, record):
        console, _ = record
        assert console.open(f"deliveries/{MARKUP}").status == 404
        expect(console.page.locator("#detail")).to_contain_text("<img src=x")

        def status(path, accept="text/html"):
            answer = CLIENT.get(console.address + path, headers={"Accept": accept})
            return answer.status_code, answer.headers["content-type"].partition(";")[0]

        missing = ("days/2012-02-30", "months/0001-01", "nowhere/at/all", "static/..%2Fweb.py", "deliveries?year=1")
        missing += ("charts/series?path=nadir&angle=80", "api/uploads/layout")
        assert {status(path) for path in missing} == {(404, "text/html")}
        assert {status(path, "*/*") for path in missing} == {(404, "application/json")}
        assert (status("record?orbits=perhaps"), status("days/2001-01-01")) == ((422, "text/html"), (200, "text/html"))


def test_a_step_stands_out_beside_its_neighbours_and_a_zoom_shows_every_pixel(home, simulator, browser):
    with console_of(browser, home) as (console, workspace):
        (step,) = archive(workspace, [with_step(simulator.measure(workspace.profile.state(62), date(2012, 3, 20)))])
        workspace.audit.append("exclude", step.id, OPERATOR)
        console.open("days/2012-03-20")
        chart = console.chart(f"#{step.id}", "against its neighbours").locator(".chart")
        drawn, shown = chart.evaluate("chart => [chart.data[0].y, chart.layout.yaxis.range]")
        assert (len(drawn) < 1000, any(2.8 < value < 3.2 for value in filter(None, drawn))) == (True, True)
        assert 3.2 < shown[1] < 5
        chart.evaluate("chart => void Plotly.relayout(chart, {'xaxis.range': [2.69, 2.70]})")
        console.page.wait_for_function("chart => chart.data[0].y.length > 8192", arg=chart.element_handle())
        console.open(f"api/deliveries/{workspace.deliveries.all()[-1]}/files/delivery.html")
        expect(console.page.locator("#version")).to_contain_text("07 (end-to-end) and 08 (scanner model)")
        console.assert_accessible()


def test_empty_pages_say_what_to_bring_and_the_further_monitors_then_show_trend_and_alert(tmp_path, simulator, browser):
    (tmp_path / "sun.txt").write_text("".join(f"{700 + n / 100} 1\n" for n in range(200)))
    (tmp_path / "mfactor.toml").write_text('keydata.solar_reference = "sun.txt"')
    with console_of(browser, tmp_path) as (console, workspace):
        page, menu = console.page, console.page.get_by_role("navigation", name="Pages")
        console.open()
        expect(page.locator(".steps li").first).to_contain_text("State 61 (white light source): optional")
        for name in ("Deliveries", "Calendar", "Instrument", "Record", "GOME", "Slit function"):
            menu.get_by_role("link", name=name).click()
            expect(menu.locator("[aria-current]")).to_have_text(name)
            expect(page.locator("#bring" if name in ("GOME", "Slit function") else ".empty")).to_be_visible()

        def retrieved(week, *lines):
            day = date(2012, 3, 19) + week * WEEK
            archive(workspace, [sun := simulator.measure(workspace.profile.state(62), day)])
            workspace.results.save(
                workspace.setup.isrf.job(day), IsrfDay(day, (Retrieval(sun.orbit, sun.time, lines),))
            )

        line = LineResult(1, (277, 282), "hyperbolic", "ok", 40, 0.25, 0.001)
        retrieved(0, line)
        retrieved(2, replace(line, fwhm_nm=0.2525))
        console.refresh()
        assert console.data("main", "Width of the slit function")[0]["y"] == [0, 1]
        console.assert_tone(".banner", "good")
        failed = LineResult(2, (390, 395), "hyperbolic", "poor_fit", 40, 0.4, 0.001)
        for week in range(3, 15):
            retrieved(week, line if week < 11 else replace(line, fwhm_nm=0.3), failed)
        console.refresh()
        console.assert_tone(".banner", "warn")
        assert console.data("main", "Width of the slit function")[0]["y"][-1] == 20
        assert ("390" in (text := page.locator("main").inner_text()), "poor_fit" in text) == (True, False)
        console.assert_accessible()

        gome = GomeSimulator(load_profile(GOME, GomeProfile))
        archive(workspace, [gome.orbit(*when) for when in list(monthly_calendar())[::60]])
        list(map(workspace.setup.gome.run, workspace.setup.gome.jobs()))
        menu.get_by_role("link", name="GOME").click()
        assert len(console.data("main", "Leakage current")) == 4
