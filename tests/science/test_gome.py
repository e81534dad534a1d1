import csv
import re
from dataclasses import fields, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from mfactor.config.profiles import GOME, load_profile
from mfactor.formats.gome import read_gome
from mfactor.formats.source import Source
from mfactor.science.gome.analysis import analyse_orbit
from mfactor.science.gome.orbit import GomeProfile
from mfactor.science.gome.trends import analyse_series, linear_trend
from mfactor.simulation.gome import START, GomeSimulator, monthly_calendar
from support import reference_data

PROFILE = load_profile(GOME, GomeProfile)


def keep(orbit, rows):
    arrays = (field.name for field in fields(orbit) if isinstance(getattr(orbit, field.name), np.ndarray))
    return replace(orbit, **{name: getattr(orbit, name)[rows] for name in arrays})


def series(calendar, failures, **simulated):
    simulator = GomeSimulator(PROFILE, **simulated)
    return analyse_series(
        (analyse_orbit(simulator.orbit(n, t, failures.get(n)), PROFILE) for n, t in calendar), PROFILE
    )


def failed(found):
    return {orbit.orbit for orbit in found.orbits if orbit.lamp_failure}


@pytest.fixture(scope="module")
def calendar():
    """The first orbit of each sequence in the note's appendix A, and the two with known failures."""
    with reference_data("gome/calibration_sequences_as_published.tsv").open() as file:
        rows = list(csv.reader(file, delimiter="\t"))[1:]
    orbits = {
        int(re.match(r"\d+", row[3])[0]): datetime.strptime(
            row[1].replace("Februrary", "February"), "%d %B %Y"
        ).replace(tzinfo=UTC)
        for row in rows
    }
    return sorted(
        (orbits | {32788: orbits[32786] + timedelta(hours=3), 33234: orbits[33230] + timedelta(hours=7)}).items()
    )


def test_the_profile_has_the_published_lamp_lines():
    with reference_data("gome/lamp_lines.csv").open() as file:
        published = [(int(r["channel"]), float(r["wavelength_nm"]), float(r["pixel"])) for r in csv.DictReader(file)]
    assert [(c.number, *line) for c in PROFILE.channels for line in c.lamp_lines] == published


def test_an_orbit_worked_by_hand():
    rows = [
        # Channel 2's 1.5 s are invalid. Pixel 276 has 2 BU/s on 140 BU, and pixel 368 has 4 BU/s on 150 BU.
        "2,dark,0.5,0,276,141", "2,dark,10,0,276,160", "2,dark,1.5,0,276,900",
        "2,dark,0.5,0,368,152", "2,dark,10,0,368,190", "2,dark,1.5,0,368,900",
        "2,lamp,1.5,0,276,30143", "2,lamp_diffuser,10,0,276,260",
        "2,lamp,1.5,0,368,3156", "2,lamp_diffuser,10,0,368,190.5",
    ]  # fmt: skip
    text = (
        "# orbit: 965\n# time: 1995-06-27T10:00:00Z\nchannel,mode,integration_time,readout,pixel,signal\n"
        + "\n".join(rows)
    )
    result = analyse_orbit(read_gome(Source("orbit", text.encode())), PROFILE).channels[1]
    assert (result.leakage_bu_per_s, result.offset_bu) == pytest.approx((3, 145))
    assert (result.leakage_noise_bu_per_s, result.offset_noise_bu) == pytest.approx((2**0.5, 50**0.5))
    assert (result.lines, result.reflectivity) == (1, pytest.approx((100 / 10) / (30000 / 1.5)))


def test_a_trend_is_in_per_cent_of_its_fitted_start():
    years = np.arange(8.0)
    trend = linear_trend(years, 2 + 0.24 * years + 0.01 * np.array([1, -1, -1, 1] * 2))
    assert (trend.start, trend.percent_per_year, trend.significant) == (pytest.approx(2), pytest.approx(12), True)
    assert linear_trend(years[:2], years[:2] + 1) is None


def test_the_notes_figures_come_back(calendar):
    hidden = {34104: "dim", 35420: "goes_out", 965: "dim"}
    found = series(calendar, hidden)
    assert failed(found) == {32788, 33234, *hidden}
    table_1 = ((-0.004, -2.41, 11.5, 18), (0.02, 1.13, 12.5, 60), (0.002, 2.5, 12, 36), (0.04, 0.11, 12.5, 19))
    for channel, published in zip(found.channels, table_1, strict=True):
        trends = channel.offset, channel.offset_noise, channel.leakage, channel.leakage_noise
        for trend, value, tolerance in zip(trends, published, (0.012, 0.3, 0.05, 0.6), strict=True):
            assert abs(trend.percent_per_year - value) < min(tolerance, 4 * trend.uncertainty)
        assert channel.reflectivity == pytest.approx(5.2e-4, rel=0.01)
        assert not channel.diffuser.significant


def test_a_diffuser_that_loses_a_per_cent_a_year_is_found():
    found = series(monthly_calendar(), {}, diffuser_percent_per_year=-1)
    assert failed(found) == {32788, 33234}
    for channel in found.channels:
        assert channel.diffuser.significant
        assert channel.diffuser.percent_per_year == pytest.approx(-1, abs=0.05)


def test_a_run_of_dim_lamps_is_no_rise_but_a_real_step_stays():
    calendar = list(monthly_calendar())[::2]
    late = {number for number, time in calendar if time.year > 2000}
    found = series(calendar, dict.fromkeys(late, "dim"))
    assert failed(found) == late
    assert not any(channel.diffuser.significant for channel in found.channels)

    def dirtier(orbit):
        return replace(
            orbit,
            channels=tuple(replace(c, reflectivity=c.reflectivity and 0.9 * c.reflectivity) for c in orbit.channels),
        )

    stepped = analyse_series((dirtier(o) if o.orbit in late else o for o in series(calendar, {}).orbits), PROFILE)
    assert failed(stepped) <= {32788, 33234}
    assert all(channel.diffuser.significant for channel in stepped.channels)


@pytest.mark.parametrize(
    ("dropped", "problem", "lacks"),
    [
        (
            lambda o: (o.mode == 0) & ~np.isin(o.integration_s, [0.75, 1.5]),
            "too few valid integration times",
            "leakage_bu_per_s",
        ),
        (
            lambda o: (o.mode == 0) & (o.integration_s == 60),
            "no dark for the lamp_diffuser exposure of 60 s",
            "reflectivity",
        ),
        (lambda o: (o.mode == 2) & (o.signal_bu > 280), "no usable line", "reflectivity"),
    ],
)
def test_what_cannot_be_had_is_reported_and_gives_no_number(dropped, problem, lacks):
    orbit = GomeSimulator(PROFILE).orbit(965, START)
    result = analyse_orbit(keep(orbit, ~((orbit.channel == 2) & dropped(orbit))), PROFILE)
    assert getattr(result.channels[1], lacks) is None
    assert getattr(result.channels[0], lacks) > 0
    assert any(f"orbit 965, channel 2: {problem}" in notice for notice in result.notices())
