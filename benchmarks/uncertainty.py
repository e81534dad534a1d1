"""How often the stated uncertainties cover the true error, and the bias from loss in the bench."""

import common  # isort: split

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.day import analyse_day
from mfactor.science.degradation.fit import Fit
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.options import FitOptions
from mfactor.science.instrument.profile import SURFACES, PathName
from mfactor.simulation.sciamachy import Simulator
from mfactor.simulation.truth import Truth

TRIALS, DAY = 1000, date(2012, 3, 19)


@dataclass(frozen=True, eq=False)
class PerfectBench(Truth):
    def bench(self, path: PathName, day: date) -> Floats:
        return np.ones(self.instrument.profile.pixels)


def fit_of(simulator: Simulator, day: date, aperture_weight: float = 1.0) -> Fit:
    instrument, profile = simulator.truth.instrument, simulator.truth.instrument.profile
    states = [profile.state(state) for state in (62, 49, 53, 61)]
    model = ScannerModel(instrument, {state.id: simulator.measure(state, profile.reference_day) for state in states})
    fit = analyse_day(
        day, [simulator.measure(state, day) for state in states], model, FitOptions(aperture_weight)
    ).good_fit
    assert fit
    return fit


def main() -> None:
    with common.simulated_home() as (workspace, _):
        instrument = workspace.instrument
    print("surfaces:", *SURFACES)
    benches = {
        "noise alone": PerfectBench(instrument),
        "with a drifting etalon": Truth(instrument, 0),
        "with 2 % loss too": Truth(instrument),
    }
    for name, truth in benches.items():
        pulls = []
        for seed in range(TRIALS):
            fit = fit_of(Simulator(truth, seed), day := DAY - timedelta(days=3 * seed))
            pulls.append(np.abs(fit.thickness_nm - truth.thickness_nm(day)) / fit.uncertainty_nm)
        print(f"{name}: 1 sigma covers {np.mean(np.array(pulls) < 1):.1%}, 2 sigma {np.mean(np.array(pulls) < 2):.1%}")
    simulator = Simulator(Truth(instrument), noise=0)
    true = simulator.truth.thickness_nm(DAY)
    print(f"true thicknesses on {DAY}: {true.round(2)} nm")
    for weight in (0, 1, 10, 100):
        fit = fit_of(simulator, DAY, weight)
        bias, sigma = (fit.thickness_nm - true).round(2), np.round(fit.uncertainty_nm, 2)
        print(f"bias with aperture weight {weight}: {bias} nm, stated sigma {sigma}")


if __name__ == "__main__":
    main()
