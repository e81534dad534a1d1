"""What the data directory knows about itself: its configuration, its exclusions, and what it has published."""

import errno
import shutil
import subprocess
from dataclasses import replace
from datetime import date, timedelta

import pytest

from mfactor import MfactorError
from mfactor.archive import files
from mfactor.formats.auxiliary import read_auxiliary
from mfactor.formats.source import read_source
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.status import read_status
from mfactor_deliver.actions import redeliver, set_excluded
from miniature import DAY
from support import MONDAY, OPERATOR, archive, lacking, mfactor, only, open_workspace, refused, tool

WEEK = timedelta(days=7)


def md5sum(folder):
    return subprocess.run([tool("md5sum"), "--strict", "-c", "MD5SUMS"], cwd=folder, capture_output=True, text=True)


def test_every_delivery_that_an_exclusion_affects_is_listed_with_its_error(mini):
    workspace, day = mini.workspace, DAY - timedelta(days=13)
    mini.forget_deliveries()
    *_, wrong = mini.spoil(mini.entries([49], day - timedelta(days=1), day), lambda m: 1.005)
    reports = [redeliver(workspace, DAY - weeks * WEEK, OPERATOR) for weeks in (2, 1, 0)]
    assert affected_deliveries(workspace) == []
    set_excluded(workspace, [wrong], True, OPERATOR)
    assert [(found.delivery, found.largest) for found in affected_deliveries(workspace)] == [
        (r.name, None) for r in reports[::-1]
    ]
    newest, middle, oldest = affected_deliveries(workspace, compute=3)
    assert (middle.causes, middle.largest.path, middle.largest.day) == ((f"{wrong.id} is excluded",), "limb", day)
    # The two that are wrong by 0.5 % are among the many that the estimate rests on.
    assert 0.002 > middle.largest.change > 0
    assert not lacking(mfactor("status", "--home", mini.home).stdout, middle.delivery, middle.largest)
    moves = [day.largest_correction_change for day in redeliver(workspace, newest.day, OPERATOR).changes.days]
    assert max(moves) == pytest.approx(abs(newest.largest.change), rel=0.1)
    assert read_status(workspace, None).affected == (middle, oldest)


@pytest.mark.parametrize("kept", [0.0, 0.3, 0.5, 0.9, None])
def test_an_audit_log_that_is_cut_short_drops_nothing_and_leaves_a_trace(tmp_path, kept):
    workspace, path = open_workspace(tmp_path), tmp_path / "audit.jsonl"
    for name in "ab":
        workspace.audit.append("exclude", name, OPERATOR)
    whole = path.read_bytes()
    path.unlink() if kept is None else path.write_bytes(cut := whole[: int(kept * len(whole))])
    assert workspace.audit.excluded() == {"a", "b"}
    workspace.audit.append("exclude", "c", OPERATOR)
    assert path.read_bytes().startswith(whole)
    assert "was cut short" in workspace.quarantine.entries()[0].reason
    assert (tmp_path / "quarantine/audit.jsonl").read_bytes() == (b"" if kept is None else cut)


def test_an_audit_log_that_cannot_be_trusted_stops_the_work(tmp_path):
    log, path = open_workspace(tmp_path).audit, tmp_path / "audit.jsonl"
    log.append("exclude", "a", OPERATOR)
    whole = path.read_bytes()
    path.write_bytes(whole.replace(b'"a"', b'"bb"'))
    with refused("copies_differ", kind=MfactorError):
        log.excluded()
    # As one of mfactor 1.0, which has no copy.
    (tmp_path / "audit.copy.jsonl").unlink()
    path.write_bytes(whole[:-9])
    with refused("cut_line", kind=MfactorError):
        log.append("exclude", "b", OPERATOR)
    assert path.read_bytes() == whole[:-9]


def test_a_record_found_damaged_is_named_and_is_no_input(mini):
    (entry,) = mini.spoil(mini.entries([62], DAY - timedelta(days=4)), lambda m: 1.0001)
    path = next(mini.home.rglob(f"{entry.id}.avro"))
    path.write_bytes(path.read_bytes()[:-1])
    report = redeliver(mini.workspace, DAY, OPERATOR)
    assert entry.id not in report.provenance.measurements
    assert [entry.id in found.what for found in report.findings if found.check == "unused"] == [True]
    assert affected_deliveries(mini.workspace) == []


