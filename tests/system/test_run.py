"""The commands of the main job, on simulated data."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from support import lacking, mfactor, mfactor_json, mfactor_refuses, only, tool


@pytest.mark.parametrize(("program", "manifest"), [("md5sum", "MD5SUMS"), ("sha256sum", "SHA256SUMS")])
def test_manifests(calm_delivery, program, manifest):
    done = subprocess.run(
        [tool(program), "--strict", "-c", manifest], cwd=calm_delivery, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.count(": OK\n")) == (0, 43)


def test_version_7_layout(calm_delivery):
    data = min((calm_delivery / "v7").iterdir()).read_bytes()
    assert b"NUM_DSD=+0000000012\n" in data[:1247]
    assert f"TOT_SIZE={len(data):+021d}<bytes>".encode() in data[:1247]
    assert f"SPH_SIZE={98 + 12 * 280:+011d}".encode() in data[:1247]
    sets = re.findall(rb'DS_NAME="M_FACTOR_(\w+).*?DS_OFFSET=\+(\d+).*?DS_SIZE=\+(\d+)', data[1345:4705], re.DOTALL)
    assert b" ".join(name for name, _, _ in sets) == b"CAL DL PL QL DN PN QN NDF DS PS QS"
    end = 4705
    for (name, offset, size), count in zip(sets, [8192, 8192, 6, 1, 8192, 6, 1, 8192, 8192, 6, 1], strict=True):
        assert int(offset) == end
        end += int(size)
        lists = dict(line.split(b"=") for line in data[int(offset) : end].splitlines())
        assert list(lists) == [b"_M_FACTOR_%s_DIM_1_LIST" % name] * (count > 6) + [b"_M_FACTOR_" + name]
        assert all(re.fullmatch(rb"[\d.]+(,[\d.]+){%d}" % (count - 1), values) for values in lists.values())
        assert (set(lists[b"_M_FACTOR_" + name].split(b",")) == {b"1.0"}) == (name not in (b"CAL", b"DL", b"DN"))
    assert end == len(data)


def test_the_document_has_all_its_parts_and_needs_nothing_else(calm_delivery):
    html, report = (
        (calm_delivery / "delivery.html").read_text(),
        json.loads((calm_delivery / "delivery.json").read_text()),
    )
    for part in ("verdict", "files", "sources", "ranges", "check", "key-data"):
        assert f'id="{part}"' in html
    for day in report["days"]:
        assert day["file"] in html
        assert day["md5"]["v7"] in html
    for words in ("There is no earlier delivery", "Simulated data", "events, angles, pmd_wavelengths", "1.0070"):
        assert words in html
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', html))


def test_running_again_publishes_nothing_new_and_a_bad_file_stops_nothing(home, simulated, calm_delivery, tmp_path):
    bad = tmp_path / "state49.csv"
    bad.write_text("# state: 49\nwavelength,signal\n" + "212.5,1\n" * 4096)
    done = mfactor("run", bad, simulated / "measurements", "--home", home)
    assert only(home / "deliveries").name == calm_delivery.name
    assert (home / "quarantine/state49.csv").read_bytes() == bad.read_bytes()
    status = mfactor_json("status", "--home", home)
    (message,) = (entry["reason"] for entry in status["quarantined"])
    assert (message in done.stderr, lacking(message, "state49.csv", "4,096", "8,192", "incomplete")) == (True, [])
    assert status["stand_ins"] == ["events", "angles", "pmd_wavelengths"]
    assert (status["pending_days"], status["next_delivery"]["due"]) == (0, "2012-03-27T06:00:00Z")
    assert "events, angles, pmd_wavelengths" in mfactor("status", "--home", home).stdout


def test_verify_finds_what_was_changed(home):
    folder = only(home / "deliveries")
    assert not lacking(mfactor("verify", folder).stdout, folder.name, "43 files")
    changed, lost = min((folder / "v8").iterdir()), max((home / "published/v7").iterdir())
    changed.write_bytes(changed.read_bytes()[:-1] + b"!")
    lost.unlink()
    problems = mfactor_json("verify", "2012-03-19", "--home", home, status=1)["problems"]
    assert problems == [f"published/v7/{lost.name}: missing", f"v8/{changed.name}: its checksum has changed"]


@pytest.mark.parametrize(("state", "method"), [(49, "robust"), (61, "note"), (53, "note")])
def test_a_missing_reference_says_what_to_supply(simulated, tmp_path, state, method):
    files = [p for p in (simulated / "measurements").iterdir() if re.search(r"_(2003|2012031)", p.name)]
    files.remove(next(p for p in files if p.name.startswith(f"state{state}_2003")))
    options = "--home", tmp_path / "home", "--day", "2012-03-19"
    said = mfactor("run", *files, *options, env={"MFACTOR_FIT__METHOD": method}, status=2).stderr
    assert not lacking(said.partition("error: ")[2], f"state {state}", "2003-08-11")
    assert not list((tmp_path / "home/deliveries").iterdir())


def test_a_missing_key_data_file_says_what_to_supply(simulated, tmp_path):
    shutil.copy(simulated / "mfactor.toml", tmp_path)
    said = mfactor(
        "run", simulated / "measurements", "--config", tmp_path / "mfactor.toml", status=2, cwd=tmp_path
    ).stderr
    assert not lacking(said, tmp_path / "contaminant.csv", "'contaminant'")


def test_simulate_is_seeded(tmp_path):
    def files(name, seed):
        mfactor("simulate", "--out", tmp_path / name, "--start", "2012-03-19", "--seed", seed)
        return {path.name: path.read_bytes() for path in (tmp_path / name).rglob("*.csv*")}

    assert files("a", 5) == files("b", 5) != files("c", 6)
    mfactor_refuses("not_empty", "simulate", "--out", tmp_path / "a", values=[tmp_path / "a"])


def test_simulate_refuses_days_before_the_mission(tmp_path):
    mfactor_refuses("outside_mission", "simulate", "--out", tmp_path, "--start", "1995-01-01", values=["2002-08-02"])
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("code", "options"),
    [("outside_mission", ["--start", "2012-01-01"]), ("not_for_gome", ["--end", "1995-07-01", "--noise", "0.01"])],
)
def test_simulate_refuses_what_it_cannot_do_for_gome(tmp_path, code, options):
    mfactor_refuses(code, "simulate", "--format", "gome", "--out", tmp_path, *options)
    assert not any(tmp_path.iterdir())


def test_verify_refuses_a_folder_that_is_no_delivery(calm_home):
    mfactor_refuses("no_delivery", "verify", calm_home / "published", values=[calm_home / "published"])


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mfactor_cli", "--help"], capture_output=True, text=True
    )
    assert "redeliver" in done.stdout
    assert "typer" in done.stderr
    assert not re.search(r"\b(numpy|scipy|matplotlib|celery|pydantic|xarray|fastapi)\b", done.stderr)
