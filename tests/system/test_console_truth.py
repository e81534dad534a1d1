"""What the console's pages say and offer, over HTTP."""

import csv
import html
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
from pydantic import SecretStr

from browser import served
from mfactor.config.settings import IngestSettings
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.calibration.fitting import fit_model, listing_of
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.record_parts import parts_of
from mfactor.science.instrument.measurement import Measurement
from mfactor_deliver.actions import redeliver, set_excluded
from mfactor_ingest.service import IngestService
from miniature import DAY, PIXEL, WEEK
from running import CLIENT, TOKEN
from support import OPERATOR, archive, open_workspace, tool, wait_for

ONE_DAY = timedelta(days=1)


class Site:
    def __init__(self, address):
        self.address = address

    def get(self, path, status=200):
        answer = CLIENT.get(self.address + path)
        assert answer.status_code == status, answer.text
        return answer

    def text(self, path):
        return html.unescape(self.get(path).text)

    def post(self, path, status=200, token=TOKEN, **options):
        options = options or {"json": {"reason": "a test"}}
        answer = CLIENT.post(self.address + path, headers={"Authorization": f"Bearer {token}"}, **options)
        assert answer.status_code == status, answer.text
        return answer

    def buttons(self, path):
        return re.findall(r'data-dialog="[./]*(actions/[^"]*)"', self.text(path))

    def actions(self, path):
        return {address.removeprefix("actions/").partition("?")[0] for address in self.buttons(path)}

    def banner(self, name):
        return re.search(r'id="verdict" class="banner (\w+)"', self.text(f"deliveries/{name}"))[1]

    def state(self, name):
        return re.search(rf'deliveries/{name}">.*?</svg>([\w ]+)</span>', self.text("deliveries"))[1]

    def change(self, dialog):
        return float(re.search(r"<b>([\d.]+)\s%</b> <span>largest change", self.text(dialog))[1]) / 100

    def table(self, chart):
        series = {}
        for name, day, value, sigma in list(csv.reader(io.StringIO(self.get(chart).text)))[1:]:
            series.setdefault(name, {})[date.fromisoformat(day)] = float(value), float(sigma or "nan")
        return series


@contextmanager
def site_of(home):
    workspace = open_workspace(home, api_token=SecretStr(TOKEN))
    with served(workspace) as address:
        yield Site(address), workspace


def largest_change(report):
    return max(day.largest_correction_change for day in report.changes.days)


def test_a_delivery_that_is_outdated_or_replaced_says_so_and_the_dialogs_give_the_true_size(mini):
    with site_of(mini.home) as (site, workspace):
        first = redeliver(workspace, DAY, OPERATOR).name
        assert (site.state(first), site.banner(first)) == ("Published", "good")
        mini.resend(mini.entries([49], DAY - WEEK + ONE_DAY, DAY), lambda _: 1.006)
        assert (site.state(first), site.banner(first)) == ("Outdated", "warn")

        announced = site.change(f"actions/redeliver?day={DAY}")
        second = redeliver(workspace, DAY, OPERATOR)
        assert announced == pytest.approx(largest_change(second), abs=1e-4)
        assert (site.state(first), site.banner(first)) == ("Replaced", "plain")
        withdrawal = f"actions/withdraw?delivery={second.name}"
        assert (site.change(withdrawal) > 0, "delivery of 15 Mar 2010" in site.text(withdrawal)) == (True, True)
        pages = ("", "deliveries", f"deliveries/{first}", "calendar", f"days/{DAY}", "quarantine", "record", "gome")
        assert [page for page in pages if " data-live" not in site.text(page)] == []


def test_only_what_can_succeed_is_offered_and_a_refusal_comes_before_the_form(mini):
    (spoilt,) = mini.spoil(mini.entries([62], DAY), lambda _: np.where(abs(PIXEL - 240) < 12, 1.03, 1))
    with site_of(mini.home) as (site, workspace):
        held = redeliver(workspace, DAY, OPERATOR).name
        assert site.actions(f"deliveries/{held}") == {"redeliver", "dry-run", "release", "mend"}
        assert site.change(f"actions/release?delivery={held}") > 0
        earlier = mini.entries([49], DAY - WEEK)[0].slot
        assert "also outdates the delivery of 15 Mar 2010" in site.text(f"actions/mend?day={DAY}&measurement={earlier}")
        site.post(f"actions/mend?day={DAY}&measurement={spoilt.slot}")
        assert (site.actions(f"deliveries/{held}"), site.banner(held)) == ({"redeliver", "dry-run"}, "plain")
        days = (DAY - 5 * ONE_DAY, DAY + 4 * WEEK, date(2006, 3, 20))
        for dialog in (f"release?delivery={held}", *(f"redeliver?day={day}" for day in days), "revert"):
            said = site.text(f"actions/{dialog}")
            assert ("<form" in said, "mfactor " in said, str(mini.home) in said) == (False, False, False), said
        assert site.actions(f"actions/release?delivery={held}") == {"redeliver", "dry-run"}
        assert "mfactor " not in site.post(f"actions/release?delivery={held}", 400).text


