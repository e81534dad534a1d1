"""`keydata fit` on ten films, an oscillator model beside the smooth one, the flight figures, and the whole mission."""

import common  # isort: split

from datetime import date, timedelta

import numpy as np

from films import derived_trial, hard_film
from measures import rms, trial
from mfactor.arrays import Floats
from mfactor.errors import MfactorError
from mfactor.science.delivery.check import content_check, ratios
from mfactor.simulation.instruments import FILM_KINDS, random_simulator
from mfactor.simulation.spectrometer import FIRST_DAY, LAST_DAY, Simulator

# Table 4 of Bramstedt (2012), channels 1-3, in per cent: the largest change, and the mean fall.
PUBLISHED = {"M_DN": [[2.63, 0.99, 0.30], [0.77, 0.25, 0.02]], "M_DL": [[4.84, 1.73, 0.58], [1.73, 0.61, 0.15]]}


class Oscillators:
    """Four Lorentz oscillators, which obey the Kramers-Kronig relation."""

    size = 13

    def __init__(self, grid_nm: Floats) -> None:
        self._energy = 1239.84 / grid_nm

    def index(self, parameters: Floats) -> Floats:
        usual = np.log([[8.0, 5.5, 4.2, 3.0], [3.0, 2.0, 1.5, 1.5], [0.3, 0.05, 0.02, 0.005]])
        centre, width, strength = np.exp(usual + parameters[:-1].reshape(3, 4) * [[0.2], [0.7], [1.5]])[..., None]
        lines = strength * centre**2 / (centre**2 - self._energy**2 - 1j * width * self._energy)
        index = np.sqrt(1 + np.exp(0.5 * parameters[-1]) + lines.sum(axis=0))
        return np.array([index.real, index.imag])


def flight_figures(simulator: Simulator) -> None:
    profile, first = simulator.truth.instrument.profile, date(2012, 3, 12)
    before, *days = (
        {p: simulator.end_to_end(p, first + timedelta(days=n)) for p in profile.delivered} for n in range(15)
    )
    channels = content_check(ratios(days, before), profile)[:3]
    for name, published in PUBLISHED.items():
        ours = 100 * np.array([[c.max_ratio[name] - 1 for c in channels], [1 - c.mean_ratio[name] for c in channels]])
        print(f"{name}: largest and mean change {ours.round(2).tolist()}, published {published}")


def main() -> None:
    with common.simulated_home(common.reference_data("flight/instrument_events.csv")) as (workspace, simulator):
        flight_figures(simulator)
        pulls = []
        for seed in range(10):
            other = random_simulator(workspace.instrument, seed, hard_film(seed))
            found, stand_in = derived_trial(other)
            note = rms(trial(other, date(2012, 3, 19), "note", stand_in).scan_error)
            try:
                lorentz = f"{rms(derived_trial(other, Oscillators)[0].scan_error):.2%}"
            except MfactorError as error:
                lorentz = str(error)[:40]
            pulls.append(found.scan_pull)
            k = other.truth.instrument.keydata.contaminant.at(np.array([300.0]))[1, 0]
            print(
                f"{FILM_KINDS[seed % 4]:<12} k(300 nm) {k:.2f}: derived {rms(found.scan_error):.2%} rms, "
                f"{np.abs(found.scan_error).max():.2%} at worst; oscillators {lorentz}; the note with the "
                f"stand-in {note:.2%}"
            )
        print(f"2 sigma cover {np.mean(np.abs(pulls) < 2):.1%} of the scan-angle errors")
        common.fill(workspace, simulator.measurements(FIRST_DAY, LAST_DAY))
        took, peak = common.command("keydata", "fit", "--dry-run", "--home", workspace.home.root)
        print(f"the whole mission: {took:.1f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
