"""The slit-function and GOME monitors, on files and in the running system."""

import gzip
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pytest
import xarray as xr

from conformance import cf_complaints
from manual import arguments_of, console_line
from mfactor.config.profiles import GOME, load_profile
from mfactor.formats.gome import gome_text
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.monitors.isrf import IsrfDay
from mfactor.pipeline.plots import COLOURS
from mfactor.science.gome.orbit import GomeProfile
from mfactor.science.isrf.retrieval import LineResult, Retrieval
from mfactor.simulation.gome import GomeSimulator, monthly_calendar
from running import get, samples
from support import (
    MONDAY,
    archive,
    colours_in,
    lacking,
    mfactor,
    mfactor_json,
    open_workspace,
    reference_data,
    wait_for,
)

FLIGHT = "flight/SCIA_solar_20100218_001750_D0_41668.dat"
SAO2010 = "solar/sao2010.solref.converted.gz"
TSIS = "solar/hybrid_reference_spectrum_p1nm_resolution_c2022-11-30_with_unc.nc"
# Table 4 of Hamidouche and Lichtenberg (2018), by the start of each window.
PUBLISHED_NM = {
    277: 0.25, 330: 0.24, 391: 0.25, 396: 0.26, 483: 0.448, 514: 0.436, 524: 0.43, 531: 0.44,
    654: 0.426, 853: 0.574, 865: 0.554, 880: 0.537, 1193: 1.468, 1565: 1.34,
}  # fmt: skip


@pytest.fixture(scope="module")
def gome_files(tmp_path_factory):
    folder, simulator = tmp_path_factory.mktemp("gome"), GomeSimulator(load_profile(GOME, GomeProfile))
    for index, (number, when) in enumerate(monthly_calendar()):
        if index % 14 == 0 or number == 32788:
            (folder / f"{number}.gz").write_bytes(gzip.compress(gome_text(simulator.orbit(number, when)).encode(), 1))
    return sorted(folder.iterdir())


@pytest.fixture
def with_reference(tmp_path, monkeypatch):
    """Key data with a solar reference that covers no line, so that retrievals are quick."""
    (tmp_path / "sun.txt").write_text("".join(f"{700 + n / 100} 1\n" for n in range(200)))
    monkeypatch.setenv("MFACTOR_KEYDATA__SOLAR_REFERENCE", str(tmp_path / "sun.txt"))


def test_the_real_spectrum_gives_the_published_widths(tmp_path):
    files = {"SPECTRUM...": reference_data(FLIGHT), "FILE": reference_data(SAO2010)}
    lines = mfactor_json(*arguments_of(console_line("docs/monitors.md", "mfactor isrf SPECTRUM"), files))["lines"]
    assert [line["channel"] for line in lines] == [1, 2, 2, 2, 3, 3, 3, 3, 4, 5, 5, 5, 6, 6, 8]
    assert [(line["quality"], line["fwhm_nm"]) for line in lines[12:]] == [("not_covered", None)] * 3
    infrared = mfactor_json("isrf", reference_data(FLIGHT), "--solar-reference", reference_data(TSIS))["lines"][12:14]
    for line in lines[:12] + infrared:
        assert (line["quality"], line["fwhm_nm"]) == ("ok", pytest.approx(PUBLISHED_NM[line["window_nm"][0]], rel=0.08))
    assert lines[8]["shift_nm"] == pytest.approx(0.04, abs=0.005)
    said = mfactor(
        "isrf", reference_data(FLIGHT), "--solar-reference", reference_data(SAO2010), "--shift-limit", 0.05
    ).stdout
    assert "shift at limit" in next(row for row in said.splitlines() if "654-659" in row)


def test_the_partial_spectrum_with_all_shapes_and_plots(tmp_path):
    spectrum = reference_data("flight/SCIA_solar_20100218_001751_41668.dat")
    lines = mfactor_json(
        "isrf", spectrum, "--solar-reference", reference_data(SAO2010), "--compare-shapes", "--plot", tmp_path
    )["lines"]
    assert [line["shape"] for line in lines if line["fwhm_nm"]] == [line["shape"] for line in lines[:6]]
    assert (lines[1]["shape"], lines[1]["fwhm_nm"]) == ("hyperbolic", pytest.approx(0.25, rel=0.08))
    assert lines[6]["quality"] == "not_measured"
    assert [colours_in(path) >= set(COLOURS[:2]) for path in tmp_path.glob("*.png")] == [True] * 6  # model and data


