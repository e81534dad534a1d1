"""`mfactor dataset` on the whole simulated mission of SCIAMACHY, once its results are computed. It needs 20 GB of disk.

A folder keeps the mission for the next run, which saves about four minutes.
"""

import common  # isort: split

import json
import resource
import sys
import tempfile
from pathlib import Path

from mfactor.config.loading import load_settings
from mfactor.pipeline.workspace import Workspace
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import FIRST_DAY, LAST_DAY, Simulator


def cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(home: Path, out: Path) -> None:
    if not home.exists():
        home.mkdir(parents=True)
        simulator = Simulator(rough_truth(home, 1, common.reference_data("flight/instrument_events.csv")), 1)
        (workspace := Workspace(load_settings(home))).prepare()
        common.fill(workspace, simulator.measurements(FIRST_DAY, LAST_DAY))
    common.command("reprocess", "--home", home)
    before = cpu_s()
    took, peak = common.command("dataset", "--out", out, "--version", "1", "--home", home)
    used, made = cpu_s() - before, json.loads((out / "dataset.json").read_bytes())
    size, count = sum(path.stat().st_size for path in out.glob("nc/*")), len(made["days"])
    print(f"{count} days, {size / 1e9:.1f} GB: {took:.0f} s, peak {peak:.0f} MB")
    print(f"{used:.0f} s of CPU, {1e3 * used / count:.0f} ms a day")
    print(f"{len(made['left_out'])} left out:", *made["left_out"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]) if sys.argv[1:] else Path(folder, "mission"), Path(folder, "set"))
