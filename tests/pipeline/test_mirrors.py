"""Mirrors as instruments have them: coated, two-sided, unseen by any measurement, or absent."""

from datetime import date, timedelta

import numpy as np
import pytest
import tmm
import xarray as xr

from mfactor import Correction
from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import load_settings
from mfactor.config.profiles import load_profile
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.profile import Profile
from mfactor.simulation.case import rough_truth, usual_span, write_key_data, write_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor_deliver.actions import redeliver
from support import OPERATOR, ROOT, archive, naming, open_workspace, refused

TWO_SIDED = ROOT / "examples/two-sided-mirror/profile.toml"
THURSDAY = date(2016, 6, 9)
EARTH_MIRROR = """
name = "Earth mirror"
launch = 2009-10-01T00:00:00Z
reference_day = 2010-01-07
reference_thickness_nm = { diffuser = 0.3, mirror = 0.5 }
delivery = { weekday = 3 }
paths.sun.reflections = [{ surface = "diffuser", incidence = 30 }]
paths.direct = { product = "M_DIRECT", reflections = [] }
paths.earth = { product = "M_EARTH", residual_from = "direct", reflections = [{ surface = "mirror", incidence = 20 }] }
states = [
    { id = 1, name = "Sun over the diffuser", path = "sun", source = "sun", distance_exponent = 2 },
    { id = 2, name = "Sun", path = "direct", source = "sun", distance_exponent = 2 },
]
channels = [{ pixels = 300, wavelength_polynomial = [300, 0.8], check_limit = 1.02 }]
"""


def trial(folder, profile):
    """The report of a simulated delivery, the NetCDF file of its day, and the written truth."""
    simulator, first = Simulator(rough_truth(folder / "case", 2, profile=profile), 2), THURSDAY - timedelta(days=35)
    workspace = open_workspace(folder / "home", folder / "case/mfactor.toml")
    archive(workspace, simulator.measurements(first, THURSDAY))
    write_truth(folder / "case", simulator, first, THURSDAY)
    report = redeliver(workspace, THURSDAY, OPERATOR)
    truth = np.genfromtxt(folder / f"case/truth/correction_{THURSDAY}.csv.gz", delimiter=",", names=True, skip_header=1)
    return report, workspace.deliveries.folder(report.name) / report.own_day.path("nc"), truth


def test_each_side_of_a_coated_mirror_gets_its_own_correction(tmp_path):
    report, path, truth = trial(tmp_path, TWO_SIDED)
    assert report.status == "published"
    assert np.abs(truth["earth_a_66deg"] / truth["earth_b_66deg"] - 1).max() > 0.02
    with xr.open_dataset(path) as file:
        for side in "ab":
            for deg in (10, 66):
                table = file[f"earth_{side}_correction"].sel(incidence=deg).values
                assert np.sqrt(np.mean((table / truth[f"earth_{side}_{deg}deg"] - 1) ** 2)) < 0.003


def test_a_path_with_no_reflection_and_a_mirror_that_nothing_measures(tmp_path):
    (tmp_path / "p.toml").write_text(EARTH_MIRROR)
    report, path, truth = trial(tmp_path, tmp_path / "p.toml")
    correction = Correction.read(path)
    assert np.array_equal(correction.mueller("direct"), np.broadcast_to(np.eye(4), (300, 4, 4)))
    with xr.open_dataset(path) as file:
        direct, earth = (
            file.mfactor.sel(path=name).values / truth[f"M_{name.upper()}"] - 1 for name in file.path.values
        )
        sigma = (file.correction_absolute_uncertainty / file.correction).values[0]
    assert np.sqrt(np.mean(direct**2)) < 0.003
    assert np.abs(earth).max() > 0.02
    assert np.mean(np.abs(earth) < 2 * sigma) > 0.9
    assert report.status == "held"
    assert any(cause.code == "unmeasured_film" and "mirror" in cause.detail for cause in report.causes)


def test_materials_are_key_data_of_the_configuration_in_force(tmp_path):
    write_key_data(tmp_path / "case", 1, profile_file=TWO_SIDED)
    (tmp_path / "case/material_silver.csv").write_text("wavelength_nm,n,k\n300,0.05,2\n700,0.05,4\n")
    workspace = open_workspace(tmp_path / "home", tmp_path / "case/mfactor.toml")
    (tmp_path / "case/material_silver.csv").unlink()
    instrument = Workspace.following(workspace.settings).instrument
    assert instrument.keydata.digests(["materials"]).keys() == {"materials.silica", "materials.silver"}
    _, side_b, diffuser = instrument.optics(np.array([500.0])).materials
    stack = [1, 1.45 + 3500 / 500**2, 0.05 + 3j], [np.inf, 95, np.inf]
    expected = [tmm.coh_tmm(light, *stack, np.radians(50), 500)["R"] for light in "sp"]
    assert np.abs(np.ravel(side_b.amplitudes(50, 0.0))) ** 2 == pytest.approx(expected)
    assert (diffuser.oxide_nm, -diffuser.aluminium.imag[0]) == (4.1, pytest.approx(6, abs=0.2))


@pytest.mark.parametrize(
    ("file", "old", "new", "values"),
    [
        ("mfactor.toml", "materials.silver", "# ", ["coatings.side_b", "'silver'", "[materials]"]),
        ("mfactor.toml", "[keydata]", 'materials.gold = "etalon.csv"\n[keydata]', ["materials.gold", "[coatings]"]),
        ("mfactor.toml", "material_silver.csv", "gone.csv", ["gone.csv", "materials.silver"]),
        ("profile.toml", ", overcoat_nm = 90", "", ["coatings.side_a.overcoat_nm"]),
        ("profile.toml", "side_a = { metal", "side_c = { metal", ["coatings.side_c", "reference_thickness_nm"]),
        ("profile.toml", "side_a = { metal", "side_a = { metall", ["coatings.side_a.metall", "'metal'"]),
    ],
)
def test_a_mistake_in_the_coatings_is_named(tmp_path, file, old, new, values):
    write_key_data(tmp_path, 1, profile_file=TWO_SIDED)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with naming(*values):
        load_instrument(load_settings(tmp_path, tmp_path / "mfactor.toml"))


def test_a_simulation_ends_before_today(profile):
    assert usual_span(profile, date(2026, 1, 1)) == (date(2012, 2, 7), date(2012, 3, 19))
    assert usual_span(load_profile(TWO_SIDED, Profile), THURSDAY)[1] == THURSDAY - timedelta(days=7)
    with refused("no_delivery_day", profile.reference_day):
        usual_span(profile, profile.reference_day)