def test_a_lasting_step_offers_its_declaration_and_a_batch_is_included_at_once(mini):
    stepped = mini.spoil(mini.entries([62], DAY - 5 * ONE_DAY, DAY), lambda _: 1.03)
    with site_of(mini.home) as (site, workspace):
        page = f"deliveries/{redeliver(workspace, DAY, OPERATOR).name}"
        assert {"declare", "mend"} & site.actions(page) == {"declare"}
        (declaration,) = (address for address in site.buttons(page) if "declare" in address)
        assert "source_change" not in re.search(r"<h2.*?</h2>", site.text(declaration))[0]
        site.post(declaration)
        assert "declare" not in site.actions(page)

        set_excluded(workspace, stepped, True, OPERATOR)
        (undo,) = (address for address in site.buttons("") if "include" in address)
        assert undo in site.buttons(f"days/{DAY}")
        site.get(undo)
        site.post(undo)
        assert not workspace.audit.excluded()


def test_a_model_on_offer_needs_no_person_and_its_dialog_gives_what_the_first_page_then_does(small, tmp_path):
    home = small.workspace(tmp_path, small.days[:12], "[record_fit]\nderive_missing = false\n").home.root
    with site_of(home) as (site, workspace):
        redeliver(workspace, small.days[11], OPERATOR)
        scanner, before = workspace.scanner, re.findall(r'Needs a person <span class="count">(\d+)', site.text(""))
        fitted = fit_model(listing_of(workspace.archive), scanner, scanner.configured, scanner.options, lambda _: None)
        workspace.record_fits.add(fitted.summary, fitted.report, fitted.file)
        assert re.findall(r'Needs a person <span class="count">(\d+)', site.text("")) == before
        (accept,) = (address for address in site.buttons("") if "accept" in address)
        announced = site.change(accept)
        assert not workspace.instrument.keydata.instrument_model
        site.post(accept)
        workspace.results.clear()
        (affected,) = affected_deliveries(workspace, compute=1)
        assert 0 < announced == pytest.approx(abs(affected.largest.change), abs=1e-4)
        list(map(workspace.scanner.stored_or_run, workspace.scanner.jobs()))
        # No state measures this instrument's one delivered path.
        assert small.days[11] in site.table("charts/series?path=earth&csv=0")["state 1"]
        for said in (site.text("actions/revert"), site.post("actions/revert").text):
            assert ("instrument_model" in said, str(tmp_path) in said) == (False, False)


def test_each_upload_has_its_outcome_and_a_repair_or_a_dismissal_clears_the_quarantine(mini):
    new = mini.simulator.measure(mini.workspace.profile.state(62), DAY + ONE_DAY)
    old = mini.workspace.archive.load(mini.entries([49], DAY)[0], Measurement)
    text, stopping = spectrum_text(new), threading.Event()
    with site_of(mini.home) as (site, workspace):
        ingest = IngestService(
            open_workspace(mini.home, ingest=IngestSettings(settle_seconds=0, poll_seconds=0.01)), stopping
        )

        def outcome(name, content):
            file = site.post(f"api/uploads?name={name}", 202, content=content).json()["file"]
            assert site.get(f"api/uploads/{file}").json()["outcome"] == "waiting"
            wait_for(lambda: ingest.step() or not any(workspace.home.inbox.iterdir()), "ingest", seconds=15)
            found = site.get(f"api/uploads/{file}").json()
            assert found["why"]
            return found["outcome"]

        assert [outcome("sun.csv", text[:900]), outcome("notes.txt", "hello\n")] == ["refused"] * 2
        corrected = spectrum_text(replace(old, signal=old.signal * 1.001))
        sent = [("sun.csv", text), ("again.csv", text), ("limb.csv", corrected)]
        assert [outcome(*each) for each in sent] == ["accepted", "duplicate", "replaces"]
        ingest.close()

        (left,) = workspace.quarantine.names()
        assert site.actions("quarantine") == {"upload", "download", "dismiss"}
        assert site.post(f"api/quarantine/{left}/download").text == "hello\n"
        site.post(f"api/quarantine/{left}/download", 401, token="wrong")
        site.post(f"api/quarantine/{left}.reason.json/download", 404)
        site.post(f"actions/dismiss?file={left}")
        assert (site.get("api/status").json()["quarantined_files"], workspace.audit.actions()[-1].subject) == (0, left)
        assert len(list(workspace.home.quarantine.glob(".dismissed/*/*.reason.json"))) == 2
        site.get("api/uploads/layout", 404)


