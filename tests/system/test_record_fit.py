"""The record fit in the services, with a real broker and real workers."""

import os
import signal
from collections import Counter

import pytest

from mfactor.archive.report import read_report
from mfactor.formats.spectrum import spectrum_text
from running import System, samples
from support import mfactor, mfactor_json, only, open_workspace, wait_for

MISSING = "[record_fit]\nderive_missing = true\n"


def written(small, days, folder):
    folder.mkdir()
    for measurement in small.measurements(days):
        (folder / f"{measurement.source}.csv").write_text(spectrum_text(measurement))
    return sorted(folder.iterdir())


def results_by_day(home):
    return Counter(day for day, _, _ in open_workspace(home).results.files("scanner"))


@pytest.fixture
def system_for(tmp_path):
    started = []
    yield lambda config: started.append(System(tmp_path, config)) or started[0]
    for system in started:
        system.close()


def test_the_services_offer_a_model_without_delaying_a_day_and_follow_its_acceptance(small, system_for, tmp_path):
    workspace = small.workspace(tmp_path, small.days[:-1])
    system = system_for(workspace.settings.config)
    system.fork_services(worker__reconcile_seconds=1)
    wait_for(workspace.record_fits.last_attempt, "the record fit to begin")
    (fitter,) = (process for process in system.processes("mfactor_fit.worker") if process.cmdline()[-1] == "record")
    os.kill(fitter.pid, signal.SIGSTOP)
    system.drop(written(small, small.days[-1:], tmp_path / "new"))
    wait_for(lambda: any(day.good_fit for day in workspace.scanner.series(small.days[-1])), "the new day's fit")
    assert (samples(system.port)["record_fit_running",], fitter.nice()) == (1, 19)

    os.kill(fitter.pid, signal.SIGKILL)
    offer = wait_for(lambda: system.status()["instrument_model"]["offer"], "an offer, at the second try")
    found = samples(system.port)
    assert (found["instrument_model_offered",], found["instrument_model_in_use",]) == (1, 0)
    assert offer["last_day"] == str(small.days[-1])
    assert f"keydata report {offer['name']}" in mfactor("status", "--home", system.home).stdout

    assert mfactor_json("keydata", "accept", "--home", system.home)["name"] == offer["name"]
    wait_for(lambda: system.status()["instrument_model"]["in_force"] == offer["sha256"], "the services to follow")
    workspace.follow()
    wait_for(lambda: not any(workspace.pending_jobs()), "all days, with the model")
    wait_for(lambda: len(system.processes("mfactor_fit.worker")) == 1, "the record's worker to end")
    assert samples(system.port)["tasks_total", "record", "fitted"] == 1


def test_the_services_derive_a_missing_model_and_fit_each_day_once(small, system_for, tmp_path):
    system = system_for(small.config(tmp_path, MISSING))
    system.drop(written(small, small.days[:12], tmp_path / "files"))
    system.fork_services()
    wait_for(lambda: system.count("results/scanner/*/*/*") >= 12, "the days")
    assert system.status()["instrument_model"]["last_day"] == str(small.days[11])
    assert results_by_day(system.home) == dict.fromkeys(small.days[:12], 1)


def test_reprocess_derives_a_missing_model_too_and_its_report_can_be_had_later(small, tmp_path):
    home = small.workspace(tmp_path, small.days[:6], MISSING).home.root
    assert mfactor_json("reprocess", "--home", home, "--workers", 1)["computed"] == 6
    report = mfactor_json("keydata", "report", "--home", home)
    assert (report["standing"], report["model"]["fit"]["last_day"]) == ("in force", str(small.days[5]))
    assert "there is no record fit '../x'" in mfactor("keydata", "accept", "../x", "--home", home, status=2).stderr


def test_run_derives_a_missing_model_and_fits_each_day_once(small, tmp_path):
    home, config = tmp_path / "home", small.config(tmp_path, MISSING)
    arguments = "run", written(small, small.days[:12], tmp_path / "files")[0].parent, "--day", small.days[11]
    assert "is in force" in mfactor(*arguments, "--config", config, "--home", home, "--workers", 1).stderr
    (listed,) = mfactor_json("keydata", "models", "--home", home)
    used = {origin.name: origin.sha256 for origin in read_report(only(home / "deliveries")).provenance.key_data}
    assert (listed["standing"], listed["fit"]["sha256"]) == ("in force", used["instrument_model"])
    assert results_by_day(home) == dict.fromkeys(small.days[:12], 1)
