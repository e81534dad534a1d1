"""Other teams' instruments, from a profile and simulated files to a delivery, in this process."""

import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import xarray as xr

from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.simulation.case import write_key_data
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.truth import Truth
from mfactor_deliver.actions import dry_run, redeliver
from mfactor_ingest.intake import Intake
from support import OPERATOR, ROOT, archive, lacking, naming, open_workspace


class Trial:
    """Five weeks that end on a delivery day some years into the mission."""

    def __init__(self, folder, name, *changes, keydata="", weeks=210, **truth):
        text = (ROOT / f"tests/fixtures/profiles/{name}.toml").read_text()
        for old, new in (*changes, ("weekday = 3", "weekday = 3, calculated_days = 2, predicted_days = 1")):
            assert old in text
            text = text.replace(old, new)
        folder.mkdir(exist_ok=True)
        (folder / "given.toml").write_text(text)
        instrument = write_key_data(folder, 1, profile_file=folder / "given.toml")
        (folder / "mfactor.toml").write_text((folder / "mfactor.toml").read_text() + keydata)
        self.profile, self.workspace = instrument.profile, open_workspace(folder / "home", folder / "mfactor.toml")
        self.simulator = Simulator(Truth(instrument, **truth), 1, lost_fraction=0)
        self.day = self.profile.reference_day + timedelta(weeks=weeks)
        self.measurements = list(self.simulator.measurements(self.day - timedelta(days=35), self.day))

    def send(self, text):
        reading = self.workspace.read(Source("sent", text.encode()))
        assert reading.refusal is None
        Intake(self.workspace, None).accept(reading)

    def deliver(self):
        """The report, and the m-factors of its day by path."""
        report = redeliver(self.workspace, self.day, OPERATOR)
        with xr.open_dataset(self.workspace.deliveries.folder(report.name) / report.own_day.path("nc")) as file:
            return report, file.load()

    def error(self, file, path):
        return np.abs(file.mfactor.sel(path=path).values / self.simulator.end_to_end(path, self.day) - 1)


def found(report, check):
    return [finding for finding in report.findings if finding.check == check]


def test_omi_keeps_its_falling_pixel_order_whichever_way_its_files_run(tmp_path):
    trial = Trial(tmp_path, "omi")
    for number, m in enumerate(trial.measurements):
        rising = np.r_[158:-1:-1, 159:359] if number % 2 else slice(None)
        trial.send(spectrum_text(replace(m, wavelength_nm=m.wavelength_nm[rising], signal=m.signal[rising])))
    report, file = trial.deliver()
    assert (report.status, report.warnings) == ("published", ())
    assert file.wavelength.values[[0, 158, 159]] == pytest.approx([311, 265.18, 307])
    assert file.mfactor.values[0, :4].tolist() == [1] * 4
    assert file.mfactor.values[0, 150] > file.mfactor.values[0, 10] + 0.02
    assert np.quantile(trial.error(file, "sun"), 0.95) < 0.003


def test_a_hit_in_a_lone_reference_is_named_until_the_next_day_mends_it(tmp_path):
    trial = Trial(tmp_path, "omi")
    reference, witness, *others = trial.measurements
    hit = replace(reference, signal=reference.signal * np.where(np.arange(359) == 250, 1.4, 1))
    archive(trial.workspace, [hit, *others])
    (finding,) = found(dry_run(trial.workspace, trial.day), "pixels")
    assert (finding.grade, finding.lasting.code, lacking(finding.what, "pixels 250;")) == ("hold", "reference_hits", [])
    assert finding.harm.error == pytest.approx(0.07, abs=0.015)

    archive(trial.workspace, [witness])
    report, file = trial.deliver()
    assert (report.status, found(report, "pixels")) == ("published", [])
    assert trial.error(file, "sun")[240:260].max() < 0.004


