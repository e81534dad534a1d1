"""The independently simulated case, which has the gaps of the delivery of 19 March 2012 (Bramstedt 2012)."""

import csv
import gzip
import json
import random
import re
import shutil
import subprocess
from collections import Counter
from datetime import date

import numpy as np
import pytest

from manual import arguments_of, console_line
from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor.views.console.listing import state_of
from support import (
    coda_environment,
    codacheck,
    delivered,
    lacking,
    mfactor,
    mfactor_json,
    numbers,
    only,
    open_workspace,
    reference_data,
    tool,
)

PUBLISHED = """
20120313_192300_20120315_192300 meas. meas. meas.
20120314_184615_20120316_184615 meas. meas. meas.
20120315_180929_20120317_180929 meas. meas. interp.
20120316_191258_20120318_191258 meas. meas. meas.
20120317_183612_20120319_183612 meas. meas. meas.
20120318_193941_20120320_193941 meas. meas. meas.
20120319_190255_20120321_190255 meas. meas. meas.
20120320_182610_20120322_182610 pred. pred. pred.
20120321_192938_20120323_192938 pred. pred. pred.
20120322_185253_20120324_185253 pred. pred. pred.
20120323_181607_20120325_181607 pred. pred. pred.
20120324_191936_20120326_191936 pred. pred. pred.
20120325_184250_20120327_184250 pred. pred. pred.
20120326_180605_20120423_180605 pred. pred. pred.
"""
TABLE = [line.split() for line in PUBLISHED.strip().splitlines()]
FLIGHT = "flight/SCIA_solar_20100218_001750_D0_41668.dat"


def truth(case, day):
    return np.genfromtxt(case / f"truth/mfactors_2012-03-{day}.csv.gz", delimiter=",", names=True)


def test_names_and_sources_are_those_published(case_delivery, case_home):
    report = json.loads((case_delivery / "delivery.json").read_text())
    assert report["status"] == "published"
    assert [[day["validity"], *map(day["sources"].get, ("M_CAL", "M_DL", "M_DN"))] for day in report["days"]] == TABLE
    for folder in (case_delivery, case_home / "published"):
        for version in ("v7", "v8"):
            names = sorted(path.name for path in (folder / version).iterdir())
            assert [re.fullmatch(r"SCI_MF1_AXNIFE\d{8}_\d{6}_(.{31})", name)[1] for name in names] == [
                r[0] for r in TABLE
            ]


def test_thicknesses_of_the_complete_days(case, note_delivery):
    with (case / "truth/thickness_nm.csv").open() as file:
        true = {row.pop("date"): {name: float(nm) for name, nm in row.items()} for row in csv.DictReader(file)}
    fits = {fit["date"]: fit for fit in json.loads((note_delivery / "delivery.json").read_text())["provenance"]["fits"]}
    for day in ("2012-02-24", "2012-03-09", "2012-03-16"):
        assert fits[day]["thickness_nm"] == pytest.approx(true[day], abs=0.05)
    assert delivered(note_delivery, "v8")[3].thickness_nm == pytest.approx(list(true["2012-03-16"].values()), abs=0.05)


@pytest.mark.parametrize(("day", "limit"), [(15, 0.001), (19, 0.001), (26, 0.002)])
def test_mfactors_against_the_truth(case, either_delivery, profile, day, limit):
    file = delivered(either_delivery, "v7")[day - 13]
    assert file.name.validity_start.date() == date(2012, 3, day)
    for name in ("M_CAL", "M_DL", "M_DN"):
        error = np.abs(file.arrays()[name] / truth(case, day)[name] - 1)
        for first, last in (channel.check_pixels for channel in profile.channels):
            assert np.median(error[first : last + 1]) < limit


@pytest.mark.parametrize("day", [15, 19, 26])
def test_version_8_is_right_at_every_scan_angle_where_version_7_is_not(case, either_delivery, profile, day):
    correction = Correction.read(
        sorted((either_delivery / "v8").iterdir())[day - 13], polarisation=case / "polarisation.csv"
    )
    true = truth(case, day)
    for angle in (29, 45, 61):
        error = np.abs(correction.factor("nadir", angle) / true[f"nadir_{angle}deg"] - 1)
        for first, last in (channel.check_pixels for channel in profile.channels[:3]):
            assert np.median(error[first : last + 1]) < 0.001
    pixel = np.abs(correction.wavelength_nm - 340).argmin()
    assert (
        0.05
        < delivered(either_delivery, "v7")[day - 13].mfactors["nadir"][pixel] / true["nadir_61deg"][pixel] - 1
        < 0.07
    )


def test_coda_reads_the_version_8_files(case_delivery, tmp_path):
    environment = coda_environment(tmp_path)
    for path in (case_delivery / "v8").iterdir():
        said = codacheck(path, environment)
        assert re.search(r"product format: .*SCI_MF1_AX", said)
        assert "ERROR" not in said
    (tmp_path / "cut").write_bytes(path.read_bytes()[:-4])
    assert "ERROR" in codacheck(tmp_path / "cut", environment)


