"""The independently simulated case against its truth: thicknesses, m-factors, and the error at each scan angle."""

import common  # isort: split

import tempfile
from pathlib import Path

import numpy as np

from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor.formats.auxiliary import read_auxiliary
from mfactor.formats.source import read_source


def main() -> None:
    case = common.reference_data("case-2012-03")
    with tempfile.TemporaryDirectory() as home:
        common.command("run", case / "measurements", "--config", case / "mfactor.toml", "--home", home)
        (folder,) = Path(home, "deliveries").iterdir()
        report = read_report(folder)
        ranges = [slice(channel.pixels[0], channel.pixels[1] + 1) for channel in report.check.channels]
        rows = {row[0]: row[1:] for row in np.loadtxt(case / "truth/thickness_nm.csv", dtype=str, delimiter=",")}
        misses = [
            list(f.thickness_nm.values()) - rows[str(f.date)].astype(float)
            for f in report.provenance.fits
            if str(f.date) in rows
        ]
        print(f"thicknesses of {len(misses)} complete days: largest error {np.abs(misses).max():.4f} nm")
        for entry in (report.days[index] for index in (2, 6, 13)):
            truth = np.genfromtxt(case / f"truth/mfactors_{entry.date}.csv.gz", delimiter=",", names=True)
            v7 = read_auxiliary(read_source(folder / "v7" / entry.file)).arrays()
            worst = max(
                np.median(np.abs(v7[name] / truth[name] - 1)[span]) for name in entry.sources for span in ranges
            )
            print(f"{entry.date}: median m-factor error of the worst channel and path {worst:.3%}")
            correction = Correction.read(folder / "v8" / entry.file, polarisation=case / "polarisation.csv")
            pixel, used = np.abs(correction.wavelength_nm - 340).argmin(), np.r_[*ranges[:3]]
            for angle in (29, 45, 61):
                old, new = (
                    np.abs(values / truth[f"nadir_{angle}deg"] - 1)
                    for values in (v7["M_DN"], correction.factor("nadir", angle))
                )
                print(f"  {angle} deg, at 340 nm: v7 {old[pixel]:.3%}, v8 {new[pixel]:.3%}; ", end="")
                print(f"median of channels 1-3: v7 {np.median(old[used]):.3%}, v8 {np.median(new[used]):.3%}")


if __name__ == "__main__":
    main()
