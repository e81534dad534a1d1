"""What the product is for: the error across the scan, on the demo's simulated truth."""

from pathlib import Path

import numpy as np

from mfactor.archive.files import write_atomically
from mfactor.archive.report import Report
from mfactor.correction import Correction
from mfactor.formats.auxiliary import EndToEndFile, read_auxiliary
from mfactor.formats.source import read_source
from mfactor.pipeline.plots import COLOURS
from mfactor.simulation.spectrometer import Simulator
from mfactor.views.figures import drawing, png

# Two wavelengths of the ozone retrievals, and enough angles for a smooth curve.
SHOWN_NM, ANGLES = (270, 340), 17


def draw_scan_error(simulator: Simulator, report: Report, folder: Path, out: Path) -> None:
    profile, day = simulator.truth.instrument.profile, report.own_day
    scan, path = profile.scan(profile.earth_path, ANGLES), profile.earth_path
    degrees = np.array([angles.values[0] for angles in scan])
    needed = np.array([simulator.correction(path, day.date, angles) for angles in scan])
    old = read_auxiliary(read_source(folder / day.path("v7")))
    assert isinstance(old, EndToEndFile)
    ours = Correction.read(folder / day.path("v8"))
    # Version 8 also takes out the etalon of the reference day, which is no degradation.
    applied = {
        "no correction": np.ones_like(needed),
        "version 7: one m-factor for all angles": old.mfactors[path] * np.ones_like(needed),
        "version 8: mfactor's scanner model": ours.factor(path, degrees) * simulator.truth.instrument.keydata.etalon,
    }
    with drawing(9, 3.6) as figure:
        figure.suptitle(f"Error of a nadir signal on {day.date} (simulated instrument)", x=0.005, ha="left")
        for axes, nm in zip(figure.subplots(1, len(SHOWN_NM)), SHOWN_NM, strict=True):
            pixel = np.abs(ours.wavelength_nm - nm).argmin()
            axes.axhline(0, color="#cccccc", linewidth=0.8)
            for (label, factor), colour in zip(applied.items(), (COLOURS[-1], COLOURS[1], COLOURS[0]), strict=True):
                error = 100 * (factor[:, pixel] / needed[:, pixel] - 1)
                axes.plot(degrees, error, color=colour, linewidth=2, label=label)
                axes.text(degrees[-1] + 0.5, error[-1], f"{error[-1]:+.1f} %", color=colour, va="center")
            axes.set(title=f"{nm} nm", xlabel="incidence on the scan mirror (degrees)", ylabel="error (%)")
            axes.set_xlim(degrees[0], degrees[-1] + 6)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        write_atomically(out, png(figure), guarantee="none")
