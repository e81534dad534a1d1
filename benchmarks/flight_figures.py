"""How fast the simulated late mission changes, beside the only flight figures that we have."""

import common  # isort: split

from datetime import date, timedelta

import numpy as np

from mfactor.science.delivery.check import content_check, ratios
from mfactor.simulation.spectrometer import Simulator

# Table 4 of Bramstedt (2012), channels 1-3, in per cent: the largest change, and the mean fall.
PUBLISHED = {"M_DN": [[2.63, 0.99, 0.30], [0.77, 0.25, 0.02]], "M_DL": [[4.84, 1.73, 0.58], [1.73, 0.61, 0.15]]}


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
    with common.simulated_home(common.reference_data("flight/instrument_events.csv")) as (_workspace, simulator):
        flight_figures(simulator)


if __name__ == "__main__":
    main()