def test_atlas_3_as_a_plain_table(tmp_path):
    windows = [word for window in ("315:325", "350:360", "380:390") for word in ("--window", window)]
    atlas, sun = reference_data("solar/atlas3_1994_317_a.dat.gz"), ("--solar-reference", reference_data(SAO2010))
    shown = arguments_of(console_line("docs/monitors.md", "mfactor isrf TABLE"), {"TABLE": atlas, "FILE": sun[1]})
    lines = sorted(mfactor_json(*shown, *windows)["lines"], key=lambda line: line["window_nm"])
    assert lines[1]["window_nm"] == [325, 335]
    assert [(line["quality"], 0.155 < line["fwhm_nm"] < 0.185) for line in lines] == [("ok", True)] * 4
    nm, signal = np.loadtxt(atlas).T
    for n in range(3):
        np.savetxt(tmp_path / f"{n}.txt", np.c_[nm + 0.4, signal], header=f"time: 1994-11-1{n} 12:00")
    found = mfactor_json("isrf", tmp_path, "--window", "325.4:335.4", "--study", "--plot", tmp_path / ".plots", *sun)
    assert found["study"]["lines"][0]["mean_nm"]["value"] == pytest.approx(lines[1]["fwhm_nm"], rel=0.01)
    assert found["spectra"][0]["lines"][0]["shift_nm"] == pytest.approx(lines[1]["shift_nm"] - 0.4, abs=0.002)
    assert COLOURS[0] in colours_in(tmp_path / ".plots/width_of_the_slit_function_channel_1.png")


def test_gome_on_files(gome_files, tmp_path):
    (tmp_path / "<b>.csv").write_text("# instrument: GOME\nchannel,mode\n1,dark\n")
    found = mfactor_json("gome", *gome_files, gome_files[0], tmp_path / "<b>.csv", "--html", tmp_path / "report.html")
    assert (len(found["orbits"]), found["lamp_failures"], len(found["refused"])) == (len(gome_files), [32788], 1)
    for channel, leakage in zip(found["channels"], (11.5, 12.5, 12, 12.5), strict=True):
        assert channel["leakage_percent_per_year"] == pytest.approx(leakage, abs=0.2)
        assert channel["diffuser_reflectivity"] == pytest.approx(5.2e-4, rel=0.01)
    assert found["channels"][3]["offset_percent_per_year"] == pytest.approx(0.04, abs=0.025)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 5
    assert "&lt;b&gt;.csv" in page
    assert "simulated" in mfactor("gome", *gome_files[:2]).stdout


def write_sun_and_its_spectrum(folder, measurement, fwhm_nm):
    """An invented reference for the line at 654-659 nm, and the measurement of it through a hyperbolic slit."""
    nm, random = np.arange(640, 675, 0.01), np.random.default_rng(1)
    sun = np.exp(-sum(random.uniform(0, 0.8) * np.exp(-(((nm - at) / 0.05) ** 2)) for at in random.choice(nm, 60)))
    np.savetxt(folder / "sun.txt", np.c_[nm, sun], "%.6g")
    seen, signal = np.abs(measurement.wavelength_nm - 657) < 10, measurement.signal.copy()
    slit = 1 / ((measurement.wavelength_nm[seen, None] - nm) ** 4 + (fwhm_nm / 2) ** 4)
    signal[seen] = signal[seen].mean() * slit @ sun / slit.sum(axis=1) * random.normal(1, 2e-4, seen.sum())
    (folder / "spectrum.csv").write_text(spectrum_text(replace(measurement, signal=signal)))
    return folder / "sun.txt", folder / "spectrum.csv"


def test_both_monitors_in_the_running_system(home, system, gome_files, simulator, profile, tmp_path):
    sun, spectrum = write_sun_and_its_spectrum(tmp_path, simulator.measure(profile.state(62), date(2012, 2, 18)), 0.426)
    workspace = open_workspace(home)
    for day in (path for path in home.glob("archive/sciamachy/2012/*/*") if path.name < "19"):
        for path in day.glob("state62*"):
            path.unlink()
    clock, reference = workspace.data_time(), {"MFACTOR_KEYDATA__SOLAR_REFERENCE": str(sun)}
    system.drop([*gome_files, spectrum])
    system.fork_services(keydata__solar_reference=sun)
    wait_for(
        lambda: not system.count("inbox/*") and system.count("results/gome/*/*/*") == len(gome_files),
        "GOME's results",
    )
    wait_for(lambda: system.count("results/isrf/*/*/*") == system.count("archive/*/*/*/*/state62*"), "the retrievals")
    metrics, page = samples(system.port), get(system.port, "/").text
    assert metrics["measurements_total", "accepted", "gome"] == metrics["gome_orbits",] == len(gome_files)
    assert metrics["gome_trend_percent_per_year", "1", "leakage"] == pytest.approx(11.5, abs=0.2)
    assert metrics["clock_timestamp_seconds",] == clock.timestamp()
    assert (metrics["monitor_enabled", "isrf"], ("isrf_fwhm_nm", "4", "654-659") in metrics) == (1, True)
    for address, name, title in (("slit-function", "isrf", "Width of the slit function"), ("gome", "gome", "Diffuser")):
        assert f'href="./{address}"' in page
        assert f"charts/monitors/{name}" in get(system.port, f"/{address}").text
        assert f"CSV of {title}" in get(system.port, f"/charts/monitors/{name}").text

    mfactor("export", "--home", home, "--out", tmp_path / "all.nc", env=reference)
    assert cf_complaints(tmp_path / "all.nc") == []
    with xr.open_dataset(tmp_path / "all.nc") as record:
        assert float(record.isrf_fwhm.sel(isrf_time="2012-02-18", isrf_line="654-659")[0]) == pytest.approx(
            0.426, rel=0.02
        )
        assert np.nanmean(record.gome_reflectivity) == pytest.approx(5.2e-4, rel=0.01)
        assert list(record.gome_orbit[record.gome_lamp_failure == 1]) == [32788]


