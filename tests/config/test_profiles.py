from dataclasses import replace

import pytest

from mfactor import InputError
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.science.instrument.profile import Profile
from support import ROOT

ONE_MIRROR = ROOT / "examples/one-mirror/profile.toml"


def test_a_profile_of_the_first_release_describes_the_same_instrument():
    old, new = (load_profile(path, Profile) for path in (ROOT / "tests/fixtures/sciamachy-1.0.0.toml", SCIAMACHY))
    assert replace(old, states=()) == replace(new, states=())
    for then, now in zip(old.states, new.states, strict=True):
        assert old.nominal_angles(then) == new.nominal_angles(now)
        assert replace(then, nominal=now.nominal, every_days=now.every_days, time_utc=now.time_utc) == now


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "incidence = 30",
            "incidnce = 30",
            r"paths\.sun\.reflections\[0\]\.incidnce: unknown key; did you mean 'incidence'",
        ),
        ("incidence = 30", "incidence = 95", r"paths\.sun\.reflections\[0\]\.incidence: must be 0 to 90"),
        ("incidence = 30", 'incidence = "sun_angle"', r"reflections\[0\]\.incidence: 'sun_angle' is not in angles"),
        (
            'surface = "diffuser"',
            'surface = "difuser"',
            r"reflections\[0\]\.surface: 'difuser' is not in reference_thickness_nm",
        ),
        ("diffuser = 0.3", "diffuser = 0.3, window = 0", r"reference_thickness_nm\.window: no light path"),
        ('residual_from = "sun"', 'residual_from = "moon"', r"paths\.earth\.residual_from: .* sees the Sun"),
        ('residual_from = "sun"', "", r"paths\.earth: no state measures it"),
        ('residual_from = "sun"', 'diffuser_angle = "azimuth"', r"paths\.earth\.diffuser_angle: 'azimuth' is not in"),
        ('path = "moon"', 'path = "luna"', r"states\[1\]\.path: 'luna' is not in paths"),
        (
            'source = "unknown"',
            'source = "moon"',
            r"states\[1\]\.source: invalid value: .moon. is none of sun, lamp, unknown",
        ),
        ("distance_exponent = 2", "", r"states\[0\]\.distance_exponent"),
        ("nominal = { scan_angle = 73 }", "", r"states\[1\]\.nominal\.scan_angle: is missing"),
        ("id = 2", "id = 1", r"states\[1\]\.id"),
        ("from_deg = 20", "from_deg = 80", r"paths\.earth\.scan: from_deg must be less"),
        ("pixels = 600", 'pixels = "many"', r"channels\[0\]\.pixels: invalid value"),
        ("[311, 0.08993157]", "[0.08993157, 311]", r"channels\[1\]\.wavelength_polynomial"),
        (
            "check_limit = 1.02",
            "check_limit = 1.02\ncheck_pixels = [10, 500]",
            r"channels\[1\]\.check_pixels: .* 600-1623",
        ),
        ("check_limit = 1.01", "check_limit = 0.01", r"channels\[2\]\.check_limit: is a ratio"),
        ("weekday = 3", "weekday = 7", r"delivery\.weekday"),
        ("weekday = 3", "weekday = 3\nenvisat = true", r"delivery\.envisat"),
        ("reference_day = 2020-01-09", "", "reference_day: required field missing"),
        ("00:00:00Z", "00:00:00", "launch: needs a zone"),
        ('name = "One mirror"', 'name = "x"\narchive = "../up"', "archive: '../up' cannot be a name"),
    ],
)
def test_a_mistake_names_its_key(tmp_path, old, new, message):
    assert old in ONE_MIRROR.read_text()
    (tmp_path / "p.toml").write_text(ONE_MIRROR.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"p\.toml: .*{message}"):
        load_profile(tmp_path / "p.toml", Profile)
