"""The scan-angle error and the truth of the uncertainties, over instruments that differ in every effect."""

import common  # isort: split

import sys
from datetime import date, timedelta

import numpy as np

from measures import Trial, checked_pixels, rms, trial, with_mu2_off
from mfactor.science.degradation.estimate.day import analyse_day
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.options import FitOptions, Priors, TimelineOptions
from mfactor.science.degradation.screen.screening import screen
from mfactor.science.degradation.timeline.timeline import Timeline
from mfactor.science.estimation.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.simulation.instruments import random_simulator
from mfactor.simulation.spectrometer import Simulator

DAY = date(2012, 3, 19)


def report(title: str, trials: list[Trial]) -> None:
    errors = 100 * np.array([rms(found.scan_error) for found in trials])
    worst = 100 * max(np.abs(found.scan_error).max() for found in trials)
    scan, thickness = (np.mean(np.abs([found[part] for found in trials]) < 2) for part in (1, 2))
    print(
        f"{title:<28} median {np.median(errors):.3f} %, worst {errors.max():.3f} %, worst pixel {worst:.2f} %; "
        f"2 sigma cover {thickness:.1%} of thicknesses, {scan:.1%} of the scan; "
        f"{sum(t.failed for t in trials)} failed, {sum(t.doubted for t in trials)} in doubt"
    )


def correction_pulls(simulator: Simulator) -> list[float]:
    """The share within 2 sigma of the whole correction, at 3 angles of each path: calculated, and 7 days ahead."""
    instrument, profile = simulator.truth.instrument, simulator.truth.instrument.profile
    model = ScannerModel(instrument, {s.id: simulator.measure(s, profile.reference_day) for s in profile.states})
    span = [DAY - timedelta(days=back) for back in range(45)]
    days = [
        analyse_day(d, [simulator.measure(s, d) for s in simulator.states_on(d)], model, FitOptions()) for d in span
    ]
    timeline, pixels, shares = (
        Timeline(screen(days, model, Priors()).days, model, TimelineOptions()),
        checked_pixels(profile),
        [],
    )
    for values in map(timeline.at, (DAY - timedelta(days=2), DAY + timedelta(days=7))):
        covered = []
        for path, found in values.paths.items():
            scan = profile.scan(path, SCAN_ANGLES)
            for row in range(0, len(scan), 2):
                angles = scan[row] if len(scan) > 1 else found.angles
                then = model.detector.scanner.path(path, angles).throughput(profile.reference_nm)
                now = model.detector.scanner.on(values.day).path(path, angles).throughput(values.thickness.thickness_nm)
                ours = then / (now * found.residual / instrument.keydata.etalon)
                error = (ours / simulator.correction(path, values.day, angles) - 1)[pixels]
                sigma = np.interp(
                    model.wavelength_nm[pixels], uncertainty_grid_nm(profile), found.uncertainty.total[row]
                )
                covered.append(np.mean((np.abs(error) < 2 * sigma)[found.end_to_end[pixels] < 4.99]))
        shares.append(float(np.mean(covered)))
    return shares


def main() -> None:
    with common.simulated_home() as (workspace, _):
        simulators = [random_simulator(workspace.instrument, seed) for seed in range(int([*sys.argv, 50][1]))]
    report("robust", [trial(simulator, DAY) for simulator in simulators])
    report("the note's method", [trial(simulator, DAY, "note") for simulator in simulators])
    report(
        "robust, mu2 wrong by 0.01", [trial(s, DAY, known=with_mu2_off(s.truth.instrument, 0.01)) for s in simulators]
    )
    for year in (2005, 2008):
        report(f"robust, in {year}", [trial(simulator, DAY.replace(year=year)) for simulator in simulators])
    calculated, predicted = np.mean([correction_pulls(simulator) for simulator in simulators], axis=0)
    print(f"2 sigma cover the whole correction: {calculated:.1%} on a calculated day, {predicted:.1%} 7 days ahead")


if __name__ == "__main__":
    main()
