"""Our fit beside the baseline, our forward model beside tmm, and `reprocess --force` on 150 complete days."""

import common  # isort: split

from datetime import date, timedelta
from functools import partial

import numpy as np
import tmm

from baseline import baseline_fit
from mfactor.science.degradation.fit import Sample, fit_thicknesses
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName
from mfactor.science.spectra.simple import simple_mfactor

DAYS = [date(2011, 10, 22) + timedelta(days=n) for n in range(150)]


def samples_of(measurements: list[Measurement], model: ScannerModel) -> dict[PathName, Sample]:
    instrument = model.instrument
    return {
        instrument.profile.state(m.state).path: Sample(
            m.state, instrument.angles(m), simple_mfactor(m, model.references[m.state], instrument)
        )
        for m in measurements
    }


def forward_model(model: ScannerModel) -> None:
    materials = model.detector.scanner.materials
    stacks = np.conj([np.ones(8192), materials.contaminant, materials.oxide, materials.aluminium]).T

    def with_tmm() -> None:
        for stack, wavelength in zip(stacks, materials.wavelength_nm, strict=True):
            for polarisation in "sp":
                tmm.coh_tmm(polarisation, stack, [np.inf, 20, 4.1, np.inf], np.radians(30), wavelength)

    theirs, ours = common.seconds(with_tmm), common.seconds(lambda: materials.amplitudes(30, 20), 21)
    print(f"r_s and r_p at 8,192 wavelengths: tmm {theirs:.2f} s, ours {ours * 1e3:.2f} ms, {theirs / ours:.0f} times")


def main() -> None:
    with common.simulated_home() as (workspace, simulator):
        profile = workspace.profile
        common.fill(workspace, simulator.measurements(profile.reference_day, profile.reference_day))
        model, ours, theirs, difference = workspace.scanner.model(), [], [], 0.0
        for day in DAYS:
            measurements = [simulator.measure(profile.state(state), day) for state in (62, 49, 53, 61)]
            common.fill(workspace, measurements)
            samples, results = samples_of(measurements, model), []
            for times, fit in (
                (ours, partial(fit_thicknesses, options=workspace.settings.fit)),
                (theirs, baseline_fit),
            ):
                times.append(common.seconds(lambda: results.append(fit(samples, model))))  # noqa: B023
            difference = max(difference, np.abs(results[0].thickness_nm - results[1]).max())
        print(f"a day's fit: baseline {np.mean(theirs):.3f} s, ours {np.mean(ours) * 1e3:.2f} ms, ", end="")
        print(f"{sum(theirs) / sum(ours):.0f} times; thicknesses differ by at most {difference:.1e} nm")
        forward_model(model)
        took = float(
            np.median([common.command("reprocess", "--force", "--home", workspace.home.root)[0] for _ in range(3)])
        )
        print(
            f"reprocess --force: {took:.2f} s, the baseline's fits {sum(theirs):.1f} s, {sum(theirs) / took:.1f} times"
        )


if __name__ == "__main__":
    main()
