"""The record fit in the services, with a real broker and real workers."""

import os
import random
import signal
from collections import Counter
from datetime import timedelta

import numpy as np
import pytest

from manual import arguments_of, console_line
from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.calibration.renewal import cut_for
from running import System, samples
from support import archive, lacking, mfactor, mfactor_json, mfactor_refuses, only, open_workspace, wait_for

ONLY_OFFERS = "[record_fit]\nderive_missing = false\n"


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
    workspace = small.workspace(tmp_path, small.days[:19], ONLY_OFFERS)
    system = system_for(workspace.settings.config)
    system.fork_services(worker__reconcile_seconds=1)
    wait_for(workspace.record_fits.last_attempt, "the record fit to begin")
    (fitter,) = (process for process in system.processes("mfactor_fit.worker") if process.cmdline()[-1] == "record")
    os.kill(fitter.pid, signal.SIGSTOP)
    system.drop(written(small, small.days[19:20], tmp_path / "new"))
    wait_for(lambda: any(day.good_fit for day in workspace.scanner.series(small.days[19])), "the new day's fit")
    assert (samples(system.port)["record_fit_running",], fitter.nice()) == (1, 19)

    os.kill(fitter.pid, signal.SIGKILL)
    offer = wait_for(lambda: system.status()["instrument_model"]["offer"], "an offer, at the second try")
    found = samples(system.port)
    assert (found["instrument_model_offered",], found["instrument_model_in_use",]) == (1, 0)
    assert offer["last_day"] == str(max(day for day in small.days if day <= cut_for(workspace)))
    assert f"keydata report {offer['name']}" in mfactor("status", "--home", system.home).stdout

    accept = arguments_of(console_line("docs/record.md", "mfactor keydata accept"), {"data/": system.home})
    assert mfactor_json(*accept)["name"] == offer["name"]
    assert "a year more" in [action.reason for action in workspace.audit.actions()]
    wait_for(lambda: system.status()["instrument_model"]["in_force"] == offer["sha256"], "the services to follow")
    workspace.follow()
    wait_for(lambda: not any(workspace.pending_jobs()), "all days, with the model")
    wait_for(lambda: len(system.processes("mfactor_fit.worker")) == 1, "the record's worker to end")
    assert samples(system.port)["tasks_total", "record", "fitted"] == 1


def test_the_services_fit_each_day_once_and_deliver_what_run_does_whatever_came_when(small, system_for, tmp_path):
    """A day is missing from the first batch, so the first model is of another record than the last."""
    day, late, config = small.days[11], small.days[3], small.config(tmp_path)
    early = written(small, [own for own in small.days[:9] if own != late], tmp_path / "early")
    later = written(small, [late, *small.days[9:12], day + timedelta(days=1)], tmp_path / "later")
    system = system_for(config)
    system.drop(random.Random(1).sample(early, len(early)))
    system.fork_services(workers=2)
    wait_for(lambda: system.count("deliveries/*"), "the first delivery")
    assert set(results_by_day(system.home).values()) == {1}
    system.drop(later)
    served = wait_for(lambda: next(system.home.glob(f"deliveries/{day:%Y%m%d}*"), None), "the last delivery")
    system.close()

    home = tmp_path / "run"
    said = mfactor("run", *early, *later, "--config", config, "--home", home).stderr
    models = arguments_of(console_line("docs/record.md", "mfactor keydata models"), {"data/": home})
    (listed,), ran = mfactor_json(*models), only(home / "deliveries")
    assert (lacking(said, listed["fit"]["name"]), listed["standing"]) == ([], "in force")
    assert listed["fit"]["last_day"] == str(small.days[10])
    assert results_by_day(home) == dict.fromkeys([*small.days[:12], day + timedelta(days=1)], 1)
    used = {origin.name: origin.sha256 for origin in read_report(ran).provenance.key_data}
    assert used["instrument_model"] == listed["fit"]["sha256"]
    factors = ([Correction.read(f).factor("earth", 55) for f in sorted(own.glob("nc/*"))] for own in (served, ran))
    assert np.allclose(*factors, rtol=2e-7, atol=0)


def test_reprocess_derives_a_missing_model_too_and_its_report_can_be_had_later(small, tmp_path):
    home = small.workspace(tmp_path, small.days[:6]).home.root
    assert mfactor_json("reprocess", "--home", home, "--workers", 1)["computed"] == 6
    report = mfactor_json(*arguments_of(console_line("docs/record.md", "mfactor keydata report"), {"data/": home}))
    assert (report["standing"], report["model"]["fit"]["last_day"]) == ("in force", str(small.days[3]))
    mfactor_refuses("no_record_fit", "keydata", "accept", "../x", "--home", home, values=["'../x'"])


def test_light_paths_that_never_share_a_day_report_no_age_of_their_fit(small, tmp_path):
    workspace, days = small.workspace(tmp_path, small.days[:1]), small.days[1:4]

    def age():
        gauges = workspace.scanner.summary(days[-1]).gauges
        return next(gauge for gauge in gauges if gauge.name == "fit_age_days").samples

    archive(workspace, [small.simulator.measure(small.profile.state(1 + n % 2), day) for n, day in enumerate(days)])
    assert age() == {}
    archive(workspace, small.measurements(days[:1]))
    workspace.scanner.run(workspace.scanner.job(days[0]))
    assert age() == {(): 70}
