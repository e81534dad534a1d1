import csv
from dataclasses import replace

import numpy as np
import pytest
import tmm
from hypothesis import given
from hypothesis import strategies as st

from mfactor import optics
from mfactor.science.instrument.geometry import Angles, LightPath, Reflection
from mfactor.science.instrument.optics import Optics
from mfactor.science.observe.scanner import Scanner
from support import ROOT, naming, refused

indices = st.builds(lambda n, k: n - 1j * k, st.floats(0.1, 4), st.floats(0, 8))
films = st.lists(st.tuples(indices, st.floats(0, 60)), max_size=5)


@pytest.fixture(scope="module")
def materials(instrument):
    return instrument.optics(np.array([240.0, 350.0, 600.0, 1600.0])).materials[0]


@given(st.floats(200, 2400), st.floats(0, 85), indices, films)
def test_amplitudes_agree_with_tmm(wavelength, incidence, substrate, layers):
    ours = optics.reflection_amplitudes(wavelength, incidence, substrate, [optics.Layer(*film) for film in layers])
    # tmm writes n + ik, which conjugates everything.
    stack = np.conj([1, *(index for index, _ in layers), substrate])
    depths = [np.inf, *(thickness for _, thickness in layers), np.inf]
    for amplitude, polarisation in zip(ours, "sp", strict=True):
        theirs = tmm.coh_tmm(polarisation, stack, depths, np.radians(incidence), wavelength)["r"]
        assert abs(amplitude - np.conj(theirs)) < 1e-12
        assert abs(amplitude) <= 1 + 1e-12


