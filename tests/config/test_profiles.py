from dataclasses import replace

import pytest

from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import load_settings
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.profile import Profile
from mfactor.science.isrf.retrieval import IsrfProfile
from support import ROOT, naming, refused

ONE_MIRROR = ROOT / "examples/one-mirror/profile.toml"


def test_a_profile_of_the_first_release_describes_the_same_instrument():
    old, new = (load_profile(path, Profile) for path in (ROOT / "tests/fixtures/sciamachy-1.0.0.toml", SCIAMACHY))
    assert replace(old, states=()) == replace(new, states=())
    for then, now in zip(old.states, new.states, strict=True):
        assert old.nominal_angles(then) == new.nominal_angles(now)
        assert replace(then, nominal=now.nominal, every_days=now.every_days, time_utc=now.time_utc) == now


@pytest.mark.parametrize(
    ("old", "new", "values"),
    [
        ("incidence = 30", "incidnce = 30", ["paths.sun.reflections[0].incidnce", "'incidence'"]),
        ("incidence = 30", "incidence = 95", ["paths.sun.reflections[0].incidence", 90]),
        ("incidence = 30", 'incidence = "sun_angle"', ["paths.sun.reflections[0].incidence", "sun_angle", "angles"]),
        (
            'surface = "diffuser"',
            'surface = "difuser"',
            ["paths.sun.reflections[0].surface", "difuser", "reference_thickness_nm"],
        ),
        ("diffuser = 0.3", "diffuser = 0.3, window = 0", ["reference_thickness_nm.window"]),
        ('residual_from = "sun"', 'residual_from = "moon"', ["paths.earth.residual_from", "Sun"]),
        ('residual_from = "sun"', 'residual_from = "SUN"', ["paths.earth.residual_from", "SUN", "paths"]),
        ('residual_from = "sun"', "", ["paths.earth", "product", "residual_from"]),
        ('residual_from = "sun"', 'diffuser_angle = "azimuth"', ["paths.earth.diffuser_angle", "azimuth", "angles"]),
        ('path = "moon"', 'path = "luna"', ["states[1].path", "luna", "paths"]),
        ('source = "unknown"', 'source = "moon"', ["states[1].source", "moon", "sun", "lamp", "unknown"]),
        ("distance_exponent = 2", "", ["states[0].distance_exponent"]),
        ("nominal = { scan_angle = 73 }", "", ["states[1].nominal.scan_angle"]),
        ("id = 2", "id = 1", ["states[1].id"]),
        ("from_deg = 20", "from_deg = 80", ["paths.earth.scan", "from_deg", "to_deg"]),
        ("pixels = 600", 'pixels = "many"', ["channels[0].pixels", "many"]),
        ("[311, 0.08993157]", "[0.08993157, 311]", ["channels[1].wavelength_polynomial"]),
        (
            "check_limit = 1.02",
            "check_limit = 1.02\ncheck_pixels = [10, 500]",
            ["channels[1].check_pixels", "600-1623"],
        ),
        ("check_limit = 1.01", "check_limit = 0.01", ["channels[2].check_limit"]),
        ("distance_exponent = 2", "distance_exponent = 1.5", ["states[0].distance_exponent", 1.5]),
        ("weekday = 3", "weekday = true", ["delivery.weekday"]),
        ("weekday = 3", 'weekday = 3\ndue_utc = "07:00+01:00"', ["delivery.due_utc"]),
        ("check_limit = 1.01", 'check_limit = 1.01\nsmoothed = "never"', ["channels[2].smoothed", "never"]),
        ("reference_day = 2020-01-09", "reference_day = 2020-01-09T12:00:00Z", ["reference_day"]),
        ("[delivery]", "smothing_pixels = 7\n[delivery]", ["smothing_pixels", "'smoothing_pixels'"]),
        ("weekday = 3", "weekday = 7", ["delivery.weekday"]),
        ("weekday = 3", "weekday = 3\nenvisat = true", ["delivery.envisat"]),
        ("reference_day = 2020-01-09", "", ["reference_day"]),
        ("00:00:00Z", "00:00:00", ["launch", "2002-03-01T00:00:00Z"]),
        ('name = "One mirror"', 'name = "x"\narchive = "../up"', ["archive", "'../up'"]),
    ],
)
def test_a_mistake_names_its_key(tmp_path, old, new, values):
    assert old in ONE_MIRROR.read_text()
    (tmp_path / "p.toml").write_text(ONE_MIRROR.read_text().replace(old, new, 1))
    with naming("p.toml", f"{values[0]}:", *values[1:]):
        load_profile(tmp_path / "p.toml", Profile)


