"""The independently simulated rough case against its truth, as delivered by each method."""

import common  # isort: split

import shutil
import tempfile
from pathlib import Path

import numpy as np

from measures import checked_pixels, false_structure, read_truth, rms, scan_angle_error
from mfactor.config.profiles import SCIAMACHY, load_profile
from mfactor.formats.auxiliary import read_auxiliary
from mfactor.formats.source import read_source
from mfactor.science.instrument.profile import Profile

DAYS = {"2012-03-16": 3, "2012-03-26": 13}


def report(title: str, home: Path, case: Path, profile: Profile) -> None:
    folder = max([*home.glob("deliveries/*"), *home.glob("held/*")], key=lambda path: path.name)
    print(f"{title}: {'held' if folder.parent.name == 'held' else 'published'}")
    for day, number in DAYS.items():
        truth, (v7, v8) = read_truth(case, day), (sorted((folder / v).iterdir())[number] for v in ("v7", "v8"))
        error = scan_angle_error(v8, case / "polarisation.csv", truth["scan_ratio_61deg"], profile)
        mfactors = read_auxiliary(read_source(v7)).arrays()
        structure = false_structure(mfactors["M_CAL"], truth["M_CAL"], profile)
        logs = np.array([np.log(mfactors[name] / truth[name]) for name in profile.delivered.values()])
        # Jitter is the same at all wavelengths, and the Sun hardly changes in channel 4.
        logs -= logs[:, slice(*profile.channels[3].check_pixels)].mean(axis=1, keepdims=True)
        print(
            f"  {day}: scan-angle error {rms(error):.3%} rms, {np.abs(error).max():.2%} at worst; "
            f"false structure {structure:.3%}; channel 1 without jitter {rms(logs[:, checked_pixels(profile, 1)]):.3%}"
        )


def main() -> None:
    case, profile = common.reference_data("case-rough"), load_profile(SCIAMACHY, Profile)
    effect = 1 / read_truth(case, "2012-03-16")["scan_ratio_61deg"][checked_pixels(profile)] - 1
    print(f"version 7, which has no scan angle: {rms(effect):.2%} rms, {np.abs(effect).max():.2%} at worst")
    tables, sun = (case / "mfactor.toml").read_text(), common.reference_data("sun/GOME_MgII_composite_21Jan15.dat")
    no_film, note = tables.replace("contaminant =", "# "), '[fit]\nmethod = "note"\n'
    configurations = {
        "robust": tables,
        "robust, with solar_activity": f'{tables}solar_activity = "{sun}"\n',
        "the note's method": tables + note,
        "the note's method, stand-in film": no_film + note,
        "robust, stand-in film": no_film,
    }
    for title, text in configurations.items():
        with tempfile.TemporaryDirectory() as folder:
            home = Path(folder)
            for table in case.glob("*.csv"):
                shutil.copyfile(table, home / table.name)
            (home / "mfactor.toml").write_text(text)
            common.command("run", case / "measurements", "--home", home, may_hold=True)
            report(title, home, case, profile)
            if text == no_film:
                common.command("keydata", "fit", "--home", home)
                common.command("redeliver", "2012-03-19", "--reason", "derived", "--home", home, may_hold=True)
                report("robust, film from keydata fit", home, case, profile)


if __name__ == "__main__":
    main()
