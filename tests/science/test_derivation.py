from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pytest

from films import derived, derived_trial, hard_film
from measures import rms
from mfactor import InputError
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.delivery.check import content_check, ratios
from mfactor.science.derivation.contaminant import derive_contaminant
from mfactor.simulation.case import rough_truth
from mfactor.simulation.instruments import random_simulator
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.truth import Truth
from support import MONDAY


@pytest.mark.parametrize("seed", [3, 9], ids=["three times as absorbing", "and with a band"])
def test_a_film_far_from_the_stand_in_is_found(instrument, seed):
    found, _ = derived_trial(random_simulator(instrument, seed, hard_film(seed)), count=14)
    assert rms(found.scan_error) < 0.007
    assert np.mean(np.abs(found.scan_pull) < 2) > 0.8


@dataclass(frozen=True, eq=False)
class DirtyFromTheStart(Truth):
    def thickness_nm(self, day):
        return super().thickness_nm(day) + np.array([0, 2, 0, 0])


def test_a_reference_day_that_was_dirtier_than_assumed_is_found_where_the_record_can_tell(rough):
    truth = DirtyFromTheStart(rough.truth.instrument, effects=rough.truth.effects)
    found = derived(replace(rough, truth=truth), truth.instrument, count=20)
    assert (found.uses_reference, found.is_determined[1], found.is_determined[3]) == (True, True, False)
    assert 1.3 < found.reference_nm[0, 1] < 2.35 + 2 * found.reference_nm[1, 1]
    assert np.all(found.table.values[1] > 0)


@pytest.mark.parametrize(
    ("first", "step", "count", "message"),
    [
        (date(2005, 1, 1), 400, 5, "too short: it has 5 complete days"),
        (date(2003, 9, 1), 20, 8, "too clean: .* needs days that have lost 8%"),
        (date(2011, 1, 1), 2, 8, "too short: the loss .* differs by only"),
    ],
)
def test_a_record_that_cannot_give_the_film_is_refused(rough, rough_model, profile, first, step, count, message):
    days = [first + timedelta(days=step * n) for n in range(count)]
    record = {day: [rough.measure(profile.state(state), day) for state in (62, 49, 53, 61)] for day in days}
    with pytest.raises(InputError, match=message):
        derive_contaminant(record, rough_model, FitOptions(), Priors())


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
