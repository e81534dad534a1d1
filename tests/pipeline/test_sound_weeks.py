"""Sound instruments of `mfactor simulate`, on which mfactor 1.1 blamed a measurement. The demo is seed 1."""

from datetime import date

import pytest

from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from mfactor_deliver.actions import dry_run
from support import MONDAY, archive, open_workspace


@pytest.mark.parametrize("seed", [2, 5, 7, 8])
def test_nothing_is_found_in_a_sound_week(tmp_path, seed):
    simulator = Simulator(rough_truth(tmp_path, seed), seed)
    archive(workspace := open_workspace(tmp_path), simulator.measurements(date(2012, 2, 7), MONDAY))
    assert dry_run(workspace, MONDAY).graded("hold", "warning", "note") == ()