def test_coda_finds_each_value_where_the_format_puts_it(note_delivery, tmp_path):
    path, environment = sorted((note_delivery / "v8").iterdir())[3], coda_environment(tmp_path)

    def value(expression):
        command = [tool("codaeval"), expression.replace("@", "/m_factor_mm[0]/"), path]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()

    layers = [float(value(f"float(@d_contam[{index}])")) for index in range(12)]
    assert layers == pytest.approx([4.1] * 6 + [20.398, 4.830, 9.173, 0, 0, 2.440], abs=0.05)
    # Pixel 0 is at 212.6 nm: n and -k of the contaminant, the oxide and aluminium.
    indices = [float(value(f"float(@refr_index[{8192 * part}])")) for part in range(6)]
    assert indices == pytest.approx([1.641, -0.226, 1.778, 0, 0.135, -2.435], abs=2e-3)
    assert value("str(/sph/sph_descriptor)") == "M_FACTOR_FILE"
    assert (value("int(/mph/num_dsd)"), value("int(/mph/sph_size)")) == ("2", "658")
    assert value("strtime(float(/mph/sensing_start))").startswith("2012-03-16T19:12:58")


def test_a_step_in_channel_3_holds_the_delivery(case, tmp_path):
    files = shutil.copytree(case / "measurements", tmp_path / "in", copy_function=shutil.copyfile)
    files.chmod(0o755)
    path = files / "state62_20120319_192000.csv.gz"
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    for row in range(len(lines) - 8192 + 2500, len(lines) - 8192 + 2540):
        wavelength, signal = lines[row].split(",")
        lines[row] = f"{wavelength},{float(signal) * 1.03}"
    path.write_bytes(gzip.compress("\n".join(lines).encode()))
    home = tmp_path / "mfactor-data"
    done = mfactor("run", files, "--config", case / "mfactor.toml", "--home", home, status=3)
    (found,) = read_report(only(home / "held")).graded("hold")
    assert (found.check, found.cause.subject) == ("suspect", "state62_20120319T192000")
    assert found.what in done.stdout
    state, document = state_of(read_report(only(home / "held"))), (only(home / "held") / "delivery.html").read_text()
    assert (state.word, state.sentence in document, 'class="banner bad"' in document) == ("Held", True, True)
    assert not list((home / "deliveries").iterdir())
    assert not list(home.glob("published/*/*"))

    mfactor(*arguments_of(console_line("docs/operation.md", "mfactor release")), cwd=tmp_path)
    released = read_report(only(home / "deliveries"))
    assert (released.status, released.verdict, len(list(home.glob("published/*/*")))) == ("published", "hold", 43)
    assert [(done.action, done.reason) for done in released.actions] == [("release", "decontamination, confirmed")]


def test_shuffled_and_doubled_input_and_a_calibrated_stranger_change_no_number(
    case, case_delivery, simulator, profile, tmp_path
):
    calibrated = simulator.measure(profile.state(62), date(2010, 2, 18))
    head = f"#Data type : SCIAMACHY solar mean ref.\n8192\nD0\n{calibrated.orbit}\n{calibrated.time:%Y %m %d %H %M %S}"
    np.savetxt(
        stranger := tmp_path / "stranger.dat",
        np.c_[calibrated.wavelength_nm, calibrated.signal],
        header=head,
        comments="",
    )
    files = sorted((case / "measurements").iterdir()) * 2
    random.Random(1).shuffle(files)
    (tmp_path / "in").mkdir()
    for number, path in enumerate(files):
        shutil.copyfile(path, tmp_path / "in" / f"{number:03d}")
    options = "--config", case / "mfactor.toml", "--home", tmp_path / "home", "--workers", 1
    done = mfactor("run", tmp_path / "in", stranger, *options)
    counts = Counter()
    for key, count in open_workspace(tmp_path / "home").counters.totals().items():
        counts[key.labels[-1]] += count * (key.name == "measurements")
    assert (counts["accepted"], counts["duplicate"], lacking(done.stderr, 80, 79)) == (80, 79, [])
    assert re.search(r"stranger\.dat is radiometrically calibrated and \d+ is not", done.stderr)
    assert np.array_equal(numbers(only(tmp_path / "home/deliveries")), numbers(case_delivery))


def test_inspect_reads_the_flight_spectrum():
    (found,) = mfactor_json("inspect", reference_data(FLIGHT))["measurements"]
    assert (found["orbit"], found["state"], found["time"]) == (41668, 62, "2010-02-18T00:17:50Z")
    assert (found["pixels"], found["radiometrically_calibrated"]) == (8192, True)
    assert [channel["finite_after_preprocessing"] for channel in found["channels"]] == [True] * 8