def test_matrices_agree_with_the_reference():
    """Computed independently of this library, with the aluminium of Rakić (1995)."""
    with (ROOT / "tests/optics/mueller_reference.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 48
    for row in rows:
        v = {name: float(value) for name, value in row.items() if name != "path"}
        materials = optics.Materials(
            v["wavelength_nm"],
            v["contaminant_n"] - 1j * v["contaminant_k"],
            optics.oxide_index(v["wavelength_nm"]),
            v["aluminium_n"] - 1j * v["aluminium_k"],
        )
        if row["path"] == "nadir":
            ours = optics.nadir_matrix(materials, v["esm_angle"], v["d_esm_nm"])
        else:
            ours = optics.limb_matrix(materials, v["esm_angle"], v["asm_angle"], v["d_esm_nm"], v["d_asm_nm"])
        assert np.abs(ours - [[v[f"m{i}{j}"] for j in "1234"] for i in "1234"]).max() < 1e-9


def test_values_that_the_mirror_paper_states():
    assert optics.oxide_index(600).real == pytest.approx(1.637, abs=1e-3)
    mirror = optics.Materials(600.0, 1.0, optics.oxide_index(600), 1.262 - 7.186j)
    matrix = optics.nadir_matrix(mirror, 45, 0, frame="optimal")
    assert 0.03 < matrix[1, 0] / matrix[0, 0] < 0.04
    assert optics.mirror_matrix(-1, 1) == pytest.approx(np.diag([1, 1, -1, -1]))
    assert optics.rotation_matrix(45) @ [1, 1, 0, 0] == pytest.approx([1, 0, 1, 0])


@given(st.floats(1, 40), st.floats(5, 80))
def test_optimal_limb_frame_is_equation_31_as_printed(materials, esm, asm):
    incidence = np.arccos(np.cos(np.radians(asm)) * np.cos(np.radians(2 * esm)))
    turn = optics.rotation_matrix(-90 - np.degrees(np.arcsin(np.tan(np.radians(2 * esm)) / np.tan(incidence))))
    first = optics.mirror_matrix(*materials.amplitudes(np.degrees(incidence), 4))
    second = optics.mirror_matrix(*materials.amplitudes(esm, 17))
    assert optics.limb_matrix(materials, esm, asm, 17, 4, "optimal") == pytest.approx(second @ turn @ first @ turn)


def test_lamp_path_is_two_reflections_in_one_plane(materials):
    (s1, p1), (s2, p2) = materials.amplitudes(45, 2), materials.amplitudes(10.5, 20)
    s, p = np.abs(s1 * s2) ** 2, np.abs(p1 * p2) ** 2
    matrix = optics.wls_matrix(materials, 10.5, 20, 2)
    assert matrix[:, 0, 0] == pytest.approx((s + p) / 2)
    assert matrix[:, 1, 0] == pytest.approx((p - s) / 2)


def test_diffuser_changes_the_level_and_not_the_polarisation(materials):
    amplitudes = materials.amplitudes(11.25, 9)
    assert optics.diffuser_matrix(*amplitudes, 0.3) == pytest.approx(0.3 * optics.mirror_matrix(*amplitudes))


def test_angles_broadcast_against_wavelengths(materials):
    both = optics.limb_matrix(materials, np.array([[10.0], [13.0]]), 30, 17, 4)
    assert both.shape == (2, 4, 4, 4)
    assert both[1] == pytest.approx(optics.limb_matrix(materials, 13, 30, 17, 4))


def test_the_other_sign_convention_and_unknown_frames_are_refused(materials):
    with refused("sign_convention"):
        optics.reflection_amplitudes(500, 10, 1.2 + 7j)
    with naming("'optimum'", "'optimal'", "'historical'"):
        optics.nadir_matrix(materials, 30, 1, frame="optimum")


@given(st.floats(0, 40), st.floats(-70, 70), st.lists(st.floats(0, 40), min_size=4, max_size=4))
def test_fast_model_and_its_derivative_agree_with_the_full_matrices(instrument, materials, esm, asm, thickness):
    mu, thickness = np.array([[0.3], [-0.2], [0.15]]) * np.ones(4), np.array(thickness)
    scanner = Scanner(instrument, Optics.uniform(materials, mu, 4))
    full = {
        "nadir": lambda d: optics.nadir_matrix(materials, esm, d[0]),
        "limb": lambda d: optics.limb_matrix(materials, esm, asm, d[0], d[1]),
        "calibration": lambda d: optics.calibration_matrix(materials, esm, asm, d[2], d[1]),
        "wls": lambda d: optics.wls_matrix(materials, esm, d[0], d[3]),
    }
    for path, matrix in full.items():
        logs = [
            np.log(matrix(d)[:, :, 0] @ [1, 0.3, -0.2, 0.15])
            for d in thickness + 1e-4 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
        ]
        value, jacobian = scanner.path(path, Angles(("esm_angle", "asm_angle"), (esm, asm))).log_throughput(thickness)
        assert value == pytest.approx(logs[0], abs=1e-12)
        assert np.log(
            scanner.path(path, Angles(("esm_angle", "asm_angle"), (esm, asm))).throughput(thickness)
        ) == pytest.approx(logs[0], abs=1e-12)
        assert jacobian == pytest.approx((np.array(logs[1:5]) - logs[5:]) / 2e-4, abs=1e-8)


@given(st.integers(0, 2**32 - 1), st.integers(0, 4))
def test_any_chain_of_reflections_agrees_with_its_full_matrices(instrument, seed, count):
    random, surfaces = np.random.default_rng(seed), instrument.profile.surfaces
    reflections = (
        Reflection(str(random.choice(surfaces)), random.uniform(0, 75), random.uniform(-180, 180)) for _ in range(count)
    )
    path, thickness = LightPath(tuple(reflections)), random.uniform(0, 30, 4)
    plain, mu = instrument.optics(np.array([230.0, 340.0, 800.0])).materials[0], random.uniform(-0.4, 0.4, (3, 3))
    own = tuple(replace(plain, contaminant=plain.contaminant * f, oxide_nm=9 * f) for f in random.uniform(0.8, 1.2, 4))
    state = Optics(own, mu, random.uniform(-0.003, 0.003, 4), random.uniform(0.98, 1.02))
    scanner = Scanner(replace(instrument, profile=replace(instrument.profile, paths={"any": path})), state)

    def full(nm):
        first_column = path.matrix(state, {}, dict(zip(surfaces, nm, strict=True)))[..., 0]
        return state.linearity * np.log(np.sum(np.c_[np.ones(3), mu.T] * first_column, axis=1))

    model = scanner.path("any", Angles((), ()))
    value, jacobian = model.log_throughput(thickness)
    assert value == pytest.approx(full(thickness), abs=1e-12)
    assert np.log(model.throughput(thickness)) == pytest.approx(value, abs=1e-12)
    assert jacobian == pytest.approx(
        np.array([full(thickness + d) - full(thickness - d) for d in 1e-4 * np.eye(4)]) / 2e-4, abs=1e-8
    )
