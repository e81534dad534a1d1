"""A profile that is edited after deliveries have gone out."""

import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from mfactor import Corrections
from mfactor.config.profiles import load_profile
from mfactor.errors import MfactorError
from mfactor.pipeline.calibration import renewal
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.layout import in_profile
from mfactor.simulation.case import write_key_data
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.truth import Truth
from mfactor_deliver.actions import redeliver, release
from mfactor_deliver.sending.sender import send_now
from parsing_once import parsing_once
from support import MONDAY, OPERATOR, ROOT, archive, configured, mfactor, open_workspace, refused

WEEK, ANGLES = timedelta(days=7), np.array([20.0, 45.0, 70.0])
PROFILE = (ROOT / "benchmarks/life_radiometer.toml").read_text()
PROFILE = PROFILE.replace("weekday = 0", "weekday = 0, calculated_days = 2, predicted_days = 1")
NO_BAND = ("340, 380, 440", "340, 440")
NO_LAMP = (PROFILE[PROFILE.index("[[states]]\nid = 3") :], ""), (PROFILE.splitlines(True)[12], "")
EARTH = PROFILE[PROFILE.index("[paths.earth]") : PROFILE.index("[[states]]")]
SECOND_PRODUCT = ("[paths.earth]", EARTH.replace("earth", "side").replace("EARTH", "SIDE") + "[paths.earth]")


class Radiometer:
    """Half a year of it, with the delivery of the week before `day` published and sent."""

    def __init__(self, folder, *changes):
        self.folder, self.site = folder, folder / "site"
        self.site.mkdir(parents=True)
        (folder / "given.toml").write_text(PROFILE)
        instrument = write_key_data(folder, 1, profile_file=folder / "given.toml")
        instrument = replace(instrument, keydata=replace(instrument.keydata, etalon=np.ones(8)))
        self.simulator = Simulator(Truth(instrument, growth=(6.0, 6.0)), 1, lost_fraction=0)
        (folder / "mfactor.toml").write_text(
            'profile = "given.toml"\nkeydata.polarisation = "polarisation.csv"\n'
            f'[[destinations]]\nurl = "file://{self.site}"\nsimulated = true\n'
        )
        self.edit(*changes)
        self.first_day = self.workspace.profile.reference_day
        self.day = self.first_day + 26 * WEEK
        self.measure()
        self.old = self.deliver(self.day - WEEK)
        assert self.old.verdict == "publish"

    def edit(self, *changes):
        text = PROFILE
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (self.folder / "given.toml").write_text(text)
        self.workspace = open_workspace(self.folder / "home", self.folder / "mfactor.toml")

    def measure(self):
        """The whole record, with the bands and states that the profile has."""
        profile = self.workspace.profile
        own = np.isin(self.simulator.truth.instrument.profile.nominal_wavelength_nm, profile.nominal_wavelength_nm)
        days = [self.first_day + timedelta(days=n) for n in range(183) if n % 7 == 0 or n % 30 == 0 or n > 160]
        states = {state.id for state in profile.states}
        found = [
            self.simulator.measure(s, day) for day in days for s in self.simulator.states_on(day) if s.id in states
        ]
        archive(
            self.workspace,
            (replace(m, wavelength_nm=m.wavelength_nm[own], signal=m.signal[own], error=None) for m in found),
        )

    def deliver(self, day=None):
        renewal.renew(self.workspace, lambda done: None)
        report = redeliver(self.workspace, day or self.day, OPERATOR)
        send_now(self.workspace.outboxes)
        return report

    def error(self, path="earth"):
        """By angle and band, of what a processor takes from published/."""
        found = Corrections.open(self.workspace.home.published).at(str(self.day))
        profile = self.simulator.truth.instrument.profile
        bands = [profile.nominal_wavelength_nm.tolist().index(nm) for nm in found.wavelength_nm]
        now, then = (
            np.array([self.simulator.correction("earth", day, profile.path_angles("earth").at([a])) for a in ANGLES])
            for day in (self.day, found.reference_day)
        )
        assert (now / then).max() > 1.02
        return np.abs(found.factor(path, scan_angle=ANGLES) / (now / then)[:, bands] - 1)


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr("mfactor_deliver.issue.ratio_plot", lambda *_: b"")
    with parsing_once():
        yield


