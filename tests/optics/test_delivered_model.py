"""Optics that differ by surface and by day, from the timeline to the file that a processor applies."""

from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest
import tmm
import xarray as xr

from mfactor import Correction
from mfactor.config.settings import DeliverySettings
from mfactor.formats.products import read_product_file
from mfactor.formats.source import read_source
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.gate.products import day_products
from mfactor.science.daily import analyse_day
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.options import FitOptions, TimelineOptions
from mfactor.science.note.tracks import NoteTracks
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.timeline import Timeline
from mfactor.simulation.case import write_key_data
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.truth import Truth
from support import ROOT

MEASURED = [date(2024, 6, day) for day in (1, 5, 9, 13)]
PIXELS = [0, 700, 2423]


def stack(nm, surface, decades):
    """The film's index, the overcoat's, its thickness and the metal's index, as n + ik."""
    film = 1.5 + 0.1 * surface + 1j * (0.1 + 0.05 * surface) * (1 + decades) * (300 / nm) ** 2
    return film, 1.7 - 0.3 * surface + 0j * nm, 7.0 + 20 * surface, 0.3 + surface + 1j * nm / 80


def mu2(nm, decades):
    return 0.2 * np.cos(nm / 70) + 0.1 * decades


class Ageing(Instrument):
    optics_vary = True

    def optics(self, nm, day=None):
        decades, plain = self.profile.decades(day or self.profile.reference_day), super().optics(nm)
        materials = tuple(
            replace(plain.materials[0], contaminant=film.conj(), oxide=coat, oxide_nm=coat_nm, aluminium=metal.conj())
            for film, coat, coat_nm, metal in (stack(nm, surface, decades) for surface in (0, 1))
        )
        return Optics(materials, np.array([mu2(nm, decades), 0 * nm, 0 * nm]), np.array([-0.002, 0.001]), 1.02)


def by_tmm(nm, decades, reflections, thickness_nm, q=0.0):
    """Of mirrors in one plane, each given by its number and its incidence."""
    light = np.array([1 + q, 1 - q])
    for surface, deg in reflections:
        film, coat, coat_nm, metal = stack(nm, surface, decades)
        depths = [np.inf, thickness_nm[surface] * (1 + (-0.002, 0.001)[surface] * (deg - 30)), coat_nm, np.inf]
        light = light * [tmm.coh_tmm(p, [1, film, coat, metal], depths, np.radians(deg), nm)["R"] for p in "sp"]
    return (light @ [1 + mu2(nm, decades), 1 - mu2(nm, decades)] / 2) ** 1.02


@pytest.fixture(scope="module")
def ageing(tmp_path_factory):
    """The model and the timeline. The fits are those of the plain instrument, as any thicknesses will do."""
    plain = write_key_data(tmp_path_factory.mktemp("ageing"), 1, profile_file=ROOT / "examples/one-mirror/profile.toml")
    plain = replace(plain, keydata=replace(plain.keydata, etalon=np.ones(plain.profile.pixels)))
    simulator, profile = Simulator(Truth(plain), 1), plain.profile
    model = ScannerModel(plain, {state.id: simulator.measure(state, profile.reference_day) for state in profile.states})
    days = [analyse_day(d, [simulator.measure(s, d) for s in profile.states], model, FitOptions()) for d in MEASURED]
    model = ScannerModel(Ageing(profile, plain.keydata), model.references)
    return model, Timeline(NoteTracks(days, model, TimelineOptions()), model), days


def products_of(values, model):
    return day_products(values, model, DeliverySettings(), datetime(2024, 6, 14, tzinfo=UTC), False, True)


@pytest.mark.parametrize("day", [date(2024, 6, 7), date(2024, 6, 13), date(2024, 6, 20)])
def test_the_file_holds_the_optics_of_both_days(ageing, tmp_path, day):
    model, timeline, _ = ageing
    values, profile = timeline.at(day), model.instrument.profile
    products = products_of(values, model)
    (tmp_path / "day.nc").write_bytes(products.files["nc"])
    correction, earth = Correction.read(tmp_path / "day.nc"), values.paths["earth"]

    def expected(deg, q=0.0):
        states = (0.0, profile.reference_nm), (profile.decades(day), values.thickness.thickness_nm)
        then, now = ([by_tmm(nm, age, [(0, deg)], d, q) for nm in model.wavelength_nm[PIXELS]] for age, d in states)
        return pytest.approx(np.array(then) / now / earth.residual[PIXELS], rel=1e-6)

    assert correction.factor("earth", 70, q=0.4)[PIXELS] == expected(70, 0.4)
    assert earth.end_to_end[PIXELS] == expected(45)
    with xr.open_dataset(tmp_path / "day.nc") as file:
        assert file.correction.sel(incidence=20).values[PIXELS] == expected(20)
        film = file.layer_material.sel(epoch="day", surface="diffuser", layer="contaminant")
        assert file.material_k[film].values == pytest.approx(
            stack(model.wavelength_nm, 1, profile.decades(day))[0].imag
        )
    processor = Processor(model, None, None)
    for applied in (processor.of_files(products.written), processor.of_values(values).corrections):
        assert applied["earth", "scan 70°"][PIXELS] == expected(70)


def test_the_days_optics_times_the_residual_give_the_measurement_back(ageing):
    model, timeline, days = ageing
    profile, seen, values = model.instrument.profile, days[-1].observation("sun"), timeline.at(MEASURED[-1])
    states = (
        (0.0, model.references[1].angles_deg["scan_angle"], profile.reference_nm),
        (profile.decades(values.day), seen.angles.values[0], values.thickness.thickness_nm),
    )
    then, now = (
        [by_tmm(nm, age, [(1, 30), (0, deg)], d) for nm in model.wavelength_nm[PIXELS]] for age, deg, d in states
    )
    residual = values.paths["earth"].residual[PIXELS]
    assert np.array(then) / now / residual == pytest.approx(seen.simple_mfactor[PIXELS], rel=1e-6)


def test_a_file_of_format_1_gives_its_own_table():
    path = ROOT / "tests/fixtures/one-mirror-1.1.0.nc.xz"
    file = read_product_file(read_source(path))
    assert np.abs(file.correction[0] / file.correction[-1] - 1).max() > 0.01
    assert Correction.read(path).factor("earth", file.incidence_deg) == pytest.approx(file.correction, rel=1e-6)