def test_gome_alone_needs_no_sciamachy_reference(gome_files, tmp_path):
    assert not lacking(mfactor("run", *gome_files[:4], "--home", tmp_path).stdout, "mfactor status")
    assert open_workspace(tmp_path).deliveries.all() == []
    assert len(mfactor_json("plot", "--home", tmp_path, "--out", tmp_path / "plots")["files"]) == 5
    assert mfactor_json("status", "--home", tmp_path)["now"] is None


def test_a_broken_solar_reference_stops_only_its_monitor(home, simulated, tmp_path):
    (tmp_path / "sun.nc").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(1000))
    broken = {"MFACTOR_KEYDATA__SOLAR_REFERENCE": str(tmp_path / "sun.nc")}
    assert mfactor_json("redeliver", MONDAY, "--reason", "x", "--home", home, env=broken)["status"] == "published"
    assert not lacking(
        mfactor_json("status", "--home", home, env=broken)["monitors"]["isrf"]["off"], "sun.nc", "NetCDF"
    )
    off = mfactor_json("status", "--home", home)["monitors"]["isrf"]["off"]
    assert lacking(off, "solar_reference", "[keydata]", "sun.nc") == ["sun.nc"]
    assert off in mfactor("status", "--home", home).stdout


@pytest.mark.usefixtures("with_reference")
def test_no_retrieval_in_a_decontamination(tmp_path, simulator, profile):
    workspace, days = open_workspace(tmp_path / "home"), (date(2008, 12, 1), date(2008, 12, 25))
    archive(workspace, [simulator.measure(profile.state(state), day) for day in days for state in (62, 49)])
    assert [len(workspace.setup.isrf.run(job).retrievals) for job in workspace.setup.isrf.jobs()] == [1, 0]


@pytest.mark.usefixtures("with_reference")
def test_the_papers_drift_in_channel_1_and_step_in_channel_8_alert(tmp_path, model):
    workspace, random = open_workspace(tmp_path / "home"), np.random.default_rng(0)
    days = [date(2004, 1, 1) + timedelta(days=30 * n) for n in range(60)]
    warmer_k = [number % 3 - 1 for number in range(60)]
    (tmp_path / "t.csv").write_text(
        "date,temperature\n" + "".join(f"{d},{255 + k}\n" for d, k in zip(days, warmer_k, strict=True))
    )
    for number, day in enumerate(days):
        when = datetime.combine(day, time(19), UTC)
        archive(workspace, [replace(model.references[62], time=when)])
        widths = {
            1: 0.23 + 0.026 * min(number / 35, 1),
            3: 0.44 + 0.002 * warmer_k[number],
            8: 0.31 if number < 55 else 0.5,
        }
        lines = tuple(
            LineResult(c, (1.0, 2.0), "hyperbolic", "ok", 9, w * random.normal(1, 0.004)) for c, w in widths.items()
        )
        lines += (LineResult(4, (1.0, 2.0), "hyperbolic", *(("ok", 9, 0.44) if number < 57 else ("poor_fit", 9, 0.9))),)
        workspace.results.save(workspace.setup.isrf.job(day), IsrfDay(day, (Retrieval(0, when, lines),)))
    gauges = {gauge.name: gauge.samples for gauge in workspace.setup.isrf.summary(days[-1]).gauges}
    assert {(c, kind) for (c, _, kind), alert in gauges["isrf_alert"].items() if alert} == {
        ("1", "drift"),
        ("8", "drift"),
        ("8", "step"),
    }
    places = {"FILE": tmp_path / "t.csv", "DIR": tmp_path / "home"}
    lines = mfactor_json(*arguments_of(console_line("docs/monitors.md", "mfactor isrf --study"), places))["study"][
        "lines"
    ]
    assert [(line["channel"], line["flagged"]) for line in lines] == [(1, 0), (3, 0), (4, 3), (8, 0)]
    assert [line["nm_per_kelvin"]["value"] for line in lines[1:3]] == pytest.approx([0.002, 0], abs=0.0006)