def holds(report):
    return {finding.check for finding in report.graded("hold")}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        pytest.param((), (NO_BAND, ("310, 325", "325, 310")), id="a band less, and two in another order"),
        pytest.param((SECOND_PRODUCT,), NO_LAMP, id="a state, its path and a product less"),
        pytest.param(NO_LAMP, (SECOND_PRODUCT,), id="and more"),
    ],
)
def test_the_archive_serves_a_profile_with_other_bands_states_and_paths(tmp_path, before, after):
    radiometer = Radiometer(tmp_path, *before)
    radiometer.edit(*after)
    if before == NO_LAMP:
        radiometer.measure()
    (affected,) = affected_deliveries(radiometer.workspace, compute=1)
    assert abs(affected.largest.change) < 0.005
    for day in (radiometer.day, radiometer.day - WEEK):
        assert radiometer.deliver(day).status == "published"
    assert max(radiometer.error(path).max() for path in radiometer.workspace.profile.delivered) < 0.005
    mfactor("status", "--home", radiometer.workspace.home.root)


def test_a_new_band_holds_the_delivery_until_the_record_has_it(tmp_path):
    radiometer = Radiometer(tmp_path, NO_BAND)
    radiometer.edit()
    held = radiometer.deliver()
    assert {f.lasting.bands_nm for f in held.graded("hold") if f.check == "pixels"} == {(380,)}
    radiometer.measure()
    assert radiometer.deliver().status == "published"
    assert radiometer.error().shape == (3, 8) and radiometer.error().max() < 0.005


def test_a_spectrum_keeps_its_pixels_when_a_band_beside_it_goes(tmp_path):
    spectrum = "{ pixels = 64, wavelength_polynomial = [300, 0.5], check_limit = 1.02 }"
    (tmp_path / "p.toml").write_text(PROFILE.replace("}]\n\n[paths]", f"}}, {spectrum}]\n\n[paths]").replace(*NO_BAND))
    profile = load_profile(tmp_path / "p.toml", Profile)
    # The spectrum is two pixels off its nominal grid.
    nm = np.r_[310, 325, 340, 380, 440, 550, 670, 770, 301 + 0.5 * np.arange(64)]
    found = in_profile(Measurement(1, 0, profile.launch, nm, np.arange(72.0)), profile)
    assert found.signal.tolist() == [0, 1, 2, *range(4, 72)]


def test_a_new_reference_day_replaces_the_old_scale_everywhere_and_only_by_a_release(tmp_path):
    radiometer = Radiometer(tmp_path)
    backup, new_day = shutil.copytree(tmp_path / "home", tmp_path / "backup"), radiometer.first_day + 13 * WEEK
    radiometer.edit((str(radiometer.first_day), str(new_day)))
    held, workspace = radiometer.deliver(), radiometer.workspace

    def out_there():
        sent = {manifest.parent.name for manifest in radiometer.site.glob("*/MD5SUMS")}
        files = {path.name for path in workspace.home.published.glob("nc/*")}
        assert files == {path.name for path in radiometer.site.glob("*/nc/*")}
        return sent

    assert (holds(held), out_there()) == ({"scale"}, {radiometer.old.name})
    with refused("other_scale", kind=MfactorError):
        workspace.deliveries.commit(replace(held, status="published"), {})
    release(workspace, held.name, OPERATOR)
    send_now(workspace.outboxes)
    assert (out_there(), workspace.deliveries.withdrawn()) == ({held.name}, [radiometer.old.name])
    assert Corrections.open(workspace.home.published).at(str(radiometer.day)).reference_day == new_day
    assert radiometer.error().max() < 0.005
    assert affected_deliveries(workspace) == [] and radiometer.deliver().status == "published"

    # A backup from before the change still has the old scale.
    restored, sent = open_workspace(backup, backup / "config/mfactor.toml"), out_there()
    assert redeliver(restored, radiometer.day, OPERATOR).status == "published"
    assert send_now(restored.outboxes)[0].failure and out_there() == sent


def test_versions_7_and_8_leave_with_their_scale(home, simulated, calm_delivery, tmp_path):
    config = configured(simulated, tmp_path, "[timeline]\nscaling_day = 2012-03-01\n")
    workspace = open_workspace(home, config)
    held = redeliver(workspace, MONDAY - WEEK, OPERATOR)
    assert "scale" in holds(held)
    release(workspace, held.name, OPERATOR)
    published = {str(path.relative_to(home / "published")) for path in home.glob("published/*/*")}
    assert published == {*held.product_files} and {"v7", "v8"} <= {*held.versions}