def test_a_profile_pasted_from_a_page_or_in_another_zone_is_the_same(tmp_path):
    text = ONE_MIRROR.read_text().replace(" = ", " =\N{NO-BREAK SPACE}").replace("600", '"600"', 1)
    text = text.replace("2019-10-01T00:00:00Z", "2019-09-30T20:00:00-04:00")
    (tmp_path / "p.toml").write_bytes(f"```toml\n# Größe\n{text}```\n".encode())
    assert repr(load_profile(tmp_path / "p.toml", Profile)) == repr(load_profile(ONE_MIRROR, Profile))


@pytest.mark.parametrize("word", ["false", "No"])
def test_a_quoted_no_is_false_and_one_name_is_a_list_of_one(tmp_path, word):
    text = ONE_MIRROR.read_text().replace("[paths.moon]", f'[paths.moon]\noptional = "{word}"')
    (tmp_path / "p.toml").write_text(text.replace('["scan_angle"]', '"scan_angle"'))
    assert repr(load_profile(tmp_path / "p.toml", Profile)) == repr(load_profile(ONE_MIRROR, Profile))


def test_a_misspelt_key_of_a_slit_functions_line_is_named(tmp_path):
    (tmp_path / "p.toml").write_text(SCIAMACHY.read_text().replace("ground_fwhm_nm", "ground_fwmh_nm", 1))
    with naming("lines[0].ground_fwmh_nm:", "'ground_fwhm_nm'"):
        load_profile(tmp_path / "p.toml", IsrfProfile, "isrf")


def test_other_spellings_of_the_format_a_nested_time_and_an_aperture_are_the_same(tmp_path):
    text = SCIAMACHY.read_text().replace("format = 2", 'format = "2"').replace("01:30:00Z", "07:00:00+05:30")
    before, _, after = text.rpartition('"small"')
    (tmp_path / "p.toml").write_text(f'{before}"Small."{after}')
    assert "+05:30" in text
    assert repr(load_profile(tmp_path / "p.toml", Profile)) == repr(load_profile(SCIAMACHY, Profile))


@pytest.mark.parametrize(("name", "code_page"), [("Зеркало", "cp1251"), ("表", "cp932"), ("Größe", "cp1252")])
def test_text_in_a_code_page_is_refused_by_its_line(tmp_path, name, code_page):
    (tmp_path / "p.toml").write_bytes(ONE_MIRROR.read_text().replace('"One mirror"', f'"{name}"').encode(code_page))
    (tmp_path / "mfactor.toml").write_bytes(f'profile = "p.toml"  # {name}'.encode(code_page))
    with refused("code_page", "p.toml", "line 3", "UTF-8"):
        load_instrument(load_settings(tmp_path))
    (tmp_path / "mfactor.toml").write_bytes(f'\nprevious = "{name}"'.encode(code_page))
    with refused("code_page", "mfactor.toml", "line 2"):
        load_settings(tmp_path)


def test_a_profile_in_a_code_page_that_release_1_1_has_taken_keeps_its_archive(tmp_path, monkeypatch):
    (tmp_path / "p.toml").write_bytes(ONE_MIRROR.read_text().replace("One mirror", "Größe").encode("cp1252"))
    (tmp_path / "mfactor.toml").write_bytes('profile = "p.toml"  # früher'.encode("cp1252"))
    with monkeypatch.context() as release_1_1:
        release_1_1.setattr("mfactor.config.keydata.load.refuse_code_page", lambda source: None)
        Workspace(load_settings(tmp_path)).prepare()
    for opened in (Workspace, Workspace.following):
        assert opened(load_settings(tmp_path)).profile.archive == "gr_e"


def test_a_new_name_does_not_hide_the_archive(tmp_path):
    def prepared(name_line):
        (tmp_path / "p.toml").write_text(ONE_MIRROR.read_text().replace('name = "One mirror"', name_line))
        (tmp_path / "mfactor.toml").write_text('profile = "p.toml"')
        return Workspace(load_settings(tmp_path)).prepare()

    prepared('name = "First"')
    assert prepared('name = "Second"') == ["profile"]
    (tmp_path / "archive/second/2020/01/09").mkdir(parents=True)
    with naming('archive = "second"', "archive/third"):
        prepared('name = "Third"')
    assert prepared('name = "Third"\narchive = "second"') == ["profile"]
