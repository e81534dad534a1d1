"""The independently simulated cases against their truth, as delivered by the commands.

`shared_cases.py harsh` or `shared_cases.py rough` takes one of them.
"""

import common  # isort: split

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from measures import checked_pixels, false_structure, read_truth, rms, scan_angle_error
from mfactor import Correction
from mfactor.archive.report import read_report
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.formats.auxiliary import read_auxiliary
from mfactor.formats.source import read_source
from mfactor.science.instrument.profile import Profile

DAYS = {"2012-03-16": 3, "2012-03-26": 13}
NOTE = '[fit]\nmethod = "note"\n'


def report(title: str, home: Path, case: Path, polarisation: Path | None, profile: Profile) -> None:
    folder = max([*home.glob("deliveries/*"), *home.glob("held/*")], key=lambda path: path.name)
    stored = read_report(folder)
    print(f"{title}: {stored.status}, with {len(stored.warnings)} warnings")
    for day, number in DAYS.items():
        truth, (v7, v8) = read_truth(case, day), (sorted((folder / v).iterdir())[number] for v in ("v7", "v8"))
        error = scan_angle_error(Correction.read(v8, polarisation=polarisation), truth["scan_ratio_61deg"], profile)
        mfactor = read_auxiliary(read_source(v7)).arrays()["M_CAL"]
        print(
            f"  {day}: scan-angle error {rms(error):.3%} rms, {np.abs(error).max():.2%} at worst; false structure "
            f"{false_structure(mfactor, truth['M_CAL'], profile):.3%}; "
            f"M_CAL {rms((mfactor / truth['M_CAL'] - 1)[checked_pixels(profile)]):.3%} rms",
            flush=True,
        )
    print(*(f"  {finding.what}" for finding in stored.findings if finding.check == "version_8"), end="\n")


def main() -> None:
    profile = load_profile(SCIAMACHY, Profile)
    sun = f'solar_activity = "{common.reference_data("sun/GOME_MgII_composite_21Jan15.dat")}"\n'
    for name in sys.argv[1:] or ("harsh", "rough"):
        case = common.reference_data(f"case-{name}")
        effect = 1 / read_truth(case, "2012-03-16")["scan_ratio_61deg"][checked_pixels(profile)] - 1
        print(f"case-{name}, version 7: {rms(effect):.2%} rms, {np.abs(effect).max():.2%} at worst")
        tables = (case / "mfactor.toml").read_text() + sun
        no_film = tables.replace("contaminant =", "# ")
        configurations = {"the note's method": tables + NOTE, "no contaminant table": no_film}
        if name == "harsh":
            configurations["no contaminant table or solar index"] = no_film.replace(sun, "")
            configurations["no contaminant or polarisation table"] = no_film.replace("polarisation =", "# ")
        else:
            configurations["the true tables"] = tables
        for title, text in configurations.items():
            with tempfile.TemporaryDirectory() as folder:
                home, polarisation = Path(folder), case / "polarisation.csv" if "polarisation =" in text else None
                for table in case.glob("*.csv"):
                    shutil.copyfile(table, home / table.name)
                (home / "mfactor.toml").write_text(text)
                common.command("run", case / "measurements", "--home", home, may_hold=True)
                report(title, home, case, polarisation, profile)


if __name__ == "__main__":
    main()