def test_the_original_after_its_correction_is_told_that_the_correction_stands(home, simulated, simulator, profile):
    sound = simulator.measure(profile.state(49), date(2012, 2, 21))
    (correction,) = archive(open_workspace(home), [replace(sound, signal=sound.signal * 1.001)])
    said = mfactor("run", simulated / "measurements/state49_20120221_174000.csv.gz", "--home", home).stderr
    assert f"mfactor exclude {correction.id}" in said


def test_the_documented_backup_restores_all_but_secrets(home, simulated, tmp_path):
    key_data = shutil.copytree(simulated, tmp_path / "keydata", ignore=shutil.ignore_patterns("measurements"))
    config = key_data / "mfactor.toml"
    config.write_text('clock = "wall"\napi_token = "sesame"\n' + config.read_text() + "[timeline]\ntrend_days = 35\n")
    before = open_workspace(home, config)
    set_excluded(before, before.archive.find("state49_20120316"), True, OPERATOR)
    unwanted = shutil.ignore_patterns("results", "published", "state")
    restored = shutil.copytree(home, tmp_path / "restored", ignore=unwanted)
    files = {path.name: path.read_bytes() for path in home.glob("published/*/*") if path.parent.name == "v8"}
    shutil.rmtree(home)
    shutil.rmtree(key_data)

    after = open_workspace(restored)
    assert (after.in_force.digest, after.settings.clock) == (before.in_force.digest, "wall")
    assert after.instrument.keydata.stand_ins == before.instrument.keydata.stand_ins
    assert len(after.audit.excluded()) == 1
    after.deliveries.restore_published()
    assert {path.name: path.read_bytes() for path in restored.glob("published/v8/*")} == files
    assert not any(b"sesame" in path.read_bytes() for path in restored.glob("config/**/*") if path.is_file())


def test_published_has_a_manifest_and_damaged_copies_are_reported_and_mended(home):
    workspace, (cut, flipped, *_) = open_workspace(home), sorted(home.glob("published/v8/*"))
    assert md5sum(home / "published").stdout.count(": OK\n") == 43
    cut.write_bytes(cut.read_bytes()[:1000])
    flipped.write_bytes(flipped.read_bytes()[:-1] + bytes([flipped.read_bytes()[-1] ^ 1]))
    problem = read_status(workspace, None).attention[0]
    assert (problem.code, lacking(problem.text, 1, 43)) == ("incomplete", [])
    assert "2 files" in workspace.deliveries.restore_published()[0]
    assert (md5sum(home / "published").returncode, read_status(workspace, None).problems) == (0, ())

    for path in (cut, only(home / "deliveries") / "v8" / cut.name):
        path.write_bytes(b"damaged")
    assert not lacking(workspace.deliveries.restore_published()[0], only(home / "deliveries").name, "redeliver")
    assert (cut.exists(), (home / "published/MD5SUMS").read_text()) == (False, "")
    assert workspace.deliveries.published_problems()


def test_a_disk_that_fills_while_publishing_leaves_no_part_of_the_delivery(home, monkeypatch):
    workspace, written, write = open_workspace(home), [], files.write_new

    def filling(path, data, synced=True):
        written.extend([path] * (len(workspace.deliveries.published()) > 1))
        if len(written) > 10:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, data, synced)

    with monkeypatch.context() as patched, pytest.raises(OSError, check=lambda error: error.errno == errno.ENOSPC):
        patched.setattr(files, "write_new", filling)
        redeliver(workspace, MONDAY, OPERATOR)
    monkeypatch.setattr("mfactor.archive.deliveries.COPYING_S", -1)
    assert (len(list(home.glob("published/*/*"))), md5sum(home / "published").returncode) == (43, 0)
    problem = read_status(workspace, None).attention[0]
    assert (problem.code, problem.text.split().count("43")) == ("incomplete", 2)
    workspace.deliveries.finish()
    assert md5sum(home / "published").stdout.count(": OK\n") == 86


def test_simulated_data_are_marked_inside_the_files(calm_delivery, case_delivery):
    for version in ("v7", "v8"):
        ours, theirs = (min((folder / version).iterdir()) for folder in (calm_delivery, case_delivery))
        assert b'ACQUISITION_STATION="SIMULATED           "\n' in ours.read_bytes()[:1247]
        assert [read_auxiliary(read_source(path)).simulated for path in (ours, theirs)] == [True, False]
