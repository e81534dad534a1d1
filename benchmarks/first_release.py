"""A complete day's analysis and its fit alone, beside releases 1.0 and 1.1 from git. They run in turn."""

import common  # isort: split

import os
import subprocess
import sys

import numpy as np

ROUNDS = 9
# Runs under any release. It prints the median CPU seconds of a day's analysis, and of the fit within it.
TIMING = """
import statistics, sys, time
from pathlib import Path
from mfactor.formats.source import read_source
from mfactor.formats.spectrum import read_spectrum
if sys.argv[2] == "1.0":
    from mfactor.degradation import day
    from mfactor.settings import load_settings
    from mfactor.workspace import Workspace
else:
    from mfactor.config.loading import load_settings
    from mfactor.pipeline.workspace import Workspace
if sys.argv[2] == "1.1":
    from mfactor.science.degradation import day
elif sys.argv[2] != "1.0":
    from mfactor.science.degradation.estimate import day
case, fits, days, wholes = Path(sys.argv[1]), [], {}, []
workspace = Workspace(load_settings(case / "none", case / "mfactor.toml"))
for path in case.glob("measurements/*"):
    found = read_spectrum(read_source(path), workspace.profile)
    days.setdefault(found.time.date(), []).append(found)
model = day.ScannerModel(workspace.instrument, {m.state: m for m in days.pop(workspace.profile.reference_day)})
if sys.argv[2] == "with a model":
    from mfactor.science.record.fit import fit_record
    learned = fit_record(sorted(days), days.get, model, workspace.settings.fit, workspace.settings.priors).model
    model = day.ScannerModel(workspace.instrument.with_model(learned), model.references)
def timed(work, times):
    def call(*arguments):
        start, result = time.process_time(), work(*arguments)
        times.append(time.process_time() - start)
        return result
    return call
if sys.argv[2] not in ("1.0", "note"):
    fitter = day.DayFitter if hasattr(day, "DayFitter") else day.RobustFit
    fitter.fit = timed(fitter.fit, fits)
else:
    day.fit_thicknesses = timed(day.fit_thicknesses, fits)
for when, found in days.items():
    if len({m.state for m in found}) > 3:
        timed(day.analyse_day, wholes)(when, found, model, workspace.settings.fit)
print(statistics.median(wholes), statistics.median(fits))
"""


def main() -> None:
    case = common.reference_data("case-rough")
    with common.first_release() as old, common.first_release(common.RELEASE_1_1) as later:
        variables = {"1.0": old, "1.1": later, "note": {"MFACTOR_FIT__METHOD": "note"}}
        variables |= {"robust": {}, "with a model": {}}
        times: dict[str, list[list[float]]] = {name: [] for name in variables}
        for name in list(variables) * ROUNDS:
            said = subprocess.check_output([sys.executable, "-c", TIMING, case, name], env=os.environ | variables[name])
            times[name].append(list(map(float, said.split())))
    for name, found in times.items():
        beside = "1.1" if name in ("robust", "with a model") else "1.0"
        (whole, fit), ratios = np.median(found, axis=0), np.median(np.divide(found, times[beside]), axis=0)
        print(
            f"{name}: a day {whole * 1e3:.1f} ms ({ratios[0]:.2f} times), its fit {fit * 1e3:.1f} ms "
            f"({ratios[1]:.2f} times), beside release {beside}"
        )


if __name__ == "__main__":
    main()