def deep_loss(folder):
    """GOME-2 whose bench has lost 97 % at 240 nm, and nothing beyond 316 nm."""
    trial = Trial(folder, "gome-2")
    loss = 3.5 * np.maximum((316 - trial.profile.nominal_wavelength_nm) / 76, 0) ** 2
    for m in trial.measurements:
        lost = replace(m, signal=m.signal * np.exp(-loss * (m.time.date() != trial.profile.reference_day)))
        trial.send("# instrument: GOME-2\n" + spectrum_text(lost))
    report, file = trial.deliver()
    return (
        report,
        file.mfactor.values[0],
        trial.simulator.correction("sun", trial.day, trial.simulator.truth.angles(trial.profile.state(1), trial.day))
        * np.exp(loss),
    )


def test_gome_2_is_corrected_however_deep_its_loss(tmp_path):
    report, mfactor, true = deep_loss(tmp_path)
    assert (true.max() > 40, found(report, "clipped")) == (True, [])
    assert np.abs(mfactor / true - 1)[4:200].max() < 0.01
    # The first pixels lie on a line, where the loss grows by 9 % a pixel and bends.
    assert np.abs(mfactor / true - 1)[:4].max() < 0.03


def test_events_go_by_date(tmp_path):
    (tmp_path / "events.csv").write_text("start,end,kind\n2010-03-01,2010-03-02,unavailable\n")
    instrument = Trial(tmp_path, "modis", keydata='events = "events.csv"\n').workspace.instrument
    days = [date(2003, 12, day) for day in (15, 16, 24, 26, 27)] + [date(2010, 3, 2)]
    assert [instrument.is_disturbed(0, day) for day in days] == [False, True, True, True, False, True]
    assert [instrument.ice_cycle(0, day) for day in days] == [0, 1, 1, 2, 2, 2]
    assert instrument.breaks == (date(2003, 12, 16), date(2003, 12, 25))

    (tmp_path / "events.csv").write_text("first_orbit,last_orbit,kind\n1,2,unavailable\n")
    # mfactor 1.1 took such a table for any profile.
    assert len(open_workspace(tmp_path / "older", tmp_path / "mfactor.toml").instrument.keydata.events) == 1
    (tmp_path / "events.csv").write_text("first_orbit,kind\n1,unavailable\n")
    with naming("events.csv", "first_day", "last_day", "first_orbit", "last_orbit"):
        open_workspace(tmp_path / "other", tmp_path / "mfactor.toml")


def test_decontaminations_by_orbit_break_on_their_days(instrument):
    """The last one has 275 orbits, which take 19.2 days."""
    assert instrument.breaks[-2:] == (date(2008, 12, 19), date(2009, 1, 8))


def modis_table(trial, change=lambda m: m.signal):
    rows = (f"{m.time.isoformat()},{m.state}," + ",".join(map(str, change(m))) for m in trial.measurements)
    return "\n".join(["time,view,b1,b2,b3,b4,b8,b9,b10,b11,b12", *rows, ""])


def test_modis_from_one_table_with_a_misprint_and_a_gap(tmp_path):
    trial = Trial(tmp_path, "modis")

    def spoilt(m):
        before = (trial.day - m.time.date()).days if m.state == 1 else None
        return m.signal * np.where(np.arange(9) == 2, {5: 1.03, 1: np.nan, 0: np.nan}.get(before, 1), 1)

    trial.send(modis_table(trial, spoilt))
    report, file = trial.deliver()
    assert report.status == "published", report.hold_reasons
    (outlier,), (gap,) = found(report, "unused"), found(report, "pixels")
    assert float(re.search(r"([-+\d.]+)%\D*469 nm", outlier.what)[1]) == pytest.approx(3, abs=0.3)
    assert (gap.cause.code, lacking(gap.what, "469 nm")) == ("missing_pixels", [])
    assert file.wavelength.values[:3].tolist() == [645, 858.5, 469]
    assert max(trial.error(file, path).max() for path in ("earth_1", "earth_2")) < 0.005
    assert "<td>858.5 nm</td>" in (trial.workspace.deliveries.folder(report.name) / "delivery.html").read_text()


def test_a_band_that_is_lost_holds_the_delivery(tmp_path):
    trial = Trial(tmp_path, "modis")
    trial.send(modis_table(trial, lambda m: np.where(np.arange(9) == 1, -999, m.signal)))
    assert {finding.grade for finding in found(dry_run(trial.workspace, trial.day), "pixels")} >= {"hold"}
