"""Our fits beside the baselines, our forward model beside tmm, and `reprocess --force` on 150 complete days."""

import common  # isort: split

import time
from datetime import date, timedelta
from functools import partial

import numpy as np
import tmm

from baseline import baseline_fit
from mfactor.science.daily import windows_of
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import PathName
from mfactor.science.note.fit import FitInput, fit_thicknesses
from mfactor.science.observe.ratios import ratios_of
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.spectra.simple import simple_mfactor
from mfactor.science.track.day_fit import fit_day

DAYS = [date(2011, 10, 22) + timedelta(days=n) for n in range(150)]
SLOW_EVERY = 5


def samples_of(measurements: list[Measurement], model: ScannerModel) -> dict[PathName, FitInput]:
    instrument = model.instrument
    return {
        instrument.profile.state(m.state).path: FitInput(
            m.state, instrument.angles(m), simple_mfactor(m, model.references[m.state], instrument)
        )
        for m in measurements
    }


def forward_model(model: ScannerModel) -> None:
    materials = model.detector.scanner.optics.materials[0]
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
        model, settings, times, difference = workspace.scanner.model(), workspace.settings, {}, 0.0
        for number, day in enumerate(DAYS):
            measurements = [simulator.measure(profile.state(state), day) for state in (62, 49, 53, 61)]
            common.fill(workspace, measurements)
            samples = samples_of(measurements, model)
            observations = [ratio.observation for ratio in ratios_of(measurements, model)]
            fits = {
                "robust": partial(fit_day, observations, windows_of(model, settings.fit, settings.priors)),
                "note": partial(fit_thicknesses, samples, model, settings.fit),
            }
            if number % SLOW_EVERY == 0:
                fits["SciPy on our forward model"] = partial(baseline_fit, samples, model, False)
                fits["SciPy on full matrices"] = partial(baseline_fit, samples, model, True)
            found = {}
            for name, fit in fits.items():
                start, found[name] = time.perf_counter(), fit()
                times.setdefault(name, []).append(time.perf_counter() - start)
            for name in list(found)[2:]:
                difference = max(difference, np.abs(found["note"].thickness_nm - found[name]).max())
        typical = {name: np.median(found) for name, found in times.items()}
        for name, seconds in typical.items():
            print(
                f"{name}: {seconds * 1e3:.1f} ms, {seconds / typical['note']:.1f} times the note's, "
                f"{seconds / typical['robust']:.1f} times the robust"
            )
        print(f"the baselines' thicknesses differ from the note's by at most {difference:.1e} nm")
        forward_model(model)
        # Like the baseline, this fits the days and not the record.
        config = workspace.home.root / "mfactor.toml"
        config.write_text("record_fit.derive_missing = false\n" + config.read_text())
        took = np.median([common.command("reprocess", "--force", "--home", workspace.home.root)[0] for _ in range(3)])
        baseline = len(DAYS) * typical["SciPy on full matrices"]
        print(
            f"reprocess --force: {took:.2f} s, the fits on full matrices {baseline:.1f} s, {baseline / took:.1f} times"
        )


if __name__ == "__main__":
    main()
