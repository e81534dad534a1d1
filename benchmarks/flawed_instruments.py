"""`run`, `keydata fit` and `redeliver` on simulated instruments with all flaws and no contaminant table.

`flawed_instruments.py KIND [COUNT] [FIRST_SEED]`. The kind `known` has a complete day every 75 days and the last four
weeks, as the harsh case has. `no-index` is that without the solar index, `unknown` has one further flaw, and `short`
only the last six weeks. Seeds below 8700 were in view while the method was shaped.
"""

import common  # isort: split

import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from measures import END_DEG, MIDDLE_DEG, checked_pixels, rms, scan_angle_error
from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor.arrays import Floats
from mfactor.config.loading import HOME_CONFIG, load_settings
from mfactor.formats.spectrum import spectrum_text
from mfactor.formats.table import table_text
from mfactor.pipeline.workspace import Workspace
from mfactor.science.degradation.estimate.day import analyse_day
from mfactor.science.estimation.scan import uncertainty_grid_nm
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.measurement import Measurement
from mfactor.simulation.instruments import random_simulator
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.unknown_flaws import UNKNOWN_FLAWS

DAY, MONDAY = date(2012, 3, 16), date(2012, 3, 19)


class Trial(NamedTuple):
    """Errors of the nadir correction at 61 degrees over that at 30.5 on `DAY`, in the checked pixels of channels 1-3.

    `effect` is that of one m-factor for all angles. `straight_sigma` is `sigma` with `priors.footprint_bend = 0`.
    """

    verdict: str
    effect: Floats
    version_8: Floats
    full_model: Floats
    sigma: Floats
    straight_sigma: Floats


def complete_day(simulator: Simulator, day: date) -> list[Measurement]:
    profile = simulator.truth.instrument.profile
    states = (s for s in profile.states if s.preferred_from <= day <= s.preferred_until or day == profile.reference_day)
    return [simulator.measure(state, day) for state in states]


def record(simulator: Simulator, is_short: bool) -> Iterator[Measurement]:
    first = simulator.truth.instrument.profile.reference_day
    complete = {DAY, first, *(first + timedelta(n) for n in range(0, 0 if is_short else (DAY - first).days, 75))}
    for day in complete:
        yield from complete_day(simulator, day)
    for day in {MONDAY - timedelta(n) for n in range(42 if is_short else 28)} - complete:
        yield from (simulator.measure(state, day) for state in simulator.states_on(day))


def write_case(home: Path, simulator: Simulator, kind: str) -> None:
    """Over the key data of `common.simulated_home`."""
    keydata, config = simulator.truth.instrument.keydata, (home / HOME_CONFIG).read_text()
    sun = keydata.solar_activity
    assert sun
    mu = dict(zip(("mu2", "mu3", "mu4"), keydata.polarisation.values, strict=True))
    tables = {
        "polarisation": {"wavelength_nm": keydata.polarisation.wavelength_nm, **mu},
        "solar_activity": {"date": [date.fromordinal(int(day)) for day in sun.days], "index": sun.index},
    }
    for name, columns in tables.items():
        (home / f"{name}.csv").write_text(table_text(columns, "Simulated."))
    for name in ("contaminant", *["solar_activity"] * (kind == "no-index")):
        config = config.replace(f"{name} =", "# ")
    (home / HOME_CONFIG).write_text(f"{config}[delivery]\nnetcdf = true\n")
    (home / "measurements").mkdir()
    for measurement in record(simulator, kind == "short"):
        (home / "measurements" / f"{measurement.source}.csv").write_text(spectrum_text(measurement))


def trial(home: Path, simulator: Simulator) -> Trial:
    common.command("run", home / "measurements", "--home", home, may_hold=True)
    common.command("keydata", "fit", "--home", home)
    common.command("redeliver", MONDAY, "--reason", "fitted", "--home", home, may_hold=True)
    workspace = Workspace(load_settings(home))
    profile, settings, model = workspace.profile, workspace.settings, workspace.scanner.model()
    folder, pixels = (
        max([*home.glob("deliveries/*"), *home.glob("held/*")], key=lambda p: p.name),
        checked_pixels(profile),
    )
    middle, end = (simulator.correction("nadir", DAY, Angles.of({"esm_angle": deg})) for deg in (MIDDLE_DEG, END_DEG))
    v8, nc = (sorted((folder / kind).iterdir())[DAY.weekday() - 1] for kind in ("v8", "nc"))
    version_8 = scan_angle_error(Correction.read(v8, polarisation=home / "polarisation.csv"), end / middle, profile)
    full_model = scan_angle_error(Correction.read(nc), end / middle, profile)

    def stated(bend: float) -> Floats:
        """The day's uncertainty across the scan and what version 8 loses, as a delivery adds them."""
        priors = replace(settings.priors, footprint_bend=bend)
        fit = analyse_day(DAY, complete_day(simulator, DAY), model, settings.fit, priors).fit
        assert fit and fit.attribution
        on_grid = uncertainty_grid_nm(profile), fit.attribution.scan_uncertainty["nadir"][-1]
        return np.hypot(np.interp(model.wavelength_nm[pixels], *on_grid), version_8 - full_model)

    report = read_report(folder)
    reasons = sorted({f"{finding.grade}: {finding.check}" for finding in report.findings if finding.grade != "fact"})
    verdict = f"{report.status} ({', '.join(reasons)})" if reasons else report.status
    sigmas = map(stated, (settings.priors.footprint_bend, 0.0))
    return Trial(verdict, (middle / end - 1)[pixels], version_8, full_model, *sigmas)


def summarise(trials: list[Trial]) -> None:
    for name in ("effect", "version_8", "full_model", "sigma", "straight_sigma"):
        sizes = [rms(getattr(found, name)) for found in trials]
        print(f"{name}: median {np.median(sizes):.3%}, worst {max(sizes):.3%}")
    for name in ("sigma", "straight_sigma"):
        pulls = np.array([found.version_8 / getattr(found, name) for found in trials])
        print(f"error over {name}: {rms(pulls):.2f} rms, and within 2 in {np.mean(np.abs(pulls) < 2):.1%}")
    beyond = [found.verdict for found in trials if rms(found.version_8) > max(3 * rms(found.sigma), 0.003)]
    print(f"beyond both 3 sigma and 0.3 %: {beyond}")


def main() -> None:
    kind, count, first = [*sys.argv[1:], *["known", "30", "8700"][len(sys.argv) - 1 :]]
    trials = []
    for seed in range(int(first), int(first) + int(count)):
        flaw = UNKNOWN_FLAWS[seed % len(UNKNOWN_FLAWS)] if kind == "unknown" else None
        with common.simulated_home() as (workspace, _):
            simulator = random_simulator(workspace.instrument, seed, flaws=True, unknown_flaw=flaw)
            write_case(workspace.home.root, simulator, kind)
            try:
                trials.append(found := trial(workspace.home.root, simulator))
            except SystemExit as refusal:
                print(f"{seed} {flaw or ''}: {refusal}", flush=True)
                continue
        sizes = ", ".join(f"{name} {rms(getattr(found, name)):.3%}" for name in Trial._fields[1:])
        covered = " and ".join(f"{np.mean(np.abs(found.version_8) < 2 * sigma):.1%}" for sigma in found[-2:])
        print(f"{seed} {flaw or ''}: {sizes}; {covered} within 2 sigma; {found.verdict}", flush=True)
    summarise(trials)


if __name__ == "__main__":
    main()
