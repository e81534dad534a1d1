"""The PMDs' residuals are in version 8 files alone, where the content check does not look."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from mfactor.archive.measurements import Entry
from mfactor.pipeline.gate.processor import Processor
from mfactor.science.instrument.measurement import Measurement
from mfactor_deliver.actions import redeliver
from support import MONDAY, OPERATOR, archive, open_workspace


def delivered_with(workspace, first, last, factor):
    """The Sun's measurements of these days came with their third PMD off by this factor."""
    store, name = workspace.archive, workspace.scanner.instrument
    for entry in [e for day in store.days(name, first, last) for e in store.entries(name, day) if e.kind == "state62"]:
        sound = store.load(entry, Measurement)
        (workspace.home.archive / f"sciamachy/{entry.time:%Y/%m/%d}/{entry.id}.avro").unlink()
        archive(workspace, [spoilt := replace(sound, pmd=sound.pmd * np.where(np.arange(7) == 2, factor, 1))])
        assert Entry.of(spoilt).id != entry.id
    return redeliver(workspace, MONDAY, OPERATOR)


def test_a_pmd_that_moves_while_the_spectra_do_not_holds(filled):
    report = delivered_with(filled, MONDAY - timedelta(days=3), MONDAY, 1.05)
    (finding,) = report.graded("hold", "warning")
    assert (finding.check, finding.grade, finding.harm.where) == ("correction", "hold", "PMD 3")
    assert (finding.cause.code, finding.cause.subject) == ("pmd", "PMD 3")
    assert finding.harm.error == pytest.approx(0.05, abs=0.02)


def test_a_pmd_whose_reference_has_another_unit_holds(filled):
    report = delivered_with(filled, filled.profile.reference_day, filled.profile.reference_day, 2.0)
    (finding,) = report.graded("hold", "warning")
    assert (finding.check, finding.grade, finding.cause.subject) == ("pmd", "hold", "PMD 3")
    assert finding.harm.error == pytest.approx(1.0, abs=0.05)


def test_a_pmd_gets_the_mirrors_factor_over_its_residual_and_the_same_from_its_file(calm_home):
    workspace = open_workspace(calm_home)
    report, model = workspace.deliveries.standing().newest, workspace.scanner.model()
    processor = Processor(model, workspace.deliveries, workspace.configurations)
    values = workspace.history(compute=True).plan(MONDAY, MONDAY).compute().days[6]
    (mirrors,) = model.across_scan("calibration", 1, MONDAY, values.thickness.thickness_nm)
    expected = mirrors[model.pmd_pixels] / values.pmd_residual
    for applied in processor.of_values(values), processor.of_delivery(report, report.own_day):
        factors = [np.nanmax(applied.corrections["calibration", f"PMD {number}"]) for number in range(1, 8)]
        assert factors == pytest.approx(expected, rel=1e-4)
    assert np.abs(values.pmd_residual - 1).max() > 1e-3 and mirrors[model.pmd_pixels].max() > 1.05


def test_sound_pmds_are_far_from_their_limits(calm_home):
    report = open_workspace(calm_home).deliveries.standing().newest
    shares = [move.share_of_limit for move in report.correction_check if move.where.startswith("PMD")]
    assert len(shares) == 7 and 0 < max(shares) < 0.2
