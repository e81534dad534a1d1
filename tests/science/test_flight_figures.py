from datetime import timedelta

import pytest

from mfactor.science.delivery.check import content_check, ratios
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from support import MONDAY


def test_the_late_mission_changes_as_fast_as_the_flight_figures(tmp_path, profile):
    """Table 4 of Bramstedt (2012). Its nadir mean in channel 3, 0.02 %, is less than the jitter, and is left out."""
    rough = Simulator(rough_truth(tmp_path, seed=1))
    before, *days = (
        {p: rough.end_to_end(p, MONDAY + timedelta(days=n)) for p in profile.delivered} for n in range(-7, 8)
    )
    channels = content_check(ratios(days, before), profile)[:3]
    for name, largest, mean in (
        ("M_DN", [2.63, 0.99, 0.30], [0.77, 0.25]),
        ("M_DL", [4.84, 1.73, 0.58], [1.73, 0.61, 0.15]),
    ):
        assert [100 * (channel.max_ratio[name] - 1) for channel in channels] == pytest.approx(largest, rel=0.25)
        assert [100 * (1 - channel.mean_ratio[name]) for channel in channels[: len(mean)]] == pytest.approx(
            mean, rel=0.25
        )