def test_a_delivery_comes_as_one_archive_whose_checksums_pass(mini, tmp_path):
    with site_of(mini.home) as (site, workspace):
        (name,) = workspace.deliveries.all()
        zipfile.ZipFile(io.BytesIO(site.get(f"api/deliveries/{name}/archive").content)).extractall(tmp_path)
    done = subprocess.run([tool("md5sum"), "--strict", "-c", "MD5SUMS"], cwd=tmp_path / name, capture_output=True)
    assert (done.returncode, done.stdout.count(b": OK\n") >= 14) == (0, True)


def test_the_record_has_every_measurement_and_the_delivered_loss_at_any_angle(mini):
    (outlier,) = mini.spoil(mini.entries([53], DAY - 3 * ONE_DAY, DAY - ONE_DAY)[:1], lambda _: 0.95)
    with site_of(mini.home) as (site, workspace):
        report, model = redeliver(workspace, DAY, OPERATOR), workspace.scanner.model()
        list(map(workspace.scanner.stored_or_run, workspace.scanner.jobs()))
        chart, pixel = "charts/series?path=nadir&nm=330&angle=33&csv=", np.abs(model.wavelength_nm - 330).argmin()
        site.get(f"{chart}0")
        wait_for(lambda: all(part.path.exists() for part in parts_of(workspace)), "the older half-years")
        loss, residuals = site.table(f"{chart}0"), site.table(f"{chart}1")

        measured = {entry.time.date() for entry in mini.entries([53, 60], date(2009, 1, 1), DAY)}
        assert {day for name, days in loss.items() if name[:5] in ("state", "left ") for day in days} == measured
        assert residuals["left out"][outlier.time.date()][0] == pytest.approx(-5, abs=0.4)
        assert np.abs([value for value, _ in residuals["state 53"].values()]).max() < 0.5
        processor = Processor(model, workspace.deliveries, workspace.configurations, scan_angles=9)
        day, (estimate, sigma) = max(loss["estimate"].items())
        delivered = processor.of_delivery(report, next(own for own in report.days if own.date == day))
        factor = delivered.corrections["nadir", "ESM 33°"][pixel] * model.instrument.keydata.etalon[pixel]
        assert (estimate, 0 < sigma < 0.5) == (pytest.approx(100 * (1 - 1 / factor), abs=0.05), True)
        end, (_, later_sigma) = max(loss["forecast"].items())
        assert (end, later_sigma > sigma) == (DAY + 5 * WEEK, True)

        before = [part.path for part in parts_of(workspace)]
        set_excluded(workspace, [outlier], True, OPERATOR)
        assert parts_of(workspace)[-1].path != before[-1]
        site.get("charts/series?path=nadir&angle=80", 404)


def test_a_days_correction_says_where_it_comes_from_and_a_lost_measurement_shows(mini):
    lost = DAY - 3 * ONE_DAY
    mini.remove(mini.entries([49], lost))
    with site_of(mini.home) as (site, workspace):
        list(map(workspace.scanner.stored_or_run, workspace.scanner.jobs()))
        sources = {DAY: "measured", lost: "interpolated over a gap of 2 days", DAY + WEEK: "predicted, 7 days"}
        for day, source in sources.items():
            assert f": {source}" in site.text(f"charts/correction/{day}?path=limb")
        for day in ("1995-01-01", "2030-01-01"):
            site.get(f"record?day={day}", 404)
            site.get(f"charts/correction/{day}?path=limb", 404)
        assert re.findall(r'class="cell lost" href="[./]*days/([\d-]+)', site.text("calendar")) == [str(lost)]
        said = re.search(r'<li data-path="limb">.*?</li>', site.text(f"days/{lost}"))[0]
        assert ("badge warn" in said, "18 Mar 2010" in said, "20 Mar 2010" in said) == (True, True, True)


def test_the_further_monitors_are_in_the_menu_and_say_what_to_bring(tmp_path, simulator):
    with site_of(tmp_path) as (site, workspace):
        archive(workspace, [simulator.measure(workspace.profile.state(62), DAY)])
        for page in ("slit-function", "gome"):
            assert (f'href="./{page}"' in site.text(""), 'id="bring"' in site.text(page)) == (True, True)
