"""M-factors that are 1 on another day than the reference day."""

from datetime import date, timedelta

import numpy as np

from mfactor.formats.source import read_source
from mfactor.pipeline.on_files.inspection import compare_files
from mfactor.science.delivery.offset import constant_offset
from mfactor_deliver.actions import dry_run, redeliver
from support import MONDAY, OPERATOR, archive, configured, delivered, open_workspace, refused

FIRST_DAY, WEEK = date(2002, 8, 2), timedelta(weeks=1)


def test_the_setting_and_how_another_systems_scale_is_recognised(filled, simulated, simulator, calm_delivery, tmp_path):
    config = configured(simulated, tmp_path, f"[timeline]\nscaling_day = {FIRST_DAY}\n")
    with refused("no_scaling_day"):
        dry_run(open_workspace(filled.home.root, config), MONDAY)
    archive(filled, simulator.measurements(FIRST_DAY, FIRST_DAY + WEEK))
    archive(filled, simulator.measurements(date(2003, 1, 16), date(2003, 1, 18)))
    scaled = open_workspace(filled.home.root, config)
    assert open_workspace(filled.home.root, config).prepare() == []
    report = redeliver(scaled, MONDAY - WEEK, OPERATOR)
    folder = scaled.deliveries.folder(report.name).rename(tmp_path / "theirs")
    truth = simulator.end_to_end("calibration", MONDAY - WEEK) / simulator.end_to_end("calibration", FIRST_DAY)
    assert np.median(np.abs(delivered(folder, "v7")[6].mfactors["calibration"] / truth - 1)[197:784]) < 1e-3

    theirs = folder / report.days[7].path("v7")
    found = compare_files(read_source(min((calm_delivery / "v7").iterdir())), read_source(theirs), filled.instrument)
    assert "timeline.scaling_day" in found["offset"]
    previous = folder / report.own_day.path("v7")
    ours = dry_run(open_workspace(filled.home.root, simulated / "mfactor.toml", previous=previous), MONDAY)
    assert "other_scale" in [found.cause.code for found in ours.graded("warning") if found.cause]
    alike = dry_run(open_workspace(filled.home.root, config, previous=previous), MONDAY)
    assert "other_scale" not in [found.cause.code for found in alike.findings if found.cause]


def test_a_step_or_one_wrong_path_is_no_offset(profile):
    ours, smooth = (
        dict.fromkeys(profile.delivered, np.ones(8192)),
        1 + 0.05 * (250 / profile.nominal_wavelength_nm) ** 3,
    )
    assert constant_offset(ours, dict.fromkeys(ours, smooth), profile)
    assert not constant_offset(ours, dict.fromkeys(ours, 1 + 0.1 * (abs(np.arange(8192) - 500) < 20)), profile)
    assert not constant_offset(ours, ours | {"nadir": smooth}, profile)
