"""Sound instruments of `mfactor simulate`, on which release 1.1 blamed a measurement. The demo is seed 1."""

from datetime import date

import pytest

from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor_deliver.actions import dry_run
from support import MONDAY, archive, open_workspace


@pytest.mark.parametrize(("seed", "is_held"), [(2, True), (5, False), (6, False), (7, True), (8, False)])
def test_only_the_content_check_objects_to_a_sound_week_and_the_change_is_called_real(tmp_path, seed, is_held):
    simulator = Simulator(rough_truth(tmp_path, seed), seed)
    archive(workspace := open_workspace(tmp_path), simulator.measurements(date(2012, 2, 7), MONDAY))
    found = dry_run(workspace, MONDAY).graded("hold", "warning", "note")
    assert [(finding.check, finding.cause.kind) for finding in found] == [("content", "instrument")] * is_held
